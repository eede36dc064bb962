import numpy as np
import pytest
from support import (
    FISHERIES,
    SIGNED,
    bifurcations,
    classic,
    classic_runs,
    model,
    near,
    notes,
    words,
)

import jaxfish as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
ENDS = {"Hopf": "Hopf point", "homoclinic": "infinite period", "heteroclinic": "infinite period"}
LIMITS = {"homoclinic": "HOM", "heteroclinic": "HET"}
# In polar coordinates, r' = r (m + b r^2 + c r^4) and the angle turns at 1 + s y.
POLAR = model(
    {
        "x": "x*(m + b*(x^2 + y^2) + c*(x^2 + y^2)^2) - y*(1 + s*y)",
        "y": "y*(m + b*(x^2 + y^2) + c*(x^2 + y^2)^2) + x*(1 + s*y)",
    },
    {name: {"initial": 1, "min": -3, "max": 3} for name in "xy"},
    **{"m": 0, "b": -1, "c": 0, "s": 0},
)


def assert_has_cycle(result, value, period, least, most, multipliers=None):
    misfit = abs(result.cycle_period / period - 1) + abs(result.cycle_max - most).max(
        "variable"
    ) / np.max(most)
    cycle = result.isel(
        cycle=int(np.argmin(np.where(result.cycle_value == value, abs(misfit), np.inf)))
    )
    assert (cycle.cycle_value, cycle.cycle_period) == (value, pytest.approx(period, rel=1e-6))
    np.testing.assert_allclose([cycle.cycle_min, cycle.cycle_max], [least, most], rtol=1e-5)
    if multipliers is not None:
        np.testing.assert_allclose(cycle.multipliers, multipliers, rtol=1e-5, atol=1e-8)
        assert cycle.cycle_stable == (abs(multipliers[0]) < 1)


@pytest.mark.parametrize(("name", "run"), classic_runs("families"))
def test_classics(name, run):
    families = [family for family in run["families"] if "from_hopf" in family]
    cycles, points = (
        [x for x in run[key] if x["family"] < len(families)] for key in ("cycles", "cycle_points")
    )
    system, at = classic(name)[0].set(**run["set"]), sorted({cycle["value"] for cycle in cycles})
    along = {run["parameter"]: run["range"]}
    whole = jf.branches(system, along, cycles=True, at=at, doublings=0)
    result, first = whole.isel(family=slice(len(families))), len(run["points"])

    assert words(result.family_end).tolist() == [ENDS.get(f["end"], f["end"]) for f in families]
    for family, last in zip(families, result.family_to.values, strict=True):
        assert last == pytest.approx(family.get("end_value", last), rel=1e-6)
    found = result.isel(point=slice(first, None))
    found = found.isel(point=found.point_branch < len(families))
    is_limit = np.isinf(found.period.values)
    limits = [LIMITS[f["end"]] for f in families if f["end"] in LIMITS]
    assert words(found.type)[is_limit].tolist() == limits
    found = found.isel(point=~is_limit)
    assert bifurcations(found) == near(*((p["type"], p["value"]) for p in points), rel=1e-7)
    np.testing.assert_allclose(found.period, [p["period"] for p in points], rtol=1e-6)
    assert result.refined.all()
    for cycle in cycles:
        extremes = (list(cycle[key].values()) for key in ("min", "max"))
        assert_has_cycle(
            result,
            cycle["value"],
            cycle["period"],
            *extremes,
            np.array(cycle["multipliers"]) @ [1, 1j],
        )


@pytest.mark.parametrize(
    "case", FISHERIES["modified_logistic"]["limit_cycles"], ids=lambda c: str(c["params"]["tau"])
)
def test_cycles_of_the_modified_logistic(case):
    system, tau = jf.load_model("modified_logistic").set(**case["params"]), case["params"]["tau"]
    result = jf.branches(system, {"tau": (2 * tau - 2, 2.5)}, cycles=True, at=tau)
    assert_has_cycle(
        result, tau, case["period"], case["min"], case["max"], [case["floquet_multiplier"]]
    )


