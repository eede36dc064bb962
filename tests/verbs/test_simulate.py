import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import FISHERIES, GORDON, QUOTA, SIGNED, model, words

import jaxfish as jf

LINEAR = model(
    {"x": "a*x + b*y", "y": "c*x + d*y"}, {"x": SIGNED, "y": SIGNED}, a=0, b=1, c=-1, d=0
)
POWER = model({"x": "a*x^n + b"}, a=1, n=1, b=0)


@pytest.mark.parametrize("name", jf.models())
def test_reference_trajectories(name):
    reference = FISHERIES[name]["trajectory"]
    result = jf.simulate(jf.load_model(name), times=reference["t"], rtol=1e-10, nullclines=False)
    np.testing.assert_allclose(result.state, reference["states"], rtol=2e-8)
    assert words(result.status) == "ok"
    assert result.stiff == (name == "modified_logistic")


def test_a_stock_falls_to_1e_minus_216_and_stays_positive():
    crash = FISHERIES["modified_logistic"]["stiff_cycles"]["stable_but_crashes"]
    result = jf.simulate(jf.load_model("modified_logistic").set(x=10, E=1e6), until=100)
    assert np.log10(result.state.sel(variable="x").min()) == pytest.approx(
        crash["log10_x_min"], abs=1e-3
    )
    assert (result.state > 0).all()
    assert words(result.status) == "ok"


def test_a_state_comes_back_from_below_the_range_of_floating_point():
    dive = model({"x": "x*(s - 50)", "s": "1"}, {"s": 0})  # log x = t^2/2 - 50 t, down to -1250
    x = jf.simulate(dive, times=[20, 30, 50, 100], nullclines=False).state.sel(variable="x")
    np.testing.assert_allclose(x, [1e-300, 1e-300, 1e-300, 1], rtol=1e-6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-2, 2), min_size=4, max_size=4), st.floats(0, 6))
def test_linear_systems_follow_the_matrix_exponential(entries, decades):
    matrix = np.reshape(entries, (2, 2)) - [[10**decades, 0], [0, 0]]
    system = LINEAR.set(**dict(zip("abcd", matrix.ravel(), strict=True)))
    result = jf.simulate(system, times=[0.5, 3], nullclines=False)
    exact = [expm(matrix * t) @ [1, 1] for t in (0.5, 3)]
    np.testing.assert_allclose(result.state, exact, rtol=1e-6, atol=1e-7)


def test_robertsons_stiff_reactions_from_zero():
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    times = [0.4, 40, 4e4, 4e8]

    def field(_, u):
        a, b, c = u
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    exact = solve_ivp(field, (0, 4e8), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-22).y.T
    result = jf.simulate(model(rates, {"b": 0, "c": 0}), times=times)
    np.testing.assert_allclose(result.state, exact, rtol=1e-5)
    assert result.stiff == 1


def test_a_stiff_ring_too_long_to_unroll():
    rates = np.geomspace(1e6, 0.1, 8)
    chain = model({f"x{i}": f"{k}*(x{(i - 1) % 8} - x{i})" for i, k in enumerate(rates)}, {"x7": 5})
    result = jf.simulate(chain, times=[2.0])
    exact = expm(2 * rates[:, None] * (np.roll(np.eye(8), 1, 0) - np.eye(8))) @ [*[1] * 7, 5]
    np.testing.assert_allclose(result.state[0], exact, rtol=1e-6)
    assert result.stiff == 1


def test_one_cell_of_each_fate_spoils_no_other():
    result = jf.simulate(POWER, {"a": [1, -1, -1e9], "n": [2, 1, 0.5]}, times=[0.5, 3])
    final = result.state.isel(time=-1, variable=0)
    assert words(result.status).tolist() == [["diverged", "ok", "ok"], ["ok"] * 3, ["ok"] * 3]
    assert result.reached[0, 0] == pytest.approx(1)
    assert result.state[0, 0, 0, 0] == pytest.approx(2)
    exact = [[np.nan, np.exp(3), 2.5**2], [1 / 4, np.exp(-3), 0], [1 / 3e9, 1e-300, 0]]
    np.testing.assert_allclose(final, exact, rtol=1e-6)


