"""The pure functions, under a user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import GORDON, QUOTA, model

import jaxfish as jf

pytestmark = pytest.mark.usefixtures("x64")


def differences(function, point, step=1e-4):
    moves = step * np.diag(abs(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * m.sum()) for m in moves])


def value_by_scipy(efforts, start=80.0, discount=0.1, until=10.0):
    def rates(t, u, effort):
        growth, rent = u[0] * (1 - u[0] / 100 - 0.1 * effort), (0.5 * u[0] - 10) * effort
        return growth, np.exp(-discount * t) * rent

    u, edges = [start, 0], np.linspace(0, until, len(efforts) + 1)
    for k, effort in enumerate(efforts):
        u = solve_ivp(rates, edges[k : k + 2], u, "DOP853", args=(effort,), rtol=1e-12).y[:, -1]
    return u[1]


def test_steady_states_and_their_slopes_match_closed_forms():
    def stock(tau):
        return jf.steady_state(jf.load_model("two_zone"), {"tau": tau})["x"]

    taxes = jnp.array([-5, 10, 14, 14.5, 14.9])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(stock)))(taxes)
    np.testing.assert_allclose(values[:-1], 15 / (15 - taxes[:-1]), rtol=1e-12)
    np.testing.assert_allclose(slopes, [*(15 / (15 - taxes[:-1]) ** 2), 0], rtol=1e-10, atol=1e-12)


def test_the_margin_matches_lapack_and_differences():
    system, names = jf.load_model("two_zone"), ("tau", "r1", "mu")

    def by_search(point):
        found = jf.equilibria(system.set(**dict(zip(names, point, strict=True))))
        return -float(found.abscissa.min())

    point = np.array([13.0, 7.0, 0.08])
    margin = jax.value_and_grad(
        lambda x: jf.stability_margin(system, dict(zip(names, x, strict=True)))
    )
    value, slope = jax.jit(margin)(point)
    assert value == pytest.approx(by_search(point), rel=1e-10)
    np.testing.assert_allclose(slope, differences(by_search, point, 1e-6), rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [lambda v: jf.steady_state(QUOTA, v)["harvest"], lambda v: jf.stability_margin(QUOTA, v)],
)
def test_no_steady_state_gives_nan_and_no_zero_gradient(function):
    values, slopes = jax.vmap(jax.value_and_grad(lambda H: function({"H": H})))(
        jnp.array([16.0, 26])
    )
    assert np.isfinite([values[0], slopes[0]]).all()
    assert np.isnan([values[1], slopes[1]]).all()


def test_steady_states_have_second_derivatives():
    curvature = jax.hessian(lambda H: jf.steady_state(QUOTA, {"H": H})["x"])(16.0)
    assert curvature == pytest.approx(-2500 / 900**1.5)  # x = 50 + sqrt(2500 - 100 H)


def test_the_stable_state_nearest_the_start_is_chosen():
    wells = model({"x": "-(x - 1)*(x - 2)*(x - 9)"})
    found = jax.vmap(lambda x: jf.steady_state(wells, {"x": x})["x"])(jnp.array([0.5, 20]))
    np.testing.assert_allclose(found, [1, 9])


def test_a_schedule_matches_scipy_in_value_and_gradient():
    def value(point):
        values = {"E": point[2:], "x": point[0]}
        return jf.present_value(GORDON, values, discount=point[1], until=10)

    def exact(point):
        return value_by_scipy(point[2:], *point[:2])

    points = np.array([[80, 0.1, 2, 2, 2, 2, 2, 2, 2, 2], [30, 0.3, 1, 7, 3, 0.5, 9, 2, 4, 6]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(points)
    np.testing.assert_allclose(values, [exact(p) for p in points], rtol=1e-7)
    np.testing.assert_allclose(slopes, [differences(exact, p) for p in points], rtol=1e-5)


def test_trajectories_have_slopes_at_rest_when_stiff_and_at_zero():
    def path(r, effort, start):
        return jf.trajectory(GORDON, {"r": r, "E": effort, "x": start}, times=[3.0, 1.0])["x"]

    def exact(r, effort, start):
        net, t = r - 0.1 * effort, jnp.array([3.0, 1.0])
        return net * start / (r / 100 * start + (net - r / 100 * start) * jnp.exp(-net * t))

    cases = jnp.array([[1, 2, 80], [1, 2, 10], [1e6, 2, 10], [1, 2, 0], [1, 2000, 10]]).T
    ours, theirs = (jax.jit(jax.vmap(jax.jacrev(f, (0, 1, 2))))(*cases) for f in (path, exact))
    np.testing.assert_allclose(np.array(ours)[:, :4], np.array(theirs)[:, :4], rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(ours[1][4], -0.1 * np.array([3, 1]) * exact(1, 2000, 10), rtol=1e-3)


def test_a_failed_trajectory_has_no_value_and_no_gradient():
    def final(H, start):
        return jf.trajectory(QUOTA, {"H": H, "x": start}, times=[20.0])["x"][0]

    values, slopes = jax.vmap(jax.value_and_grad(final))(
        jnp.array([10.0, 60, 10]), jnp.array([80.0, 80, -1])
    )
    assert np.isnan([values, slopes]).tolist() == [[False, True, True]] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.steady_state(GORDON, {"e": 1}), "did you mean 'E'"),
        (lambda: jf.steady_state(GORDON, {"E": [1, 2]}), "use jax.vmap"),
        (lambda: jf.trajectory(GORDON, {"E": [1, 2], "c": [1, 2, 3]}, times=[1]), "equally long"),
        (lambda: jf.present_value(model({"x": "-x"}), discount=0, until=1), "no output named rent"),
        (
            lambda: jax.grad(lambda T: jf.present_value(GORDON, discount=0, until=T))(1.0),
            "its times",
        ),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(jf.JaxfishError, match=message):
        call()


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(jf.JaxfishError, match="jax_enable_x64"):
        jf.steady_state(GORDON)
