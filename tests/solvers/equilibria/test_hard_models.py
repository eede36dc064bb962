"""Equilibria that are hard to find, or easy to misname."""

import math
from itertools import product

import jax.numpy as jnp
import numpy as np
import pytest
from support import SIGNED, assert_equilibria, model, points, words

import jaxfish as jf

SINK, SOURCE, FLAT = "stable node", "unstable node", "non-hyperbolic"


@pytest.mark.parametrize(
    ("equation", "state", "expected"),
    [
        ("-(x - 1e-3)*(x - 1)*(x - 1e9)", 1.0, {1e-3: SINK, 1: SOURCE, 1e9: SINK}),
        ("x*(x/1e-7 - 1)*(1 - x/3e-7)", 1e3, {0: SINK, 1e-7: SOURCE, 3e-7: SINK}),
        ("x*(x/4e9 - 1)*(1 - x/5e9)", 0.0, {0: SINK, 4e9: SOURCE, 5e9: SINK}),
        ("1e-20 - x", 1.0, {1e-20: SINK}),
        ("-(x - 5)*(x - 5.001)*(x - 5.002)", 1.0, {5: SINK, 5.001: SOURCE, 5.002: SINK}),
        ("0.1 + 2*x^80/(1 + x^80) - x", 1.0, None),
        ("(x - 1)^2", 3.0, {1: FLAT}),
        ("x^2 - 2*x + 1", 3.0, {1: FLAT}),
        ("-(x - 2)^3", 3.0, {2: FLAT}),
        ("-x^3", SIGNED, {0: FLAT}),
        ("x^2 + 1e-9", SIGNED, {}),
        ("x*exp(-x)", 1.0, {0: SOURCE}),
        ("x/(1 + x) - 1", 1.0, {}),
        ("1/(x - 2)", 1.0, {}),
        ("0.5 - heav(x - 2)", 1.0, {2: "sliding"}),
        ("x*(1 - x)", {"initial": 0.5, "max": 1}, {0: SOURCE, 1: SINK}),
        ("x*(1 - x)", {"initial": 0.5, "min": 0.1, "max": 0.9}, {}),
        ("-4 - x", {"initial": -9, "min": -100, "max": -1}, {-4: SINK}),
        ("x*(1 - x^0.3)", 1.0, {0: SOURCE, 1: SINK}),
        ("x^0.5*(1 - x)", 1.0, {0: "singular", 1: SINK}),
        ("x*log(7/x)", 1.0, {0: "singular", 7: SINK}),
        ("-abs(x)", SIGNED, {0: "singular"}),
        ("-cbrt(x)", SIGNED, {0: "singular"}),
        ("2*max(x, 0) - 1.5*x - x^2", 1.0, {0: SOURCE, 0.5: SINK}),
        ("0.5 - sqrt(1 - x)", {"initial": 0.5, "max": 1}, {0.75: SOURCE}),
        ("0.01 + sqrt(1 - x)", {"initial": 0.5, "max": 1}, {}),
        ("sqrt(1 - x)", {"initial": 0.5, "max": 1}, {1: "singular"}),
        ("1 + cbrt(x)", SIGNED, {-1: SOURCE}),
        ("1.0000000001 - x", {"initial": 0.5, "max": 1}, {}),
        ("exp(x) - 2*exp(x/2)", 700.0, {2 * math.log(2): SOURCE}),
        ("1 - cos(x)", {"initial": 1, "max": 100}, {2 * math.pi * k: FLAT for k in range(16)}),
        ("atan(3 - x)", 1.0, {3: SINK}),
    ],
)
def test_one_state(equation, state, expected):
    result = jf.equilibria(model({"x": equation}, {"x": state}))
    if expected is None:  # a switch, whose threshold has a narrow basin
        assert words(result.kind)[points(result)[1]].tolist() == [SINK, SOURCE, SINK]
    else:
        assert_equilibria(result, [([x], kind) for x, kind in expected.items()], rtol=1e-6)


def test_many_roots_in_one_face():
    result = jf.equilibria(model({"x": "sin(x)"}, {"x": {"initial": 1, "max": 300}}))
    assert_equilibria(result, [([k * math.pi], [SOURCE, SINK][k % 2]) for k in range(96)])


def test_too_many_roots_are_refused():
    with pytest.raises(jf.JaxfishError, match="more than 1,000 equilibria"):
        jf.equilibria(model({"x": "sin(x)"}, {"x": {"initial": 1, "max": 1e5}}))


