import re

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
    words,
)

import jaxfish as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
CUBIC = model({"x": "a + b*x + c*x^2 + d*x^3 + e*a*x"}, {"x": SIGNED}, a=0, b=0, c=0, d=0, e=0)


def assert_points(result, expected, scale=1):
    assert words(result.status) == "ok"
    assert bifurcations(result) == near(*((p["type"], p["value"]) for p in expected), abs=0)
    assert result.refined.all()
    for point in expected:
        state = np.array(list(point["state"].values()))
        gaps = abs(result.point_state / scale - state).max("variable") / (abs(state).max() or 1)
        found = result.isel(
            point=int(np.argmin((gaps + abs(result.point_value / point["value"] - 1)).values))
        )
        np.testing.assert_allclose(found.point_state / scale, state, rtol=1e-7, atol=1e-12)
        if point["type"] == "HB":
            assert found.frequency == pytest.approx(point["omega"], rel=1e-8)
            assert words(found.criticality) == point["criticality"]
            assert np.any(scale != 1) or found.lyapunov == pytest.approx(
                point["l1"], rel=1e-7, abs=0
            )


@pytest.mark.parametrize(("name", "run"), classic_runs())
def test_classics(name, run):
    system, (low, high) = classic(name)[0].set(**run["set"]), run["range"]
    last = run["points"][-1]["value"]
    for ends, samples in [
        ((low, high), None),
        ((high, low), 32),
        ((low, last + 1e-7 * abs(last)), 50),
    ]:
        assert_points(jf.branches(system, {run["parameter"]: ends}, samples=samples), run["points"])


@pytest.mark.parametrize(("name", "factor"), [("catalytic", 1e6), ("pp2", 1e-6), ("lorenz", 1e6)])
def test_a_rescaled_state(name, factor):
    original, reference = classic(name)
    data, run = original.to_dict(), reference["runs"][0]
    first, states = next(iter(data["states"])), data["states"]
    states[first] = {key: factor * value for key, value in states[first].items()}
    rates = {
        k: re.sub(rf"\b{first}\b", f"({first}/{factor})", text)
        for k, text in data["equations"].items()
    }
    rates[first] = f"{factor}*({rates[first]})"
    result = jf.branches(
        model(rates, states, **original.parameters), {run["parameter"]: run["range"]}
    )
    assert_points(result, run["points"], np.where(result.variable.values == first, factor, 1))


@pytest.mark.parametrize(
    "case", FISHERIES["modified_logistic"]["bifurcations"]["hopf"], ids=lambda c: str(c["params"])
)
def test_hopf_points_of_the_modified_logistic(case):
    system = jf.load_model("modified_logistic").set(**case["params"])
    result, p = jf.branches(system, {"tau": (-40, system.parameters["p"])}), system.parameters
    assert bifurcations(result) == near(
        ("HB", case["tau"]), ("BP", p["p"] - p["c"] / (p["k"] * p["q"]))
    )
    np.testing.assert_allclose(result.point_state[0], case["state"], rtol=1e-8)
    np.testing.assert_allclose(
        [result.frequency[0], result.lyapunov[0]], [case["omega"], case["l1"]], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "settings", "along", "values"),
    [
        ("selective_predator", {}, {"tau": (0, 40)}, [18.3434650456]),
        ("selective_predator", {"alpha": 0.15}, {"tau": (0, 40)}, [7.51519756839]),
        ("two_zone", {}, {"tau": (0, 15)}, [14.511602743, 14.6985183363]),
        ("two_prey", {}, {"E": (0, 500)}, [92.3214285714, 93.9398496241, 105.5, 413]),
        ("two_prey", {}, {"mu": (-5, 5)}, []),
        ("gompertz_reserve", {}, {"E": (0, 20)}, [15.5164151667]),
        ("gompertz_reserve", {"sigma2": 0.3}, {"E": (0, 2000)}, [14.9713535123]),
    ],
)
def test_transcritical_points_of_the_fisheries(name, settings, along, values):
    result = jf.branches(jf.load_model(name).set(**settings), along)
    assert bifurcations(result) == near(*(("BP", value) for value in values))
    assert words(result.status) == "ok"


@pytest.mark.parametrize(
    ("name", "case"),
    [
        (n, c)
        for n in ("two_prey", "two_zone")
        for c in FISHERIES[n]["bifurcations"]["transcritical"]
    ],
)
def test_each_listed_transcritical_point_is_found_once(name, case):
    parameter, value = case.get("parameter", "tau"), case.get("value") or case["tau"]
    result = jf.branches(jf.load_model(name).set(**case["params"]), {parameter: (0, 2 * value)})
    found = result.isel(point=np.isclose(result.point_value, value, rtol=1e-9, atol=0))
    assert words(found.type).tolist() == ["BP"]
    np.testing.assert_allclose(found.point_state[0], case["state"], rtol=1e-8)


def test_an_isola_is_one_closed_branch_with_the_right_stability():
    result = jf.branches(classic("gray_scott")[0], {"F": (0.002, 0.3)})
    assert np.unique(result.branch).tolist() == [0, 1]
    isola = result.isel(sample=(result.state.sel(variable="v") > 0).values)
    (u, v), F = isola.state.values.T, isola.value.values
    np.testing.assert_allclose(F * (1 - u), u * v**2, rtol=1e-8)
    np.testing.assert_array_equal(isola.state[0], isola.state[-1])
    angle = np.unwrap(np.arctan2(u - 0.5, F - 0.07))
    assert abs(angle[-1] - angle[0]) == pytest.approx(2 * np.pi)
    decided = ~np.isnan(isola.stable.values)
    np.testing.assert_array_equal(
        isola.stable[decided], ((u < 0.5) & (F > 0.025476272475))[decided]
    )


