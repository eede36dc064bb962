import csv
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, model, words

import jaxfish as jf
from jaxfish.results.formats import netcdf


@pytest.fixture(scope="module")
def results():
    fishery = jf.load_model("modified_logistic")
    full = jf.scan(
        fishery,
        {"tau": [12, 1, 5, 5, 10], "alpha": [0.5, 3.5], "x": [1]},
        outputs=True,
        spectrum=True,
    )
    return {
        "full": full,
        "slice": full.isel(alpha=1, tau=[0, 2]),
        "point": jf.equilibria(fishery),
        "empty cells": jf.scan(model({"kind": "τ - kind^2"}, τ=1), {"τ": [-1, 1]}),
        "no slots": jf.scan(model({"kind": "τ - kind^2"}, τ=1), {"τ": [-2, -1]}),
    }


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".zarr"])
@pytest.mark.parametrize("which", ["full", "slice", "point", "empty cells", "no slots"])
def test_a_result_comes_back_whole(results, which, suffix, tmp_path):
    jf.save(results[which], tmp_path / f"r{suffix}")
    loaded = jf.load_result(tmp_path / f"r{suffix}")
    xr.testing.assert_identical(loaded, results[which])
    assert loaded.dtypes == results[which].dtypes
    assert [path.name for path in tmp_path.iterdir()] == [f"r{suffix}"]


def test_other_programs_read_the_files(results, tmp_path):
    for name in ("r.nc", "r.csv"):
        jf.save(results["full"], tmp_path / name)
    with xr.open_dataset(tmp_path / "r.nc") as plain:
        assert plain.attrs["format_version"] == 1
        np.testing.assert_array_equal(plain.state, results["full"].state)
    rows = pd.read_csv(tmp_path / "r.csv").query("tau == 5 and alpha == 3.5 and stable == 1")
    assert (rows["state:x"].iloc[0], rows.kind.iloc[0]) == (pytest.approx(80), "stable node")


@pytest.mark.parametrize("name", ["scan.nc", "scan.csv", "equilibria.nc", "equilibria.csv"])
def test_files_of_format_1_still_open(name):
    result = jf.load_result(ROOT / "tests/releases/format_1" / name)
    cell = result.sel(tau=5, alpha=3.5) if name.startswith("scan") else result
    assert words(cell.kind).tolist() == ["non-hyperbolic", "saddle", "stable node"]
    np.testing.assert_allclose(cell.state[2], [80, 5724334.0224])
    np.testing.assert_allclose(cell.eigenvalues[2], [-13.3354044099, -85851.6749316])
    assert jf.plot(result).axes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_csv_saved_again_by_a_spreadsheet(results, encoding, separator, tmp_path):
    path = tmp_path / "r.csv"
    jf.save(results["full"], path)
    header, *rows = csv.reader(path.read_text().splitlines())
    if separator == ";":
        rows = [[x if x.startswith("{") else x.replace(".", ",") for x in row] for row in rows]
    text = io.StringIO()
    blank = [""] * len(header)
    shouted = [name.upper() for name in header]
    csv.writer(text, delimiter=separator).writerows([["My scan"], [], shouted, *rows[::-1], blank])
    path.write_bytes(text.getvalue().encode(encoding))
    xr.testing.assert_identical(jf.load_result(path), results["full"])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: text.rindex("\n", 0, -1)], "rows, and was saved with"),
        (lambda text: text.replace("abscissa,", "abscisse,", 1), "column abscissa is missing"),
        (lambda text: text.replace(",saddle,", ",sadle,"), "'sadle' in kind"),
        (lambda text: text.replace(',1,"{', ',2,"{'), "format version is 2.*upgrade"),
        (lambda text: "a,b\n1,2\n", "not a jaxfish result"),
    ],
)
def test_a_damaged_csv(results, edit, message, tmp_path):
    path = tmp_path / "r.csv"
    jf.save(results["full"], path)
    path.write_text(edit(path.read_text()))
    with pytest.raises(jf.JaxfishError, match=message):
        jf.load_result(path)


def test_wrong_netcdf_files(results, tmp_path):
    path = tmp_path / "r.nc"
    jf.save(results["full"].assign_attrs(format_version=99), path)
    with pytest.raises(jf.JaxfishError, match="upgrade"):
        jf.load_result(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(jf.JaxfishError, match="damaged"):
        jf.load_result(path)


def test_a_failed_save_keeps_the_old_file(results, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "")

    path = tmp_path / "r.nc"
    path.write_text("precious")
    monkeypatch.setattr(netcdf, "_write_variable", full_disk)
    with pytest.raises(jf.JaxfishError, match="No space left"):
        jf.save(results["full"], path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "precious")]


def test_a_label_cannot_become_a_formula(results, tmp_path):
    result = results["point"].assign_coords(variable=["=cmd()", "E"])
    jf.save(result, tmp_path / "r.csv")
    assert ",'=cmd()," in (tmp_path / "r.csv").read_text()
    xr.testing.assert_identical(jf.load_result(tmp_path / "r.csv"), result)


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
@pytest.mark.parametrize(
    ("verb", "name", "expected"),
    [
        ("simulate", "reached", [2, 2]),
        ("economics", "control", [0, 6, 20 / 3, 6.34455]),
        ("calibrate", "controls", [7.5]),
        ("branches", "point_value", [0.3, 0.5]),
        ("curves", "point_value", [[0.649519, 5.196152]]),
        ("attractors", "period", [7.613068, np.nan]),
        ("noise", "mean_square_abscissa", [-0.75, -0.36]),
        ("global_stability", "weights", [[1, 1], [1, 0.5]]),
        ("fit", "estimate", [0.18057, 100.498]),
    ],
)
def test_other_results_of_format_1_still_open(verb, name, expected, suffix):
    result = jf.load_result(ROOT / "tests/releases/format_1" / f"{verb}{suffix}")
    np.testing.assert_allclose(result[name], expected, rtol=1e-3)
    assert jf.plot(result).axes
