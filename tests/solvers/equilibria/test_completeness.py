"""Maps of awkward models, cell by cell against exact oracles."""

from itertools import product

import jax
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import brentq
from support import assert_equilibria, awkward, fishery, model, notes, points, words

import jaxfish as jf
from jaxfish.solvers.equilibria.multistart import Search

RULES = {"F": np.linspace(0.01, 1, 200), "L": np.linspace(1.1, 95, 200)}


def stable_stock(result):
    assert np.all(words(result.status) == "ok")
    assert np.all(result.n_stable == 1)
    return result.state.where(result.stable == 1).max("equilibrium")


@pytest.mark.parametrize("width", [0.3, 0.1, 0.01, 1e-7])
def test_a_kinked_control_rule(width):
    result = jf.scan(awkward("steep_rule").set(W=width), RULES)
    F, L = np.meshgrid(*RULES.values(), indexing="ij")
    on_ramp = np.minimum((0.5 + F * L / width) / (0.005 + F / width), 100)
    expected = np.where(on_ramp > L + width, 100 * (1 - F / 0.5), on_ramp)
    np.testing.assert_allclose(stable_stock(result)[..., 0], expected, rtol=1e-9)


@pytest.mark.parametrize("width", [0.1, 0.01])
def test_a_smooth_control_rule(width):
    result = jf.scan(awkward("smooth_rule").set(W=width), RULES)
    x = stable_stock(result).squeeze()
    growth = 0.5 * (1 - x / 100) - result.F * (1 + np.tanh((x - result.L) / width)) / 2
    np.testing.assert_allclose(growth, 0, atol=1e-9)


@pytest.mark.parametrize(
    "rule",
    ["1/(1 + exp((L - x)/0.01))", "exp(90*(x - L))/(1 + exp(90*(x - L)))", "x^120/(L^120 + x^120)"],
)
def test_control_rules_whose_terms_overflow(rule):
    system = model({"x": f"0.5*x*(1 - x/100) - F*x*{rule}"}, {"x": 50}, F=1, L=1)
    result = jf.scan(system, {"F": np.linspace(0.01, 1, 50), "L": np.linspace(5, 95, 50)})
    expected = np.maximum(100 * (1 - 2 * result.F), result.L)
    np.testing.assert_allclose(stable_stock(result).squeeze(), expected, rtol=0.04)
    assert np.all(result.abscissa.isel(equilibrium=0) == 0.5)


def test_a_control_rule_at_single_points():
    for L in range(5, 96, 4):
        result = jf.equilibria(awkward("steep_rule").set(L=L))
        assert stable_stock(result).item() == pytest.approx((0.5 + 7 * L) / 7.005)


@pytest.mark.parametrize("ramp", ["min(1, max(0, 0.5 + ({})/W))", "(1 + tanh(2*({})/W))/2"])
@pytest.mark.parametrize("measure", ["x", "x + 2*y", "x*y"])
def test_a_control_rule_on_a_prey_and_its_predator(ramp, measure):
    fishing = ramp.format(f"{measure} - L")
    equations = {"x": f"x*(1 - x/100 - 0.01*y - F*{fishing})", "y": "y*(0.2 + 0.01*x - 0.1*y)"}
    axes = {"F": np.linspace(0.9, 2, 60), "L": np.linspace(30, 60, 70)}
    result = jf.scan(model(equations, {"x": 50}, F=1, L=40, W=1e-3), axes)
    x, y = stable_stock(result).transpose("variable", ...).to_numpy()
    np.testing.assert_allclose(y, 2 + x / 10)
    level = {"x": x, "x + 2*y": x + 2 * y, "x*y": x * y}[measure]
    assert np.all(abs(level - axes["L"]) < 3e-3)


def test_two_stocks_on_their_ramps_at_once():
    equations = {
        "x": "x*(1 - x/100 - 0.002*y - 1.5*min(1, max(0, (x - L)/0.01)))",
        "y": "y*(0.5 - y/80 - 0.001*x - 0.9*min(1, max(0, (y - M)/0.001)))",
    }
    axes = {"L": np.linspace(5, 80, 60), "M": np.linspace(2, 25, 60)}
    result = jf.scan(model(equations, {"x": 50, "y": 20}, L=1, M=1), axes)
    x, y = stable_stock(result).transpose("variable", ...)
    assert np.all((x > result.L) & (x < result.L + 0.01) & (y > result.M) & (y < result.M + 0.001))
    assert np.all(result.n_equilibria == 4)


def test_a_saddle_on_a_ramp():
    equations = {"x": "0.1 + 1/(1 + exp((1 - x - 0.1*y)/W)) * 2 - x", "y": "x - y"}
    result = jf.scan(model(equations, W=1), {"W": np.geomspace(1e-6, 1e-2, 3000)})
    assert np.all(result.n_equilibria == 3)
    assert np.all(words(result.regime) == "bistable")


