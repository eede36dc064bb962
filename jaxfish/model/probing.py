"""What a model's field does at some points, for files that do not say."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxfish.model.model import Model

# Random states, each up to this many decades from its scale, since the units are unknown.
_SAMPLES, _DECADES = 8192, 6
# As in `numerics/linearisation.py`, which this layer may not import.
_ALMOST_ZERO, _VANISHING_RATE = 1e-140, 1e-25


def is_finite_at_start(model: Model) -> bool:
    clocked = model._with_clock()
    start = np.array([*clocked.states.values()])[:, None].repeat(_SAMPLES, axis=1)
    return bool(np.isfinite(_values(clocked, start)).all())


def keeps_to_orthant(model: Model) -> bool:
    """Whether the start is not negative, and no state falls from zero at any point tried."""
    if min(model.states.values()) < 0:
        return False
    clocked, n, random = model._with_clock(), len(model.states), np.random.default_rng(0)
    shape = (len(clocked.states), _SAMPLES)
    decades = random.uniform(-_DECADES, _DECADES, shape) * random.random(_SAMPLES)
    points = np.array([[min(x, 1e300) or 1.0] for x in clocked.states.values()]) * 10**decades
    points[n:] = random.uniform(0, model._simulation.get("until", 1), points[n:].shape)
    absent = (random.random((n, _SAMPLES)) < 0.2) | (np.arange(_SAMPLES) % n == np.c_[:n])
    points[:n][absent] = _ALMOST_ZERO  # at zero itself, x log x has no value
    return not np.any(_values(clocked, points)[:n][absent] < -_VANISHING_RATE)


def _values(model: Model, points: np.ndarray) -> np.ndarray:
    """The rates, and then the outputs. They are not compiled, which for one use is quicker."""
    dynamics = model._dynamics
    parameters = [np.float64(value) for value in model.parameters.values()]

    def at(state: Sequence[jax.Array]) -> list[jax.Array]:
        return [*dynamics.rates(state, parameters), *dynamics.outputs(state, parameters)]

    with jax.enable_x64(True), jax.debug_nans(False):
        return np.array(jax.vmap(at)(list(points)))
