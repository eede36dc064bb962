"""Equilibria whose Jacobian decides nothing, and those on a jump of the field."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIGNED, assert_equilibria, awkward, fishery, model, points, words

import jaxfish as jf


@pytest.mark.parametrize(
    ("equations", "states", "regime"),
    [
        ({"x": "-x^3"}, {"x": SIGNED}, "stable"),
        ({"x": "x^3"}, {"x": SIGNED}, "unstable"),
        ({"x": "x^2"}, {"x": SIGNED}, "semi-stable"),
        ({"x": "-abs(x)"}, {"x": SIGNED}, "semi-stable"),
        ({"x": "-sqrt(x)"}, {}, "collapsed"),
        ({"x": "x*(1 - x) - x"}, {}, "collapsed"),
        ({"x": "-(x - 2)^3"}, {}, "stable"),
        # Along the axis these would seem to do the opposite.
        ({"x": "x*y - 0.5*x^3", "y": "x^2 - y"}, {"x": SIGNED, "y": SIGNED}, "unstable"),
        ({"x": "0.5*x^3 - x*y", "y": "x^2 - y"}, {"x": SIGNED, "y": SIGNED}, "stable"),
        # A predator that can just live on its prey, and a fold with a second state.
        ({"x": "x*(1 - x - y)", "y": "y*(x - 1)"}, {}, "stable (y = 0)"),
        ({"x": "x*(1 - x/100) - 25", "y": "x - 3*y"}, {}, "semi-stable"),
        # Each grows alone, but the origin attracts the sector between them.
        ({"x": "x*(x - 3*y)*x/(x + y) - x*y", "y": "y*(y - 3*x)*y/(x + y) - x*y"}, {}, None),
    ],
)
def test_what_the_nonlinear_terms_decide(equations, states, regime):
    result = jf.equilibria(model(equations, states))
    assert words(result.status) == "ok"
    assert words(result.regime) == regime if regime else result.n_equilibria == 1


def test_a_quota_at_the_maximum_yield_is_semi_stable():
    result = jf.equilibria(awkward("quota_at_msy"))
    assert_equilibria(result, [([50], "non-hyperbolic")], rtol=1e-6)
    assert words(result.degeneracy).tolist() == ["semi-stable"]
    assert (words(result.regime), words(result.status)) == ("semi-stable", "ok")


def test_a_ratio_dependent_origin_that_attracts():
    result = jf.equilibria(awkward("extinction_ratio_dependent"))
    assert (words(result.regime), words(result.status)) == ("collapsed", "ok")


@pytest.mark.parametrize("cells", [30, 400])
def test_the_origin_of_a_ratio_dependent_model_over_a_map(cells):
    axes = {"a": np.linspace(0.213, 3, cells), "f": np.linspace(0.307, 2.5, cells)}
    result = jf.scan(awkward("extinction_ratio_dependent"), axes)
    origin = result.isel(equilibrium=0)
    # With s the share of prey, log(x/y)' = 1 + d - a (1 - s) - f s, and x grows at 1 - a (1 - s).
    a, f = np.meshgrid(*axes.values(), indexing="ij")
    share = (a - 1.25) / (a - f)
    between = (a < 1.25) & (f > 1.25)
    draws = np.where(between, a * (1 - share) > 1, a > 1.25)
    expels = np.where(between, ~draws, f < 1.25)
    clear = (abs(a - 1.25) > 0.02) & (abs(f - 1.25) > 0.02) & (abs(a * (1 - share) - 1) > 0.01)
    assert np.all(origin.stable.to_numpy()[clear] == (draws & ~expels)[clear])
    assert np.all((words(origin.degeneracy) == "semi-stable")[clear] == (draws & expels)[clear])


def test_a_threshold_policy_holds_the_stock_at_its_threshold():
    result = jf.equilibria(awkward("threshold_policy"))
    assert_equilibria(result, [([0], "unstable node"), ([40], "sliding")])
    assert (words(result.regime), words(result.status)) == ("stable", "ok")
    axes = {"F": np.linspace(0.011, 1, 150), "L": np.linspace(1.1, 120, 160)}
    result = jf.scan(awkward("threshold_policy"), axes)
    assert np.all(result.n_equilibria == 2)
    assert np.all(words(result.regime) == "stable")
    expected = np.minimum(np.maximum(100 * (1 - 2 * result.F), result.L), 100)
    np.testing.assert_allclose(result.state.max("equilibrium")[..., 0], expected)


def test_the_catch_at_a_sliding_equilibrium_is_the_surplus():
    catch = "F*x*heav(x - 40)"
    system = fishery({"x": f"x*(1 - x/100) - {catch}"}, {"harvest": catch}, F=0.9)
    result = jf.equilibria(system)
    assert result.outputs[points(result)[1][1]].item() == pytest.approx(24)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"x": "heav(x - 2) - 0.5"}, [([2], 0)]),
        ({"x": "1 - 3*heav(x)"}, [([0], 1)]),
        ({"x": "1 - 0.4*heav(x - 1) - 0.9*heav(x - 3)"}, [([3], 1)]),
        ({"x": "2.5 - floor(x)"}, [([3], 1)]),
        ({"x": "2 - x - heav(x - 1)*(x - 1)"}, [([1.5], 1)]),
        ({"x": "0.5 - heav(x - 2)", "y": "(y - x)"}, [([2, 2], 0)]),
        ({"x": "y/3 - 2*heav(x - 2)", "y": "1 - sign(y - 3)*2"}, [([2, 3], 1)]),
        ({"x": "1 - 2*heav(x + y - 3)", "y": "x - 2*y"}, [([2, 1], 1)]),
    ],
)
def test_sliding_equilibria(equations, expected):
    result = jf.equilibria(model(equations))
    state, slots = points(result)
    np.testing.assert_allclose(state, [x for x, _ in expected], atol=1e-12)
    assert result.stable[slots].to_numpy().tolist() == [stable for _, stable in expected]
    assert words(result.status) == "ok"


def test_a_sliding_equilibrium_is_where_a_very_steep_ramp_leads():
    equations = {"x": "x*(1 - x/100 - 0.01*y - heav(x - 30))", "y": "y*(0.02*x - 0.2 - 0.02*y)"}

    def ramp(_, u):
        x, y = u
        fishing = (1 + np.tanh((x - 30) / 1e-5)) / 2
        return [x * (1 - x / 100 - 0.01 * y - fishing), y * (0.02 * x - 0.2 - 0.02 * y)]

    end = solve_ivp(ramp, (0, 200), [50, 5], "Radau", rtol=1e-9).y[:, -1]
    result = jf.equilibria(model(equations))
    np.testing.assert_allclose(result.state[result.stable == 1], [end], rtol=1e-5)