def test_a_cell_whose_indices_do_not_add_up_is_flagged(monkeypatch):
    descend = Search.descend

    def blind_to_coexistence(self, *arguments):
        found = descend(self, *arguments)
        return found._replace(roots=found.roots.pick(np.any(found.roots.state == 0, axis=0)))

    monkeypatch.setattr(Search, "descend", blind_to_coexistence)
    equations = {"x": "x*(1 - x/K) - 3*x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}
    result = jf.scan(model(equations, K=1), {"K": np.linspace(0.2, 4, 5000)})
    assert np.array_equal(words(result.status), np.where(result.K > 1, "incomplete", "ok"))


def test_a_flow_that_escapes_in_a_narrow_cone_is_no_contradiction():
    mutualists = model({"x": "x*(1 - x + a*y)", "y": "y*(1 - y + 0.01*x)"}, a=1)
    result = jf.scan(mutualists, {"a": np.geomspace(50.5, 400, 300)})
    assert np.all(words(result.status) == "ok")
    assert np.array_equal(result.n_equilibria, 3 + (result.a < 100))


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_band_and_a_small_island_wherever_they_lie(seed):
    shift = np.random.default_rng(seed).uniform(-2, 2, 2) * bool(seed)
    T, S = np.linspace(0, 30, 200) + shift[:, None]
    band = jf.scan(awkward("window"), {"T": T, "m": np.linspace(0.01, 0.3, 200)})
    exists = np.maximum(0, 1 - ((band["T"] - 14) / 0.35) ** 2) > 4 * band.m
    assert np.array_equal(words(band.regime), np.where(exists, "bistable", "collapsed"))
    island = jf.scan(awkward("islet"), {"T": T, "S": S})
    exists = np.exp(-((island["T"] - 17.1) ** 2 + (island.S - 19.6) ** 2) / 0.0625) > 0.4
    assert np.array_equal(words(island.regime), np.where(exists, "bistable", "collapsed"))


def test_the_last_cell_of_a_wedge():
    axes = {"A": np.linspace(0.1, 0.8, 100), "d": np.linspace(0.001, 0.1, 100)}
    result = jf.scan(awkward("three_patches"), axes)

    def count(A, d):
        upstream = [0.0]
        for K in (1, 1.1, 1.2):
            cubics = [np.roots([-1 / K, 1 + A / K, -A - d, 0.002 + d * x]) for x in upstream]
            upstream = [z.real for roots in cubics for z in roots if z.imag == 0 and z.real > 0]
        return len(upstream)

    expected = [count(A, d) for A, d in product(*axes.values())]
    np.testing.assert_array_equal(result.n_equilibria.to_numpy().ravel(), expected)


@pytest.mark.parametrize("everywhere", [False, True])
def test_initial_values_a_million_times_too_large(everywhere):
    axes = {"b1": np.linspace(0.5, 12, 80), "d2": np.linspace(0.001, 0.045, 80)}
    result = jf.scan(awkward("large_hint"), axes, search_every_cell=everywhere)

    def count(b1, d2):
        roots = Polynomial([1 - 5 * d2 / (0.1 - 2 * d2), b1 - 1, -b1]).roots()
        chains = sum(
            x.imag == 0 and x.real > 0 and 5 * x.real > 0.4 * (1 + b1 * x.real) for x in roots
        )
        return 2 + (0 < 0.4 / (5 - 0.4 * b1) < 1) + chains

    expected = [count(*cell) for cell in product(*axes.values())]
    np.testing.assert_array_equal(result.n_equilibria.to_numpy().ravel(), expected)


def test_a_shared_huge_term_makes_no_root():
    result = jf.equilibria(awkward("phantom_minimal"))
    x = brentq(lambda x: (1 - x) * np.exp(x) - x, 0, 1, xtol=1e-14)
    assert_equilibria(result, [([x, x], "stable node")])
    assert words(result.status) == "ok"


def test_a_reactor_has_no_false_roots():
    result = jf.scan(awkward("phantom_reactor"), {"Da": np.linspace(0.13, 0.16, 1000)})
    assert np.bincount(result.n_equilibria).tolist() == [0, 980, 0, 20]
    regimes = dict(zip(*np.unique(words(result.regime), return_counts=True), strict=True))
    assert regimes == {"stable": 966, "unstable": 23, "bistable": 11}
    axes = {"Da": np.linspace(0.13, 0.16, 100), "B": np.linspace(6, 8, 100)}
    result = jf.scan(awkward("phantom_reactor"), axes)
    x = np.linspace(0, 1, 4001)[:, None]
    balance = [Da * (1 - x) * np.exp(axes["B"] * x / 1.74) - x for Da in axes["Da"]]
    np.testing.assert_array_equal(
        result.n_equilibria, np.diff(np.array(balance) > 0, axis=1).sum(1)
    )
    assert np.all(words(result.status) == "ok")


def test_roots_that_crowd_without_end_are_refused():
    with pytest.raises(jf.JaxfishError, match="more than 1,000 equilibria"):
        jf.scan(model({"x": "sin(a/x)"}, a=1), {"a": np.linspace(1, 2, 5000)})


STEPS = {
    "steep": "tanh((v - {root})/w)",
    "kinked": "min(1, max(-1, (v - {root})/w))",
    "gentle": "(v - {root})/(1 + v)",
}


@pytest.mark.parametrize("shape", STEPS)
@pytest.mark.parametrize("order", ["xy", "yx"])
def test_random_models_with_known_roots_in_any_units_and_order(shape, order):
    """v is x in its natural unit. The roots are v = a, b, c, with y following v."""
    factors = "*".join(STEPS[shape].format(root=root) for root in "abc")
    rates = {"x": f"pace*ux*(0.3*(y/uy - v) - {factors})", "y": "pace*uy*(v - y/uy)"}
    equations = {name: rates[name].replace("v", "(x/ux)") for name in order}
    system = model(equations, a=1, b=1, c=1, w=1, ux=1, uy=1, pace=1)
    random = np.random.default_rng(len(shape))
    for _ in range(12):
        roots = np.cumsum(random.uniform(0.3, 2, 3))
        ux, uy, pace = 10 ** random.uniform(-6, 6, 3)
        values = dict(zip("abc", roots, strict=True), w=10 ** random.uniform(-5, -1))
        hints = {"x": ux * 10 ** random.uniform(-1, 1), "y": uy * 10 ** random.uniform(-1, 1)}
        result = jf.equilibria(system.set(**values, **hints, ux=ux, uy=uy, pace=pace))
        state, slots = points(result.sel(variable=["x", "y"]))
        np.testing.assert_allclose(state, np.outer(roots, [ux, uy]), rtol=1e-8)
        assert result.stable[slots].to_numpy().tolist() == [1, 0, 1]
        assert words(result.status) == "ok"


def test_random_symmetric_switches():
    toggle = awkward("pitchfork_toggle")
    random = np.random.default_rng(0)
    axes = {"a": random.uniform(0.5, 9, 70), "b": random.uniform(0.5, 2, 70)}
    result = jf.scan(toggle, axes)
    ratio = result.a / result.b
    np.testing.assert_array_equal(result.n_equilibria, np.where(ratio > 2, 3, 1))
    x, y = result.state.where((result.stable == 1) & (ratio > 2)).transpose("variable", ...)
    assert abs(x * y - 1).max() < 1e-8
    assert abs(x + y - ratio).max() < 1e-8


@pytest.mark.parametrize("middle", [7.3, 14.1, 22.9])
def test_a_steep_rule_that_acts_only_in_a_thin_band(middle):
    rule = "max(0, 1 - ((T - middle)/0.3)^2)*min(1, max(0, (x - L)/0.05))"
    system = model({"x": f"0.5*x*(1 - x/100) - 0.9*{rule}*x"}, {"x": 50}, L=20, T=0, middle=middle)
    result = jf.scan(system, {"T": np.linspace(0, 30, 200), "L": np.linspace(10, 90, 60)})
    assert (words(result.regime) == "stable").all()
    assert (result.n_equilibria == 2).all()


def fishery_under(rule):
    outputs = {"harvest": f"0.7*{rule}*x", "rent": f"0.7*{rule}*(2*x - 30)"}
    return fishery({"x": f"0.5*x*(1 - x/100) - 0.7*{rule}*x"}, outputs, {"x": 50}, L=40)


@pytest.mark.parametrize(
    "rule", ["min(1, max(0, 100*(x - L)))", "(1 + tanh(50*(x - L - L^2/2000)))/2"]
)
def test_the_best_limit_of_a_steep_rule(rule):
    """The limit fixes the stock, so the optima are those of the logistic surplus."""
    result = jf.economics(fishery_under(rule), control={"L": (1, 90)})
    stocks = result.state.sel(point=["bionomic", "msy", "mey"], variable="x")
    np.testing.assert_allclose(stocks, [15, 50, 57.5], rtol=1e-7)
    with jax.enable_x64(True):
        rest = jax.vmap(lambda limit: jf.steady_state(fishery_under(rule), {"L": limit}))
        limits = np.linspace(5, 90, 18)
        found = jax.tree.map(np.asarray, rest(limits))
    np.testing.assert_allclose(found["x"], limits, rtol=0.05)
    np.testing.assert_allclose(found["harvest"], 0.5 * found["x"] * (1 - found["x"] / 100))


def test_economics_says_that_it_leaves_out_sliding_steady_states():
    result = jf.economics(fishery_under("heav(x - L)"), control={"L": (1, 99)})
    assert words(result.status) == "sliding"
    assert "are left out" in notes(result)
    assert "does not exist" not in notes(result)
