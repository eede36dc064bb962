import shutil

import numpy as np
import pytest
import xarray as xr
from support import CLASSICS

import jaxfish as jf


@pytest.fixture(autouse=True)
def example(tmp_path):
    shutil.copy(CLASSICS / "gray_scott.toml", tmp_path)


def texts(figure):
    return {x.get_text() for x in [*figure.axes[0].texts, *figure.legends[0].get_texts()]}


def test_branches(run):
    report = run("branches gray_scott.toml F=0.3:0.002 k=0.03 --cycles --at 0.00859 --json")
    fold, hopf, _, turn, loop = report["points"]
    assert (fold["type"], fold["criticality"], fold["period"]) == ("LP", None, None)
    assert (hopf["parameters"], hopf["criticality"]) == (
        {"F": pytest.approx(0.0086041281412)},
        "super",
    )
    assert hopf["state"] == pytest.approx({"u": 0.22288103774, "v": 0.17320508076})
    assert (turn["type"], turn["period"]) == ("LPC", pytest.approx(286.88607))
    (family,) = report["families"]
    assert family["periods"][family["values"].index(0.00859)] == pytest.approx(227.1068704)
    assert (family["start"], family["end"]) == ("Hopf point", "infinite period")
    assert (loop["type"], loop["period"], loop["parameters"]["F"]) == ("HOM", None, family["to"])
    assert loop["saddle_quantity"] == pytest.approx(sum(x for x, _ in loop["saddle_eigenvalues"]))


def test_each_point_of_a_batch_names_its_cell(run):
    points = run("branches gray_scott.toml k=0.05:0.06:2 F=0.002:0.3 --json")["points"]
    folds = [point["parameters"] for point in points if point["type"] == "LP"]
    assert [fold["k"] for fold in folds] == [0.05, 0.05, 0.06, 0.06]
    assert [fold["F"] for fold in folds[2:]] == pytest.approx([0.04, 0.09])


def test_curves(run):
    points = run("curves gray_scott.toml F=0.002:0.3 k=0.01:0.08 --json")["points"]
    assert [point["type"] for point in points] == ["GH", "BT"]
    assert points[1]["parameters"] == pytest.approx({"F": 1 / 16, "k": 1 / 16})


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        (
            "branches gray_scott.toml F=0.002:0.3 --cycles",
            {"LP", "HB", "stable", "unstable", "HOM"},
        ),
        ("branches gray_scott.toml F=0.002:0.3 k=0.03,0.07 --cycles", {"LPC"}),
        ("branches gray_scott.toml F=0.002:0.3 k=0.03:0.07:10 u=0.1,0.2", {"LP", "HB"}),
        (
            "curves gray_scott.toml F=0.002:0.3:30 k=0.01:0.08 --heatmap --lines 6",
            {"BT", "GH", "fold", "Hopf, subcritical", "Hopf, supercritical", "stable ($v$ = 0)"},
        ),
    ],
)
def test_results_are_saved_whole_and_drawn_again(run, line, shown):
    summary = run(f"{line} -o r.nc -o r.csv -o r.pdf")
    result = jf.load_result("r.nc")
    xr.testing.assert_identical(jf.load_result("r.csv"), result)
    assert run("plot r.csv -o r.png").split("wrote")[0] == summary.split("wrote")[0]
    assert shown <= texts(jf.plot(result))


def test_the_solid_line_ends_at_the_fold():
    figure = jf.plot(jf.branches(jf.load_model(CLASSICS / "quota.toml"), {"H": (10, 200)}))
    (solid,) = [line for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    np.testing.assert_allclose([solid.get_xdata().max(), solid.get_ydata().min()], [125, 500])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("branches two_zone tau=3", "needs a range"),
        ("branches two_zone tau=0:15 --show period", "unknown quantity"),
        ("curves two_zone tau=0:15", "two parameters"),
        ("curves two_zone tau=0:15 c=1,2", "not a list"),
    ],
)
def test_wrong_calls(run, line, message):
    assert message in run(line, status=2)