def test_four_bistable_patches_have_81_equilibria():
    names = "abcd"
    equations = {
        u: f"{u}*({u} - 0.3)*(1 - {u}) + 1e-3*({v} - {u})"
        for u, v in zip(names, "bcda", strict=True)
    }
    result = jf.equilibria(model(equations))
    found = {tuple(row) for row in np.round(result.state.to_numpy() / 0.34).astype(int).tolist()}
    assert found == set(product([0, 1, 3], repeat=4))
    assert (result.n_equilibria, result.n_stable) == (81, 16)


def test_a_centre_is_not_stable():
    lotka = model({"x": "x*(a - y)", "y": "y*(0.3*x - 0.7)"}, a=1.1)
    result = jf.scan(lotka, {"a": np.linspace(0.1, 9, 5000)})
    centre = result.isel(equilibrium=-1)
    assert set(words(centre.degeneracy)) == {"centre"}
    assert centre.stable.isnull().all()
    assert set(words(result.regime)) == set(words(result.status)) == {"undecided"}


@pytest.mark.parametrize(
    ("equations", "states", "on_line"),
    [
        ({"x": "x*(1 - x - y)", "y": "3*y*(1 - x - y)"}, {}, lambda x, y: x + y - 1),
        ({"x": "0.3*y - 0.7*x", "y": "0.7*x - 0.3*y"}, {}, lambda x, y: 0.3 * y - 0.7 * x),
        ({"x": "-2*x*y", "y": "2*x*y - y"}, {}, lambda x, y: y),
        ({"x": "1 - x", "y": "0"}, {}, lambda x, y: x - 1),
        (
            {"x": "x*(1 - x^2 - y^2)", "y": "y*(1 - x^2 - y^2)"},
            {"x": SIGNED, "y": SIGNED},
            lambda x, y: x * x + y * y - 1,
        ),
    ],
)
def test_a_line_of_equilibria_is_one_point_and_never_stable(equations, states, on_line):
    system = model(equations, states, unused=1)
    axes = {"unused": np.linspace(0, 1, 3000)}
    for result in jf.equilibria(system, conserved=False), jf.scan(system, axes, conserved=False):
        line = result.isel(
            equilibrium=(words(result.degeneracy) == "line of equilibria")
            .reshape(-1, result.sizes["equilibrium"])
            .all(0)
        )
        assert line.sizes["equilibrium"] == 1
        np.testing.assert_allclose(on_line(*line.state.to_numpy().T), 0, atol=1e-9)
        assert result.sizes["equilibrium"] <= 4
        assert not result.n_stable.any()
        assert np.all(words(result.status) == "non-isolated")


def test_a_line_in_one_cell_leaves_its_neighbours_alone():
    rivals = model({"x": "x*(1 - x - a*y)", "y": "y*(1 - y - a*x)"}, a=1)
    a = np.arange(1, 8192) / 4096
    result = jf.scan(rivals, {"a": a})
    expected = np.select([a < 1, a > 1], ["stable", "bistable"], "line of equilibria")
    assert np.array_equal(words(result.regime), expected)
    assert np.array_equal(words(result.status) == "ok", a != 1)


def test_a_root_on_a_wall_that_the_flow_crosses():
    result = jf.equilibria(model({"x": "y - 1", "y": "1 - y - x"}, {"y": 3.0}))
    assert_equilibria(result, [([0, 1], "stable focus")])


def test_a_singular_point_that_no_test_decides_leaves_the_cell_undecided():
    kinked = model({"x": "y - abs(x)/2", "y": "-x - y"}, dict.fromkeys("xy", SIGNED))
    assert words(jf.equilibria(kinked).status) == "undecided"


def test_parameters_that_break_the_equations_are_failures():
    result = jf.scan(model({"x": "x*(1 - x/sqrt(K))"}, K=1), {"K": np.arange(-2000, 2001)})
    assert np.array_equal(words(result.status), np.where(result.K > 0, "ok", "invalid"))
    assert np.array_equal(words(result.regime), np.where(result.K > 0, "stable", "undecided"))


def test_exactly_at_a_fold_and_at_a_pitchfork():
    result = jf.scan(
        model({"x": "0.5*x*(1 - x/1000) - H"}, {"x": 800}, H=1), {"H": [124, 125, 126]}
    )
    assert result.n_equilibria.to_numpy().tolist() == [2, 1, 0]
    assert words(result.regime).tolist() == ["stable", "semi-stable", "no equilibrium"]
    result = jf.scan(model({"x": "a*x - x^3"}, {"x": SIGNED}, a=1), {"a": [-1e-9, 0, 1e-9]})
    assert words(result.regime).tolist() == ["stable", "stable", "bistable"]


