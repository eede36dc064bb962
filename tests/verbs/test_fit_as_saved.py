"""Fits of files as people save them, against SciPy's estimates; and where results end up."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest
from support import EASY, ROOT, model

import jaxfish as jf
from jaxfish.cli.main import main
from jaxfish.results.formats import csv_file
from jaxfish.solvers.differentiable.inputs import inputs_of

SAVED = ROOT / "tests/reference/as_saved"
STOCK = jf.load_model(SAVED / "stock.toml")
USUAL = {"observe": {"cpue": "q*B"}, "drive": {"C": "catch"}, "free": "r,K,q,B"}
FLAGS = "--drive C=catch --observe cpue=q*B --free r,K,q"
CONTROL = np.array([0.4214489, 9656.570, 1.022624e-4, 9371.081])


@pytest.mark.parametrize(
    ("name", "options"), [("date_day_first.csv", {}), ("quarterly.csv", {"drive_as": "amount"})]
)
def test_the_estimates_of_the_clean_file(name, options):
    result = jf.fit(STOCK, SAVED / name, **USUAL, **options)
    np.testing.assert_allclose(result.estimate, CONTROL, rtol=1e-4)


def test_units_do_not_matter_beside_a_state_that_stays_at_zero():
    data, fleet = pd.read_csv(SAVED / "control.csv"), jf.load_model(ROOT / "sweeps/schaefer.toml")
    for unit in (1e4, 1e10, 1e-6):
        result = jf.fit(fleet, data.assign(cpue=unit * data.cpue), **USUAL)
        np.testing.assert_allclose(result.estimate, CONTROL * [1, 1, unit, 1], rtol=1e-4)


def test_a_start_that_follows_an_estimate(run, tmp_path):
    report = run(f"fit {SAVED}/stock.toml {SAVED}/long.csv B=K {FLAGS} -o fitted.toml --json")
    estimates = list(report["estimates"].values())
    np.testing.assert_allclose(estimates, [0.4245884, 9659.770, 1.010215e-4], rtol=1e-4)
    assert jf.load_model(tmp_path / "fitted.toml").set(K=5).states == {"B": 5}
    assert "tied to K" in run(f"fit {SAVED}/unfished.toml {SAVED}/long.csv {FLAGS},B", status=2)


def test_a_tie_holds_wherever_a_start_is_used(x64):
    decay = model({"x": "-x"}, {"x": {"initial": "K/2"}}, K=4)
    assert (decay.states["x"], decay.set(K=6).states["x"], decay.set(x=1).set(K=6).states["x"]) == (
        2,
        3,
        1,
    )
    paths = jf.simulate(decay, {"K": [2, 8]}, until=1).state.isel(time=-1, variable=0)
    np.testing.assert_allclose(paths, np.array([1, 4]) / np.e, rtol=1e-5)
    assert inputs_of("trajectory", decay, {"K": 10})[0] == 5
    with pytest.raises(jf.JaxfishError, match="unknown name 'L'"):
        decay.set(x="L")


def test_the_summary_starts_with_what_was_understood(run, tmp_path):
    (tmp_path / "fit.nc").touch()
    text = run(f"fit {SAVED}/stock.toml {SAVED}/wide.csv {FLAGS},B -o fit.nc")
    assert re.match(r"Read \S*wide.csv, row 3 as a wide table, by years", text)
    assert re.search(r"catch +rate +24 +1990 +2013 +1 +320 +1480\n", text)
    assert "wrote fit.nc, which replaced an older one" in text
    assert json.loads(jf.load_result(tmp_path / "fit.nc").attrs["data"])[0]["count"] == 24


@pytest.mark.parametrize("pattern", ["nbsp_*", "byte_*"])
def test_unseen_characters_in_a_model_file(pattern):
    paths = list(SAVED.glob(pattern))
    assert paths
    for path in paths:
        loaded = jf.load_model(path)
        assert loaded.states == STOCK.states
        assert loaded.parameters.keys() - STOCK.parameters.keys() <= {"\u03bc"}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.toml", "[states]\nx = 2\n[equations]\nx = '1\u00a0-\u00a0x'"),
        ("m.ode", "x'=1-x\ninit\u00a0x=2"),
    ],
)
@pytest.mark.parametrize(
    "frame", ["```toml\n{}\n```\n", "Here it is:\n\n~~~\n{}\n~~~\nEnjoy!", "```\n{}"]
)
def test_a_markdown_fence(name, text, frame, tmp_path):
    (tmp_path / name).write_text(frame.format(text), encoding="utf-8")
    assert jf.load_model(tmp_path / name).states == {"x": 2}


def test_a_comment_that_swallows_a_line():
    with pytest.warns(UserWarning, match="line 3: the comment ends in a backslash"):
        assert jf.load_model(SAVED / "backslash.ode").states == {"b": 0}


def test_a_result_outlives_a_full_disk(tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "full")

    monkeypatch.setattr(csv_file, "write", full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert main(["scan", "modified_logistic", "tau=1,5", "-o", str(tmp_path / "r.csv")]) == 2
    out, err = capsys.readouterr()
    assert "modified_logistic" in out
    assert "r.csv: No space left on device" in err
    assert jf.load_result(err.split("is saved in ")[1].strip()).tau.values.tolist() == [1, 5]


CUT_SHORT = """
import resource, jaxfish as jf
result, (_, most) = jf.load_result("whole.nc"), resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (100, 9000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    for suffix in ("nc", "csv", "zarr"):
        try:
            jf.save(result, f"cut.{suffix}")
        except jf.JaxfishError as error:
            print(error)
"""


def test_a_write_that_is_cut_short_is_an_error_and_no_crash(tmp_path):
    """In a process of its own, since the limit on a file's size holds for all its threads."""
    pytest.importorskip("resource")
    jf.save(jf.scan(EASY, {"tau": np.linspace(1, 3, 2000)}), tmp_path / "whole.nc")
    command = [sys.executable, "-B", "-c", CUT_SHORT]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert printed.count("File too large") == 6
    assert not list(tmp_path.glob("cut.*"))


def test_a_place_that_cannot_be_written_is_refused_first(run, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxfish.verbs.fit.compute.compute", None)
    command = f"fit {SAVED}/stock.toml {SAVED}/control.csv {FLAGS} -o "
    (tmp_path / "other.zarr" / "thesis").mkdir(parents=True)
    assert "not a finished jaxfish store" in run(command + "other.zarr", status=2)
    assert "too long" in run(command + "x" * 300 + ".csv", status=2)
    (tmp_path / "old.csv").touch()
    monkeypatch.setattr(os, "access", lambda path, _: not path.is_dir())
    assert "permission denied" in run(command + "old.csv", status=2)


def test_a_store_that_will_not_fit_is_warned_of(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.warns(UserWarning, match="may not fit on its disk"):
        jf.scan(EASY, {"tau": [1, 2, 3, 4]}, store=tmp_path / "r.zarr", tile_cells=2)
