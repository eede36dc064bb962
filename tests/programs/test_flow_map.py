import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from jaxfish.numerics.complex_pairs import on_unit_circle
from jaxfish.numerics.ode.extrapolation import EXACT, Extrapolation
from jaxfish.programs.flow_map import flow_map


def test_the_unit_circle(x64):
    angles = np.random.default_rng(0).uniform(-50, 50, 1000)
    point = on_unit_circle(jnp.asarray(angles))
    np.testing.assert_allclose(point.re + 1j * point.im, np.exp(1j * angles), atol=1e-14)


def pulse_and_threshold(state, parameters):
    """Stocked while a sine is high, in a window that no step would sample; fished above 1."""
    (x, t), (level,) = state, parameters
    return [0.5 + 40 * (jnp.sin(2 * jnp.pi * (t % 1.0)) > level) - 0.3 * x * (x > 1)]


def by_scipy(x, level):
    opens = np.arcsin(level) / (2 * np.pi)
    x += 0.5 * opens
    span = 0.5 - 2 * opens - (1 - x) / 40.5  # it passes 1 within the pulse
    for rate, length, start in ((40.5, span, 1.0), (0.5, 0.5 + opens, None)):
        path = solve_ivp(
            lambda _, x, rate=rate: rate - 0.3 * x, (0, length), [start or x], rtol=1e-13, atol=0
        )
        x = path.y[0, -1]
    return x


def test_switches_in_time_and_in_the_state_are_met_exactly_and_move_the_derivatives(x64):
    scheme, point = Extrapolation(pulse_and_threshold, (0.0,), 1, EXACT), np.array([0.7, 0.999])
    value, slopes = jax.jit(jax.value_and_grad(lambda y: flow_map(scheme, [*y, 0, 1, 1])[0]))(point)
    differences = [(by_scipy(*point + d) - by_scipy(*point - d)) / 2e-7 for d in 1e-7 * np.eye(2)]
    np.testing.assert_allclose(value, by_scipy(*point), rtol=1e-11)
    np.testing.assert_allclose(slopes, differences, rtol=1e-6)