@pytest.mark.parametrize(
    ("values", "along", "expected", "count"),
    [
        ({"d": -1}, "b", [("BP", 0)], 2),  # both kinds of pitchfork
        ({"d": 1}, "b", [("BP", 0)], 2),
        ({"c": 1}, "b", [("BP", 0)], 2),
        ({"c": 1}, "a", [("LP", 0)], 1),
        ({"d": -1}, "a", [], 1),  # an eigenvalue touches zero and does not cross
        ({"b": 3e-6, "d": -1}, "a", [("LP", -2e-9), ("LP", 2e-9)], 1),
        ({"c": 1, "e": -2, "b": 0.5}, "a", [("LP", 0.75 - 0.5**0.5), ("LP", 0.75 + 0.5**0.5)], 2),
    ],
)
def test_normal_forms(values, along, expected, count):
    result = jf.branches(CUBIC.set(**values), {along: (-2, 2)})
    assert bifurcations(result) == near(*expected, abs=1e-10)
    assert (result.branch.max() + 1, words(result.status)) == (count, "ok")


def test_curved_branches_that_cross_twice():
    result = jf.branches(
        model({"x": "(x - a^2)*(a - x - 0.1)"}, {"x": SIGNED}, a=1), {"a": (-1, 2)}
    )
    assert bifurcations(result) == near(("BP", 0.5 - 0.15**0.5), ("BP", 0.5 + 0.15**0.5))


def test_two_hopf_points_within_one_step():
    rates = {"x": "(1e-6 - (a - 0.3)^2)*x - y - x^3", "y": "x"}
    result = jf.branches(model(rates, {"x": SIGNED, "y": SIGNED}, a=0), {"a": (0, 1)}, samples=10)
    assert bifurcations(result) == near(("HB", 0.299), ("HB", 0.301), rel=1e-7)


def test_centres_are_no_bifurcations():
    result = jf.branches(model({"x": "x*(1 - y)", "y": "y*(a*x - 1)"}, a=1), {"a": (0.5, 2)})
    assert bifurcations(result) == []
    assert result.stable[(result.state > 0).all("variable")].isnull().all()


def test_what_is_not_followed_has_a_status():
    lines = jf.branches(
        model({"x": "a*(y - x)", "y": "x - y"}, a=1), {"a": (1, 2)}, conserved=False
    )
    nothing = jf.branches(classic("quota")[0], {"H": (130, 200)}, cycles=True)
    assert (words(lines.status), words(nothing.status)) == ("non-isolated", "no equilibrium")


def test_a_batch_in_any_order_matches_the_exact_curves():
    alpha = np.random.default_rng(0).uniform(0.2, 5, 300)
    result = jf.branches(
        jf.load_model("modified_logistic"), {"tau": (0, 12)}, {"alpha": alpha, "c": [20, 19]}
    )
    assert (result.status == 0).all()
    for k, c in enumerate((20, 19)):
        for cell, a in enumerate(alpha):
            hopf = [("HB", 30 - c * a / (a - 1))] if a > 30 / (30 - c) else []
            assert bifurcations(result.isel(alpha=cell, c=k)) == near(*hopf, ("BP", 30 - c))


@pytest.mark.parametrize("seed", range(3))
def test_random_food_chains_change_where_a_dense_scan_does(seed):
    system, random = classic("hastings_powell")[0], np.random.default_rng(seed)
    system = system.set(**{k: x * random.uniform(0.6, 1.6) for k, x in system.parameters.items()})
    values = np.linspace(0.002, 0.05, 4001)
    growing = (jf.scan(system, {"d2": values}, spectrum=True).eigenvalues.real > 0).sum("mode")
    changes = values[np.flatnonzero(np.diff(np.sort(growing, axis=1), axis=0).any(axis=1))]
    found = jf.branches(system, {"d2": values[[0, -1]]}, samples=32).point_value.values
    np.testing.assert_array_equal(values[np.unique(np.searchsorted(values, found)) - 1], changes)


def test_a_model_too_large_to_unroll():
    """Goodwin's loop of n stages has its Hopf point where the gain is sec(pi/n)^n."""
    rates = {"x0": "2/(1 + x7^h) - x0"} | {f"x{i}": f"x{i - 1} - x{i}" for i in range(1, 8)}
    result = jf.branches(model(rates, h=2), {"h": (1, 5)}, cycles=True, samples=20)
    assert bifurcations(result) == near(("HB", 2 / np.cos(np.pi / 8) ** 8))
    assert result.frequency == pytest.approx(np.tan(np.pi / 8))
    assert (words(result.family_end), result.cycle_stable[-1]) == ("range end", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"along": {"x": (0, 1)}}, "x is a state"),
        ({"along": {"a": (0, 1), "b": (0, 1)}}, "one parameter"),
        ({"along": {"a": (0, np.inf)}}, "finite number"),
        ({"along": {"a": (0, 1)}, "at": 0.5}, "needs cycles"),
        ({"along": {"a": (0, 1)}, "samples": 10**6}, "samples must be from"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.branches(CUBIC, **arguments)


def test_rounding_makes_no_fold_where_a_branch_meets_a_wall():
    """The harvest of pp2, 1 - exp(-x), cancels as the stock vanishes."""
    p3 = np.random.default_rng(0).uniform(3, 8, 200)
    result = jf.branches(classic("pp2")[0], {"p1": (0, 2)}, {"p3": p3}, samples=300)
    assert (np.sum(words(result.type) == "LP", axis=1) == 1).all()
    assert (result.status == 0).all()
