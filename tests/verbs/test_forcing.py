"""Models that read the time."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfish as jf

PULSED = jf.Model(
    lambda u, p: {"x": p.a * jnp.cos(u.t) + jnp.where(abs(u.t - 70) < 0.1, p.b, 0.0) - p.k * u.x},
    {"x": {"initial": 0, "min": -np.inf}},
    {"a": 1, "b": 0, "k": 1},
    outputs={"year": lambda u, p: u.t / 365},
)


def test_seasonal_forcing():
    result = jf.simulate(PULSED, until=10, times=21, outputs=True)
    t = result.time.to_numpy()
    exact = (np.cos(t) + np.sin(t) - np.exp(-t)) / 2
    np.testing.assert_allclose(result.state.squeeze("variable"), exact, atol=1e-8)
    np.testing.assert_allclose(result.outputs.squeeze("output"), t / 365)


def test_a_short_pulse_is_not_stepped_over():
    result = jf.simulate(PULSED.set(a=0, b=5, k=0), until=100, times=2)
    assert result.state[-1].item() == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("verb", [jf.equilibria, jf.scan, jf.attractors, jf.noise, jf.steady_state])
def test_other_verbs_say_why_not(verb):
    with pytest.raises(jf.JaxfishError, match="depend on the time"):
        verb(PULSED)


def test_an_output_of_the_time_leaves_a_model_autonomous():
    outputs = {"late": lambda u, p: jnp.where(u.t > 1, 1.0, 0.0), "twice": lambda u, p: 2 * u.x}
    model = jf.Model(lambda u, p: {"x": 3 - u.x}, {"x": 1}, outputs=outputs)
    np.testing.assert_array_equal(jf.equilibria(model).outputs, [[np.nan, 6]])