def test_a_quota_exhausts_the_stock_and_says_so():
    result = jf.simulate(QUOTA, {"H": [16, 40]}, until=100)
    assert words(result.status).tolist() == ["ok", "held at bound"]
    np.testing.assert_allclose(result.state.isel(time=-1).squeeze(), [80, 0])
    assert (result.state >= 0).all()


@pytest.mark.parametrize(
    ("values", "final"), [({"n": 0.5}, 0), ({"a": -1, "b": 2}, 2 - 2 * np.exp(-5))]
)
def test_a_state_leaves_zero_only_by_an_inflow(values, final):
    assert jf.simulate(POWER.set(x=0, **values), until=5).state[-1] == pytest.approx(
        final, abs=1e-7
    )


def test_failures_have_no_values():
    undefined = jf.simulate(model({"x": "log(x - 2)"}), until=1)
    slow = jf.simulate(LINEAR, times=[1, 1e4], max_steps=100, nullclines=False)
    assert (words(undefined.status), words(slow.status)) == ("stalled", "too many steps")
    assert undefined.state[1:].isnull().all()
    assert slow.state.notnull().all("variable").to_numpy().tolist() == [True, False]


def test_a_large_grid_of_parameters_and_starts_in_any_order():
    random = np.random.default_rng(0)
    grid = {"r": 10 ** random.uniform(-1, 4, 70), "x": random.uniform(1, 200, 30)}
    times = np.linspace(0, 3, 40)
    result = jf.simulate(GORDON, grid, times=times, outputs=True)
    assert result.state.dims == ("r", "x", "time", "variable")
    r, start = grid["r"][:, None, None], grid["x"][:, None]
    net = r - 0.2
    exact = net / (r / 100 + (net / start - r / 100) * np.exp(-net * times))
    np.testing.assert_allclose(result.state[..., 0], exact, rtol=1e-6)
    np.testing.assert_allclose(result.outputs.sel(output="harvest"), 0.2 * exact, rtol=1e-6)
    assert 0 < result.stiff.sum() < result.stiff.size


def test_the_times_that_are_kept():
    assert jf.simulate(GORDON, until=2).sizes["time"] == 501
    assert jf.simulate(GORDON, {"E": np.linspace(0, 1, 1001)}, until=2).time.values.tolist() == [
        0,
        2,
    ]
    result = jf.simulate(GORDON, until=2, times=[1])
    assert (result.time.values.tolist(), result.reached) == ([1], 2)


def test_nullclines_lie_where_a_rate_is_zero():
    easy = {"r": 4, "k": 1, "alpha": 2, "q": 1, "p": 4, "c": 1, "tau": 1.8, "x": 0.5, "E": 1}
    result = jf.simulate(jf.load_model("modified_logistic").set(**easy), until=30)
    x, effort = result.nullcline[result.nullcline_of == 0].dropna("vertex").T
    np.testing.assert_allclose(effort, 4 * x * (1 - x), atol=1e-2)
    np.testing.assert_allclose(result.nullcline[result.nullcline_of == 1, 0], 1 / 2.2, rtol=1e-9)
    assert result.sizes["rest"] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give the last time"),
        ({"until": 0}, "until must be positive"),
        ({"times": [2, 1]}, "must increase"),
        ({"until": 1, "times": [2]}, "after until"),
        ({"until": 1, "times": 10**9}, "number of times must be from 2"),
        ({"until": 1, "rtol": 0}, "rtol must be from"),
        ({"until": 1, "grid": {"x": [-1, 1]}}, "outside its bounds"),
        ({"until": 1, "times": 10**7, "grid": {"E": range(10**6)}}, "GB of memory"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.simulate(GORDON, **arguments)
