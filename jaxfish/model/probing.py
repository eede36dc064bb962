"""What a model's field does at some points, for files that do not say."""

from collections.abc import Sequence
from typing import Any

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
    delayed = list(model._dynamics.delays.states) if model._dynamics.delays else []
    return bool(np.isfinite(_values(model, start, start[delayed])).all())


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
    dynamics = model._dynamics
    past = random.permuted(points[list(dynamics.delays.states) if dynamics.delays else []], axis=1)
    if dynamics.timing.is_discrete:  # a step may leave the orthant from anywhere in it
        absent[:, ::2] = False
    points[:n][absent] = _ALMOST_ZERO  # at zero itself, x log x has no value
    falls = _values(model, points, past)[:n] < -_VANISHING_RATE
    return not np.any(falls if dynamics.timing.is_discrete else falls[absent])


def _values(model: Model, points: np.ndarray, past: np.ndarray) -> np.ndarray:
    """The rates, and then the outputs. They are not compiled, which for one use is quicker."""
    dynamics = model._dynamics.explicit
    parameters = [np.float64(value) for value in model.parameters.values()]

    def at(state: Sequence[jax.Array], terms: Sequence[jax.Array]) -> list[jax.Array]:
        own: list[Any] = [*parameters, *terms]
        return [*dynamics.rates(state, own), *dynamics.outputs(state, own)]

    with jax.enable_x64(True), jax.debug_nans(False), jax.disable_jit():
        return np.array(jax.vmap(at)(list(points), list(past)))