def test_the_oscillating_set_of_two_prey():
    (hopf,) = FISHERIES["two_prey"]["bifurcations"]["hopf"]
    (cycle,) = FISHERIES["two_prey"]["limit_cycles"]
    result = jf.branches(
        jf.load_model("two_prey").set(**hopf["params"]), {"mu": (0, 3)}, cycles=True, at=0.5
    )
    found = result.isel(point=words(result.type) == "HB")
    np.testing.assert_allclose(
        [found.point_value, found.lyapunov], [[hopf["value"]], [hopf["l1"]]], rtol=1e-7
    )
    assert_has_cycle(result, 0.5, cycle["period"], cycle["min"], cycle["max"])


def test_a_canard_explosion_is_followed_and_named():
    result = jf.branches(jf.load_model("modified_logistic"), {"tau": (0, 12)}, cycles=True)
    assert bifurcations(result) == near(("HB", 2), ("BP", 10))
    assert words(result.family_end).tolist() == ["canard explosion"]
    assert result.family_to == pytest.approx(
        FISHERIES["modified_logistic"]["stiff_cycles"]["canard_explosion_tau"], abs=1e-7
    )
    assert "canard explosion, at tau = 1.999703" in notes(result)
    assert (result.cycle_stable[1:] == 1).all()


def test_bautins_normal_form_over_a_grid():
    b = np.array([2, -1, 1])
    result = jf.branches(POLAR.set(c=-1), {"m": (-2, 1)}, {"b": b}, cycles=True)
    for k, coefficient in enumerate(b):
        fold = [("LPC", -(coefficient**2) / 4)] * int(coefficient > 0)
        assert bifurcations(result.isel(b=k)) == near(("HB", 0), *fold)
    cycles = result.isel(cycle=slice(1, None))
    square = cycles.cycle_max.sel(variable="x") ** 2
    np.testing.assert_allclose(square**2 - cycles.b * square, cycles.cycle_value, atol=1e-6)
    exponent = 4 * np.pi * square * (cycles.b - 2 * square)  # 50 times the radius's error
    np.testing.assert_allclose(
        np.log(cycles.multipliers.real[..., 0]), exponent, rtol=1e-6, atol=3e-6
    )
    np.testing.assert_allclose(result.lyapunov[:, 0], 2 * b)


@pytest.mark.parametrize(
    ("values", "end", "last"), [({"s": 1}, "infinite period", 1), ({}, "bound", 9)]
)
def test_a_family_ends_on_a_saddle_node_or_a_bound(values, end, last):
    result = jf.branches(POLAR.set(**values), {"m": (-1, 12)}, cycles=True)
    assert words(result.family_end).tolist() == [end]
    assert result.family_to == pytest.approx(last, rel=0.3 if end == "bound" else 1e-5)
    assert bifurcations(result) == near(("HB", 0), *[("LP", 1), ("SNIC", 1)] * (end != "bound"))


def test_a_stiff_direction_has_a_multiplier_of_zero():
    rates = {"x": "x*(m - z) - y", "y": "y*(m - z) + x", "z": "1e7*(x^2 + y^2 - z)"}
    result = jf.branches(
        model(rates, dict.fromkeys(rates, SIGNED), m=0), {"m": (-0.1, 0.1)}, cycles=True
    )
    np.testing.assert_allclose(
        result.multipliers[-1], [np.exp(-0.4 * np.pi), 0], rtol=1e-5, atol=1e-12
    )


def test_both_cycles_are_given_right_beside_a_fold():
    gaps = np.array([1e-4, 1e-6, 1e-8])
    result = jf.branches(POLAR.set(b=1, c=-1), {"m": (-2, 1)}, cycles=True, at=gaps - 0.25)
    for gap in gaps:
        radii = result.cycle_max[result.cycle_value == gap - 0.25, 0]
        np.testing.assert_allclose(radii**2, 0.5 + np.sqrt(gap) * np.array([-1, 1]), rtol=1e-5)


def test_a_fold_of_cycles_just_inside_a_bound():
    states = {name: {"initial": 0.1, "min": -0.7072, "max": 0.7072} for name in "xy"}
    system = model(POLAR.to_dict()["equations"], states, m=0, b=1, c=-1, s=0)
    result = jf.branches(system, {"m": (-2, 1)}, cycles=True)
    assert bifurcations(result) == near(("HB", 0), ("LPC", -0.25))
    assert words(result.family_end).tolist() == ["bound"]
