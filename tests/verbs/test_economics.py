import numpy as np
import pytest
from support import FISHERIES, GORDON, QUOTA, fishery, model, notes, words

import jaxfish as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")
TAXED = [
    pytest.param(name, case, id=f"{name}-{case['params']}")
    for name in ("modified_logistic", "selective_predator", "two_zone")
    for case in FISHERIES[name]["economics"]
]


def assert_point(point, expected, control):
    np.testing.assert_allclose(point.control, expected[control], rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(point.state, expected["state"], rtol=1e-8, atol=1e-9)
    for name in ("harvest", "rent"):
        assert point[name] == pytest.approx(expected[name], rel=1e-7)
    assert point.stable == expected.get("stable", True)


@pytest.mark.parametrize(("name", "case"), TAXED)
def test_reference_points_of_a_tax(name, case):
    system, rules = jf.load_model(name).set(**case["params"]), case["golden_rule"]
    control = {"tau": (-120, system.parameters["p"])}
    result = jf.economics(system, control=control, discount=[rule["delta"] for rule in rules])
    for k, rule in enumerate(rules):
        cell = result.isel(discount=k)
        for point, expected in zip(cell.point, ("zero_social_rent", "msy", "mey"), strict=False):
            assert_point(cell.sel(point=point), case[expected], "tau")
        assert_point(cell.sel(point="golden_rule"), rule, "tau")
        np.testing.assert_allclose(
            cell.shadow_price, [*rule["shadow_prices"], 0], rtol=1e-7, atol=1e-8
        )


def test_a_subsidy_is_found_below_the_range():
    result = jf.economics(jf.load_model("selective_predator"), control={"tau": (0, 40)})
    assert words(result.finding).tolist() == ["none", "on lower bound", "found", "found"]
    np.testing.assert_allclose(result.below_range, [-5 / 7, -3.31306990881, np.nan, np.nan])
    assert "MSY needs a subsidy" in notes(result)
    np.testing.assert_allclose(result.fished_range, [[0, 18.343465]])


def test_the_stable_range_ends_at_the_hopf_point():
    result = jf.economics(jf.load_model("modified_logistic"), control={"tau": (0, 13)})
    np.testing.assert_allclose([result.fished_range, result.stable_range], [[[0, 10]], [[2, 10]]])
    assert notes(result) == "the bionomic equilibrium is an unstable steady state"


def test_two_yield_peaks_and_no_bionomic_equilibrium():
    dear, cheap = FISHERIES["two_prey"]["economics"]
    result = jf.economics(jf.load_model("two_prey"), control={"E": (1, 500)})
    assert words(result.finding).tolist() == ["none", "found", "on lower bound", "none"]
    for point in ("msy", "mey"):
        assert_point(result.sel(point=point), dear[point], "E")
    for remark in (
        "always loses money",
        "MSY drives x extinct",
        "peak of 141.4125 at E = 60.70913",
    ):
        assert remark in notes(result)
    result = jf.economics(jf.load_model("two_prey").set(c=5), control={"E": (1, 500)})
    assert_point(result.sel(point="bionomic"), cheap["bionomic"][0], "E")
    assert_point(result.sel(point="mey"), cheap["mey"], "E")


@pytest.mark.parametrize("highest", [20, 6000])
def test_no_finite_optimum_and_a_minimum(highest):
    result = jf.economics(
        jf.load_model("gompertz_reserve"), control={"E": (0, highest)}, discount=0.5
    )
    assert words(result.finding)[1:].tolist() == ["unbounded"] * 3
    assert result.control[1:].isnull().all()
    assert "without bound at E = 6.666667" in notes(result)
    assert "holds at E = 15.51375, at a minimum" in notes(result)


def test_optima_without_the_predator():
    case = FISHERIES["gompertz_reserve"]["economics"]
    result = jf.economics(
        jf.load_model("gompertz_reserve"), control={"E": (20, 6000)}, discount=0.5
    )
    points = [case[key][0] for key in ("bionomic", "predator_free_msy", "predator_free_mey")]
    for k, expected in enumerate([*points, case["golden_rule"][3]]):
        assert_point(result.isel(point=k), expected, "E")
    np.testing.assert_allclose(result.shadow_price, case["golden_rule"][3]["shadow_prices"])
    assert result.extinct.values.tolist() == [[0, 0, 1]] * 4


def test_gordon_schaefer_over_a_grid_in_any_order():
    random = np.random.default_rng(0)
    r, c, delta = random.uniform(0.2, 2, 9), random.uniform(1, 45, 7), np.array([0.3, 0])
    result = jf.economics(GORDON, {"r": r, "c": c}, control={"E": (0, 25)}, discount=delta)
    r, open_access = r[:, None, None], c[:, None] / 0.5
    a = open_access / 100 + 1 - delta / r
    golden = 25 * (a + np.sqrt(a**2 + 8 * open_access * delta / (100 * r)))  # Clark's formula
    stocks = np.broadcast_arrays(open_access, 50, (100 + open_access) / 2, golden)
    np.testing.assert_allclose(result.state[..., 0], np.stack(stocks, -1), rtol=1e-9)
    np.testing.assert_allclose(result.shadow_price[..., 0], 5 - 10 * c[:, None] / golden, rtol=1e-8)
    np.testing.assert_allclose(result.fished_range.sel(end="to")[..., 0], 10 * r + 0 * golden)


def test_a_quota_has_its_msy_on_a_fold_and_its_golden_rule_on_the_unstable_side():
    result = jf.economics(QUOTA, control={"H": (0, 40)}, discount=0.1)
    assert words(result.finding).tolist() == ["none", *["at end of branch"] * 2, "found"]
    np.testing.assert_allclose(result.control[1:], [25, 25, 24.75])
    np.testing.assert_allclose([result.state[3, 0], result.shadow_price[0]], [45, 2])
    assert "the golden rule is an unstable steady state" in notes(result)


def test_a_fishery_that_cannot_pay():
    result = jf.economics(GORDON.set(c=80), control={"E": (0, 20)})
    assert result.control.sel(point="mey") == 0
    assert "MEY is not to fish at all" in notes(result)
    result = jf.economics(QUOTA, control={"H": (30, 40)})
    assert words(result.status) == "no fishery"
    assert result.control.isnull().all()


def test_a_tax_is_recognised_with_the_prices_written_in():
    rates = {"x": "x*(1 - x) - E*x", "E": "((4 - t)*x - 3)*E"}
    taxed = fishery(rates, {"harvest": "E*x", "rent": "(4*x - 3)*E"}, t=0)
    assert jf.economics(taxed, control={"t": (0, 2)}).below_range.sel(point="msy") == pytest.approx(
        -2
    )


@pytest.mark.parametrize(
    ("system", "arguments", "message"),
    [
        (model({"x": "a - x"}, a=1), {"control": {"a": (0, 1)}}, "no output named harvest"),
        (GORDON, {"control": {"x": (0, 1)}}, "x is a state"),
        (GORDON, {"control": {"e": (0, 1)}}, "did you mean 'E'"),
        (GORDON, {"control": {"E": (1, 1)}}, "two different ends"),
        (GORDON, {"control": {"E": 3}}, "needs a range"),
        (GORDON, {"control": {"E": (0, 1), "c": (0, 1)}}, "one control"),
        (GORDON, {"control": {"E": (0, 1)}, "grid": {"E": [1]}}, "both a range and an axis"),
        (GORDON, {"control": {"E": (0, 1)}, "discount": -1}, "at least 0"),
    ],
)
def test_wrong_calls(system, arguments, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.economics(system, **arguments)


def test_a_rent_that_is_zero_for_every_control_has_no_peak():
    """With no tax, the fleet enters until nothing is earned, whatever the stock's growth."""
    untaxed = jf.load_model("open_access").set(tau=0)
    result = jf.economics(untaxed, control={"A": (0, 60)}, discount=0)
    assert words(result.finding).tolist() == ["found", "on lower bound", "on lower bound", "none"]
    assert not result.curve_rent.any()
    assert "MEY is not unique, since the rent does not depend on A" in notes(result)
    assert "A = " not in notes(result)

    cells = jf.economics(untaxed, {"tau": [0, 4]}, control={"A": (0, 60)}).sel(point="mey")
    assert words(cells.finding).tolist() == ["on lower bound"] * 2
    assert cells.rent[0] == 0
    stock = 10 / (0.05 * (10 - 4))
    assert cells.rent[1] == pytest.approx(4 * stock * (1 - stock / 100))
    assert "in 1 of 2 cells, MEY is not unique" in notes(cells)


@pytest.mark.parametrize("tau", [0, 3.3])
def test_a_control_that_moves_no_steady_state_has_no_best_value(tau):
    """The speed of the fleet's response multiplies a rate that is zero at rest."""
    result = jf.economics(jf.load_model("open_access").set(tau=tau), control={"k": (0.01, 1)})
    assert notes(result).count("is not unique") == 3
    assert not any(text in notes(result) for text in ("k = ", "pays", "bound"))
    assert result.below_range.isnull().all()
    assert words(result.finding)[-1] == "none"


def test_a_stretch_with_no_rent_has_no_peaks():
    """The tax is levied only above 1. The rent, (4.1 x - 1.025)(1 - x), peaks at x = 5/8."""
    rates = {"x": "x*(1 - x) - E*x", "E": "((4.1 - max(t - 1, 0))*x - 1.025)*E"}
    late = fishery(rates, {"harvest": "E*x", "rent": "(4.1*x - 1.025)*E"}, t=0)
    result = jf.economics(late, control={"t": (0, 4)}, discount=0)
    for point in ("mey", "golden_rule"):
        assert result.state.sel(point=point, variable="x") == pytest.approx(5 / 8)
    assert "peak" not in notes(result)
    assert "golden-rule condition" not in notes(result)