@pytest.mark.parametrize("background", ["1", "(9 - x)"])
@pytest.mark.parametrize("radius", [0.2, 0.011, 0.0031])
def test_an_island_smaller_than_the_searched_subgrid(radius, background):
    equation = f"(R^2 - (a - 0.4171)^2 - (b - 0.6313)^2 - (x - 2)^2)*{background}"
    axis = np.linspace(0, 1, 360)
    result = jf.scan(model({"x": equation}, a=0, b=0, R=radius), {"a": axis, "b": axis})
    inside = (result.a - 0.4171) ** 2 + (result.b - 0.6313) ** 2 < radius**2
    assert inside.any()
    np.testing.assert_array_equal(result.n_equilibria, 2 * inside + (background != "1"))


def test_a_window_of_coexistence_narrower_than_a_cell():
    rivals = model({"x": "x*(a - x - 0.9999*y)", "y": "y*(b - y - 0.9999*x)"}, a=1, b=1)
    result = jf.scan(rivals, {"a": np.linspace(1, 2, 331), "b": np.linspace(1.01, 2.1, 347)})
    both = (result.a > 0.9999 * result.b) & (result.b > 0.9999 * result.a)
    assert 0 < both.sum() < 100
    np.testing.assert_array_equal(result.n_equilibria, 3 + both)


def test_states_of_very_different_sizes_with_no_hint():
    equations = {"x": "x*(1 - x/3e9) - 1e12*x*y/(1e9 + x)", "y": "0.8*x*y/(1e9 + x) - 0.5*y"}
    expected = [([0, 0], "saddle"), ([3e9, 0], "saddle"), ([5e9 / 3, 32e-3 / 27], "stable focus")]
    assert_equilibria(jf.equilibria(model(equations)), expected)


@pytest.mark.parametrize("n", [5, 6, 8])
def test_random_communities_written_with_arrays(n):
    random, names = np.random.default_rng(n), [f"u{i}" for i in range(n)]
    units = 10 ** random.uniform(-3, 6, n)
    crowding = (np.eye(n) + random.uniform(-0.3, 0.9, (n, n))) / units
    growth = random.uniform(0.5, 2, n)

    def field(u, _):
        stock = jnp.array(list(u))
        return dict(zip(names, stock * (growth - crowding @ stock), strict=True))

    expected = {}
    for present in map(np.array, product([False, True], repeat=n)):
        state = np.zeros(n)
        state[present] = np.linalg.solve(crowding[np.ix_(present, present)], growth[present])
        jacobian = np.diag(growth - crowding @ state) - state[:, None] * crowding
        if (state[present] > 0).all():
            expected[tuple(present)] = (*state, np.linalg.eigvals(jacobian).real.max())
    result = jf.equilibria(jf.Model(field, dict.fromkeys(names, 1.0)), progress=False)
    assert result.n_equilibria == len(expected)
    for state, abscissa in zip(result.state.to_numpy(), result.abscissa.to_numpy(), strict=True):
        np.testing.assert_allclose([*state, abscissa], expected[tuple(state > 0)], rtol=1e-8)


def test_thirty_coupled_patches():
    n = 30
    equations = {
        f"x{i}": f"x{i}*(r - x{i}/10) + 0.3*(x{(i - 1) % n} + x{(i + 1) % n} - 2*x{i})"
        for i in range(n)
    }
    result = jf.scan(model(equations, r=1), {"r": [-0.5, 0.4, 2]}, progress=False)
    assert words(result.regime).tolist() == ["collapsed", "stable", "stable"]
    assert result.n_equilibria.to_numpy().tolist() == [1, 2, 2]
    np.testing.assert_allclose(result.state[1:, 1], [[4] * n, [20] * n])
    np.testing.assert_allclose(result.abscissa[1:], [[0.4, -0.4], [2, -2]])


def test_a_food_chain_has_few_faces_that_matter():
    n = 14
    eaten = [f"- x{i + 1}" for i in range(n - 1)] + [""]
    food = ["1"] + [f"x{i} - 1e-7" for i in range(n - 1)]
    chain = model({f"x{i}": f"x{i}*({food[i]} - x{i} {eaten[i]})" for i in range(n)})
    result = jf.equilibria(chain, progress=False)
    assert sorted((result.state > 0).sum("variable").to_numpy()) == list(range(n + 1))
    assert (words(result.regime), words(result.status)) == ("stable", "ok")


def test_too_many_faces_are_reported():
    result = jf.equilibria(model({f"x{i}": f"x{i}*(1 - x{i})" for i in range(13)}), progress=False)
    assert (words(result.regime), words(result.status)) == ("undecided", "incomplete")
    assert result.n_stable == 1


def test_a_line_of_equilibria_that_have_no_jacobian():
    # The predator's own growth just balances its catch, so any number of them rest without prey.
    result = jf.equilibria(jf.load_model("gompertz_reserve").set(E=6.666666666666666))
    assert words(result.status) == "non-isolated"
    assert result.n_equilibria < 6
