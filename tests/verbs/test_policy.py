"""`policy` against the reference, closed forms, and the Hamilton-Jacobi-Bellman equation."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize_scalar
from support import ROOT, fishery, model, notes

import jaxfish as jf
from jaxfish.cli.main import main

FOLDER = ROOT / "tests/reference/policy"
CASES = json.loads((FOLDER / "values.json").read_text())["policy"]
EFFORT = {"E": (0, 60)}


@cache
def loaded(name):
    return jf.load_model(FOLDER / f"{name}.toml")


def word(codes):
    return jf.labels(codes).values.tolist()


def clark_value(x, d, r=0.5, K=1000, q=0.01, p=5, c=10, most=60):
    """By the most rapid approach. Also the stock at which it ends."""
    z = c / (p * q * K)
    w = z + 1 - d / r
    rest = K * (w + np.sqrt(w * w + 8 * z * d / r)) / 4
    effort = most * (x > rest)
    a = r - q * effort
    arrival = np.log(rest * (a - r * x / K) / (x * (a - r * rest / K))) / a

    def rent(t):
        stock = a * x / (r * x / K + (a - r * x / K) * np.exp(-a * t))
        return np.exp(-d * t) * (p * q * stock - c) * effort

    steady = (p * q * rest - c) * r * (1 - rest / K) / q
    return quad(rent, 0, arrival)[0] + np.exp(-d * arrival) * steady / d, rest


@pytest.mark.parametrize("name", CASES)
def test_the_reference(name, capsys, monkeypatch):
    case = CASES[name]
    monkeypatch.chdir(FOLDER)
    assert main(["policy", case["model"], *case["arguments"], "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["status"] == "ok"
    assert found["value"] == pytest.approx(case["value"], rel=1e-5)
    for key in case.keys() & {"control", "switches", "thresholds"}:
        assert found[key] == pytest.approx(case[key], rel=2e-3)
    for key, exact in case.get("steady", {}).items():
        assert found["steady"][key] == pytest.approx(exact, rel=1e-7, abs=1e-9)
    for key, exact in case.get("best_constant", {}).items():
        assert found["best_constant"][key] == pytest.approx(
            exact, rel=1e-5 if key == "value" else 1e-3
        )
    kinds = [arc["kind"] for arc in found["arcs"] or ()]
    if name == "two_zone":
        assert (kinds[0], *kinds[-2:]) == ("upper bound", "chattering", "singular")
        assert found["switches"][0] == pytest.approx(0.89, abs=0.005)
    elif name.startswith("lake"):
        assert kinds == ["interior"]
        assert len(found["rivals"]) == 3


@pytest.fixture(scope="module")
def rebuilding():
    return jf.policy(loaded("clark"), control=EFFORT)


def test_the_path_obeys_the_model_and_its_prices_are_slopes_of_the_value(rebuilding):
    assert word(rebuilding.arc_kind) == ["lower bound", "singular"]
    assert rebuilding.residual < 1e-5
    early = rebuilding.sel(time=slice(0, 4), variable="x")
    logistic = 1000 / (1 + (1000 / 150 - 1) * np.exp(-0.5 * early.time))
    np.testing.assert_allclose(early.path_state, logistic, rtol=1e-4)
    slope = (clark_value(150.01, 0.05)[0] - clark_value(149.99, 0.05)[0]) / 0.02
    assert early.path_shadow_price[0] == pytest.approx(slope, rel=1e-3)


def test_the_feedback_rule_is_the_most_rapid_approach(rebuilding):
    stock, control = rebuilding.feedback_state[0].values, rebuilding.feedback_control.values
    assert np.all(control[(stock > 1) & (stock < 565)] == 0)
    assert np.all(control[(stock > 570) & (stock < 2000)] == 60)
    for x in (20, 400, 900):
        found = np.interp(x, stock, rebuilding.feedback_value)
        assert found == pytest.approx(clark_value(x, 0.05)[0], rel=1e-3)


def test_the_best_constant_control(rebuilding):
    def loss(effort):
        def rates(t, u):
            return [
                u[0] * (0.5 - u[0] / 2000 - 0.01 * effort),
                np.exp(-0.05 * t) * (0.05 * u[0] - 10) * effort,
            ]

        return -solve_ivp(rates, (0, 400), [150, 0], rtol=1e-9).y[1, -1]

    best = minimize_scalar(loss, bounds=(5, 40))
    assert rebuilding.constant_control == pytest.approx(best.x, rel=3e-3)
    assert rebuilding.constant_value == pytest.approx(-best.fun, rel=2e-5)


@pytest.mark.parametrize("suffix", ["nc", "csv", "zarr"])
def test_it_is_saved_whole_and_drawn(rebuilding, tmp_path, suffix):
    jf.save(rebuilding, path := tmp_path / f"policy.{suffix}")
    xr.testing.assert_allclose(again := jf.load_result(path), rebuilding)
    assert jf.plot(again).get_suptitle() == "clark"


def test_a_grid_of_random_problems_has_the_closed_form():
    random = np.random.default_rng(0)
    grid = {"x": random.uniform(20, 1000, 4), "p": random.uniform(2, 20, 3)}
    result = jf.policy(
        loaded("clark"), grid, control=EFFORT, discount=10 ** random.uniform(-2, 0, 4)
    )
    exact = np.vectorize(lambda x, p, d: clark_value(x, d, p=p))(
        *np.ix_(*grid.values(), result.discount)
    )
    np.testing.assert_allclose(result.value, exact[0], rtol=1e-4)
    np.testing.assert_allclose(result.steady_state[..., 0], exact[1], rtol=1e-8)
    assert np.all(result.constant_value <= result.value)


def test_the_map_of_regimes():
    """Without costs, extinction pays once the discount passes r. With high ones, nothing pays."""
    result = jf.policy(loaded("clark"), {"c": [0, 10, 60]}, control=EFFORT, discount=[0.45, 0.55])
    assert word(result.regime) == [
        ["golden rule", "extinction"],
        ["golden rule"] * 2,
        ["no fishing"] * 2,
    ]
    assert np.all(result.value.sel(c=60) == 0)
    legend = [text.get_text() for text in jf.plot(result).legends[0].texts]
    assert "extinction ($x$)" in legend
    assert jf.plot(result.isel(c=0), show="loss").axes[0].get_xlabel() == "discount rate"


def test_a_search_that_fails_gives_no_value(monkeypatch):
    monkeypatch.setattr("jaxfish.solvers.control.paths._ROUND", 1)
    monkeypatch.setattr("jaxfish.solvers.control.paths._ROUNDS", 1)
    result = jf.policy(loaded("clark"), control=EFFORT)
    assert word(result.status) == "not converged"
    assert np.isnan(result.value)
    assert "time" not in result.dims
    assert "no path is called optimal" in notes(result)


MINED = fishery(
    {"x": "0.5*x*(x/200 - 1)*(1 - x/1000) - h"}, {"rent": "5*h - 0.002*h^2"}, {"x": 215}, h=0
)


def test_a_threshold_parts_mining_from_rebuilding():
    options = {"control": {"h": (0, 800)}, "discount": 0.4}
    result = jf.policy(MINED, **options)
    assert word(result.regime) == "extinction"
    assert result.rival_value.count() == 2
    # Two methods: paths from each side of the threshold that the feedback rule gives.
    sides = jf.policy(MINED, {"x": result.threshold.item() * np.array([0.99, 1.01])}, **options)
    assert word(sides.regime) == ["extinction", "golden rule"]


def test_a_quota_exhausts_a_stock_in_finite_time():
    """With no growth and a constant price, the stock is sold as fast as the range allows."""
    ore = fishery({"x": "-0.1*x - h"}, {"rent": "5*h"}, {"x": 100}, h=0)
    result = jf.policy(ore, control={"h": (0, 40)}, discount=0.2)
    end = np.log(1 + 100 * 0.1 / 40) / 0.1
    assert result.value == pytest.approx(1000 * (1 - np.exp(-0.2 * end)), rel=1e-4)
    assert result.switch_time.values == pytest.approx([end], rel=1e-2)
    assert word(result.regime) == "extinction"


def test_a_slow_approach_is_followed_to_its_steady_state():
    result = jf.policy(
        loaded("gompertz_log"), {"r": [0.1, 0.4]}, control={"h": (0, 200)}, discount=1
    )
    r = result.r.values
    np.testing.assert_allclose(result.steady_state[:, 0], 100 * np.exp(-1 - 1 / r), rtol=1e-8)
    exact = np.log(80) / (r + 1) + np.log(r + 1) - 1 + r * np.log(100) / (r + 1)
    np.testing.assert_allclose(result.value, exact, rtol=1e-4)


def test_a_least_stock_is_a_constraint():
    clark = loaded("clark").set(x=900)._with_bounds({"x": (700, np.inf)})
    result = jf.policy(clark, control=EFFORT)
    assert word(result.regime) == "held at bound"
    assert result.steady_control == pytest.approx(15)


def test_two_noisy_states_with_a_quadratic_loss():
    """The Riccati equation gives the value."""
    rates, outputs = {"x": "y - x", "y": "u - y/2"}, {"rent": "-x^2 - y^2 - u^2"}
    signed = dict.fromkeys(rates, (-np.inf, np.inf))
    system = fishery(rates, outputs, {"y": 0.5}, u=0)._with_bounds(signed)
    noisy = system.set(noise_x=0.3, noise_y=0.2)
    result = jf.policy(noisy, control={"u": (-10, 10)}, discount=0.2, kind="additive")
    drift = np.array([[-1, 1], [0, -0.5]]) - 0.1 * np.eye(2)
    loss, start = solve_continuous_are(drift, [[0], [1]], np.eye(2), [[1]]), np.array([1, 0.5])
    exact = -start @ loss @ start - np.diag(loss) @ [0.09, 0.04] / 0.2
    assert result.value == pytest.approx(exact, rel=1e-3)
    assert result.control == pytest.approx(-loss[1] @ start, rel=1e-2)


def test_a_rent_that_outgrows_the_discount_has_no_optimum():
    growing = fishery({"x": "0.3*x - E*x"}, {"rent": "E*x"}, {"x": 1}, E=0)
    result = jf.policy(growing, control={"E": (0, 1)}, discount=[0.05, 0.25, 0.5])
    assert word(result.status) == ["unbounded", "unbounded", "ok"]
    assert result.value[2] == pytest.approx(1 / 1.2, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"discount": 0}, "needs a discount above 0"),
        ({}, {"control": {"x": (0, 1)}}, "x is a state"),
        ({}, {"control": {"tau": (0, 1), "c": (0, 1)}}, "one control"),
        ({"noise_x": 0.1}, {}, "one or two states"),
        ({}, {"grid": {"tau": [1]}}, "both a range and an axis"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.policy(
            jf.load_model("two_zone").set(**changes), **{"control": {"tau": (0, 15)}} | options
        )


def test_the_rent_must_exist_and_the_control_must_matter():
    with pytest.raises(jf.JaxfishError, match="no output named rent"):
        jf.policy(model({"x": "a - x"}, a=1), control={"a": (0, 1)})
    with pytest.raises(jf.JaxfishError, match="depend on a"):
        jf.policy(fishery({"x": "-x"}, {"rent": "x"}, a=1), control={"a": (0, 1)})
