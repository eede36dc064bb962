"""simulate, economics, calibrate and fit, with their files and pictures."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import FISHERIES, ROOT

import jaxfish as jf

FIT = 'fit schaefer.toml example_catch.csv --drive C=catch --observe "cpue=q*B" --free r,K,q,B'


@pytest.fixture(autouse=True)
def examples(tmp_path):
    for name in ("schaefer.toml", "example_catch.csv"):
        shutil.copy(ROOT / "sweeps" / name, tmp_path)


def test_simulate(run):
    report = run("simulate two_zone --until 20 --json")
    assert report["status"] == "ok"
    expected = FISHERIES["two_zone"]["trajectory"]["states"][-1]
    np.testing.assert_allclose(list(report["final"].values()), expected, rtol=1e-7)
    report = run("simulate schaefer.toml C=100,5000 --until 20 --times 3 --json")
    assert (report["status"], report["failed"], report["final"]["B"][1]) == ("held at bound", 1, 0)
    assert "a state grew without bound, at time" in run(
        "simulate gompertz_reserve E=1 --until 1000"
    )


def test_economics(run):
    report = run("economics selective_predator --control tau=0:20 --discount 0.5 --json")
    assert (report["bionomic"], report["findings"]["msy"]) == (None, "on lower bound")
    assert report["mey"]["state"] == pytest.approx({"x": 28, "y": 72, "E": 110})
    assert report["golden_rule"]["control"] == pytest.approx(11.7852674368)
    assert any("subsidy" in note for note in report["notes"])
    report = run("economics selective_predator --control tau=0:20 --discount 0.05,0.5 --json")
    assert report["golden_rule"]["control"] == pytest.approx([11.7421410155, 11.7852674368])


def test_calibrate(run):
    line = "calibrate schaefer.toml --control tau=0:10 --maximize rent"
    report = run(f'{line} --require "B >= 7000" --json')
    assert (report["converged"], report["state"]["B"]) == (True, pytest.approx(7000))
    assert report["controls"] == pytest.approx({"tau": 10 - 2 / 0.7})
    report = run(f'{line} --require "B >= 7000" K=6000 --json')
    assert (report["status"], report["converged"]) == ("infeasible", False)
    assert (report["controls"], report["objective"]) == ({"tau": None}, None)


def test_fit(run):
    report = run(f"{FIT} --yearly r=0.1:2 K=500 --json -o fitted.toml")
    assert report["converged"]
    assert abs(report["estimates"]["r"] - 0.45) < 2 * report["standard_errors"]["r"]
    assert run("show fitted.toml --json")["parameters"]["K"]["value"] == report["estimates"]["K"]


@pytest.mark.parametrize(
    "line",
    [
        "simulate schaefer.toml E=10,100 --until 50 --outputs",
        "simulate two_zone --until 5",
        "simulate schaefer.toml C=0:2000:12 r=0.1:1:12 --until 9 --times 2 --show harvest",
        "economics schaefer.toml --control tau=0:10 --samples 900",
        "economics schaefer.toml --control tau=0:10 c=1,5,20",
        "economics schaefer.toml --control tau=0:10 c=1,5 r=0.2,0.4",
        'calibrate schaefer.toml --control tau=0:10 --maximize rent --require "B >= 7000"',
        "calibrate schaefer.toml E=50 --control tau=0:10 --maximize npv --until 30 --schedule 3",
        f"{FIT} --yearly",
    ],
)
def test_results_are_saved_whole_and_drawn_again(run, line):
    summary = run(f"{line} -o r.nc -o r.csv -o r.svg")
    result = jf.load_result("r.nc")
    xr.testing.assert_identical(jf.load_result("r.csv"), result)
    header, *rows = csv.reader(Path("r.csv").read_text().splitlines())
    assert max(map(len, rows[0])) < 32_767
    with Path("again.csv").open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";").writerows(
            [["a title"], [x.upper() for x in header], *rows[::-1]]
        )
    xr.testing.assert_identical(jf.load_result("again.csv"), result)
    assert run("plot again.csv -o r.png").split("wrote")[0] == summary.split("wrote")[0]


def test_a_column_name_stays_text(run):
    name = "=cmd|$x_{$"
    Path("odd.csv").write_text(Path("example_catch.csv").read_text().replace("CPUE", name))
    run(
        FIT.replace("example_catch", "odd").replace('"cpue=q*B"', f"'{name}=q*B'")
        + " --yearly -o r.csv -o r.png"
    )
    assert not [x for x in pd.read_csv("r.csv").columns if x.startswith("=")]
    assert list(json.loads(jf.load_result("r.csv").attrs["options"])["observe"]) == [name]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate two_zone", "give the last time"),
        ("simulate two_zone --until soon", "until must be a finite number, not 'soon'"),
        ("simulate two_zone --until 1 --show w", "unknown quantity 'w'"),
        ("simulate two_zone --until 1 -o a.toml", "must end in one of"),
        ("economics two_zone", "--control"),
        ("economics two_zone --control tau=5", "takes a range with two ends"),
        ("economics two_zone --control tau=0:15 tau=3", "tau is given twice"),
        ("calibrate two_zone --control tau=0:15 r1=6:10 --maximize rent", "--uncertain"),
        ("calibrate two_zone --control tau=0:15 --target x", "not a setting"),
        (f"{FIT} price=1:2", "not in --free"),
        (f"{FIT} -o example_catch.csv", "the fit reads it"),
        (FIT.replace("example_catch", "missing"), "cannot read missing.csv"),
    ],
)
def test_wrong_calls(run, line, message):
    assert message in run(line, status=2)
