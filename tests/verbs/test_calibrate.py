import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from support import FISHERIES, GORDON, QUOTA, notes, words

import jaxfish as jf

TWO_ZONE, TAX, EFFORT = jf.load_model("two_zone"), {"tau": (0, 15)}, {"E": (0, 20)}


def assert_best(result, *controls, rtol=1e-6):
    assert words(result.status) == "converged", notes(result)
    assert result.converged == 1
    np.testing.assert_allclose(result.controls, controls, rtol=rtol)


def test_a_target_is_met_or_reported_as_missed():
    assert_best(jf.calibrate(TWO_ZONE, TAX, target={"x": 20}), 14.25, rtol=1e-9)
    missed = jf.calibrate(TWO_ZONE, TAX, target={"x": 200})  # the gradient is zero where it ends
    assert (words(missed.status), missed.converged) == ("target missed", 0)


def test_two_controls_for_two_targets():
    result = jf.calibrate(GORDON, EFFORT | {"r": (0.1, 5)}, target={"x": 60, "harvest": 48})
    assert_best(result, 8, 2)


def test_the_higher_of_two_peaks():
    result = jf.calibrate(jf.load_model("two_prey"), {"E": (1, 400)}, maximize="harvest")
    assert_best(result, 206)
    assert notes(result) == "x is zero at the steady state"


def test_the_margin_is_largest_at_a_cusp():
    """Where the pair of eigenvalues turns real."""

    def margin(tau):
        x = 20 / (0.01 * (30 - tau))
        trace, determinant = 5 * x**2.5 * (2.5 - 0.035 * x), 100 * x**2.5 * (1 - x / 100)
        return -np.roots([1, -trace, determinant]).real.max()

    result = jf.calibrate(jf.load_model("modified_logistic"), {"tau": (0, 10)}, maximize="margin")
    best = minimize_scalar(lambda tau: -margin(tau), bounds=(2, 3), options={"xatol": 1e-12})
    assert_best(result, best.x)
    assert result.objective >= -best.fun


@pytest.mark.parametrize(("floor", "effort"), [(0.1, 4), (0.7, 3), (0.78, 2.2)])
def test_requirements_bind_in_turn(floor, effort):
    system = GORDON.set(c=10, K=100)
    result = jf.calibrate(
        system, EFFORT, maximize="rent", require=["55 <= x <= 90", f"margin >= {floor}"]
    )
    assert_best(result, effort)
    assert result.margin >= floor


def test_an_infeasible_problem_has_no_answer():
    result = jf.calibrate(GORDON, EFFORT, maximize="rent", require=["x >= 80", "harvest >= 20"])
    assert (words(result.status), result.converged) == ("infeasible", 0)
    assert result.controls.isnull().all()
    assert np.isnan(result.objective)
    assert "fails by" in notes(result)


def test_a_feasible_sliver_between_the_screened_points():
    result = jf.calibrate(GORDON, EFFORT, minimize="E", require="33.333 <= x <= 33.334")
    assert_best(result, 6.6666)


def test_a_bound_a_fold_and_no_steady_state():
    bounded, fold, none = (
        jf.calibrate(QUOTA, {"H": ends}, maximize="harvest")
        for ends in ((0, 20), (0, 40), (30, 40))
    )
    assert_best(bounded, 20, rtol=0)
    assert notes(bounded) == "H lies on its upper bound"
    assert_best(fold, 25)
    assert "on an edge" in notes(fold)
    assert (words(none.status), none.converged) == ("failed", 0)


def test_no_finite_optimum():
    result = jf.calibrate(jf.load_model("gompertz_reserve"), EFFORT, maximize="rent")
    assert (words(result.status), result.converged) == ("unbounded", 0)
    assert "at E = 6.666667" in notes(result)


@pytest.mark.parametrize("tail", [1, 0.25])
def test_the_best_effort_over_draws(tail):
    result = jf.calibrate(
        GORDON, EFFORT, maximize="rent", uncertain={"r": (0.8, 2)}, draws=16, tail=tail
    )
    worst = np.sort(result.draws.values[:, 0])[: int(16 * tail)]
    np.testing.assert_allclose(np.diff(worst), 1.2 / 16)
    assert_best(result, 4 / np.mean(1 / worst))  # the rent is 40 E - 5 E^2 / r


def test_the_best_constant_tax():
    expected = FISHERIES["two_zone"]["best_constant_tax"]
    result = jf.calibrate(TWO_ZONE, TAX, maximize="npv", discount=0.05, until=50)
    assert_best(result, expected["tau"])
    assert result.objective == pytest.approx(expected["value"], rel=1e-8)


def test_a_schedule_beats_it_and_follows_the_golden_rule():
    result = jf.calibrate(TWO_ZONE, TAX, maximize="npv", discount=0.05, until=50, schedule=20)
    assert result.converged == 1
    assert result.objective > FISHERIES["two_zone"]["best_constant_tax"]["value"] + 30
    golden = FISHERIES["two_zone"]["economics"][0]["golden_rule"][0]
    np.testing.assert_allclose(result.path.sel(time=25), golden["state"], rtol=1e-4)


def test_a_schedule_keeps_a_stock_and_is_worth_what_scipy_says():
    result = jf.calibrate(GORDON, EFFORT, maximize="npv", until=10, schedule=5, require="x >= 58")
    u, stocks = [80, 0], []
    for start, effort in zip(result.step.values, result.controls.values[:, 0], strict=True):

        def rates(t, u, effort=effort):
            return u[0] * (1 - u[0] / 100 - 0.1 * effort), np.exp(-0.05 * t) * (
                0.5 * u[0] - 10
            ) * effort

        u = solve_ivp(rates, (start, start + 2), u, rtol=1e-11).y[:, -1]
        stocks.append(u[0])
    assert result.converged == 1
    assert result.objective == pytest.approx(u[1], rel=1e-7)
    assert min(stocks) == pytest.approx(58, abs=1e-4)


def test_a_stiff_trajectory_gets_its_gradient():
    result = jf.calibrate(GORDON.set(r=1e6, q=1e5, c=1e7), EFFORT, maximize="npv", until=10)
    assert_best(result, 4, rtol=1e-4)  # so fast a stock is always at rest, and the optimum is MEY


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give one objective"),
        ({"maximize": "rent", "target": {"x": 1}}, "give one objective"),
        ({"maximize": "Rent"}, "did you mean 'rent'"),
        ({"maximize": "__import__('os')"}, "unknown function"),
        ({"maximize": "npv"}, "needs a horizon"),
        ({"maximize": "rent", "schedule": 3}, "needs npv"),
        ({"maximize": "npv", "until": 1, "schedule": 1000}, "from 1 to 200"),
        (
            {
                "maximize": "npv",
                "until": 1,
                "schedule": 200,
                "uncertain": {"r": (1, 2)},
                "draws": 4000,
            },
            "fewer draws",
        ),
        ({"maximize": "rent", "require": "x = 3"}, "must compare"),
        ({"maximize": "rent", "tail": 0.1}, "needs something uncertain"),
        ({"maximize": "rent", "uncertain": {"E": (0, 1)}}, "both a control and uncertain"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.calibrate(GORDON, EFFORT, **arguments)
