"""The posterior density of a state-space model (Meyer and Millar 1999).

A state with process error is unknown at every step. Its logarithm is normal around that of what
the equations make of the step before, with a variance in proportion to the length of the step. A
state that may be negative has the same error on its own scale.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, PerLane
from jaxfish.verbs.fit.predictions import Design, FitData, indices_on, inputs_at, path_from
from jaxfish.verbs.fit.priors import Priors

# Of the integration. A sampler needs far less than an optimiser that takes differences of slopes.
RTOL = 1e-6


class StateSpace(NamedTuple):
    """What is compiled. A point holds the free values, the deviations, and the unknown states."""

    design: Design
    noisy: tuple[int, ...]  # the states with process error
    idle: tuple[int, ...]  # those that stay at zero
    lognormal: tuple[bool, ...]

    @property
    def n_priors(self) -> int:
        """Of the quantities with a prior."""
        return len(self.design.free) + len(self.noisy) + len(self.lognormal)

    @property
    def is_positive(self) -> np.ndarray:
        return np.array([self.design.structure.system.bounds[j][0] >= 0 for j in self.noisy], bool)

    def scaled(self, states: Any, scale: Any) -> Any:
        """The noisy states, on the scale of their errors, but in units of `scale` if signed."""
        own = states[..., list(self.noisy)]
        return jnp.where(
            self.is_positive, jnp.log(jnp.where(self.is_positive, own, 1)), own / scale
        )


class Evidence(NamedTuple):
    data: FitData
    observed: AnyArray  # (indices, times), NaN where blank
    priors: Priors
    scale: AnyArray  # of each noisy state


class Explanation(NamedTuple):
    """What a point says."""

    log_density: PerLane
    values: PerLane
    indices: PerLane  # (indices, times)
    state: PerLane  # (times, states)


def explained(model: StateSpace, evidence: Evidence, point: jax.Array) -> Explanation:
    design, data, free = model.design, evidence.data, len(model.design.free)
    values, density = evidence.priors.values(point[: model.n_priors])
    process, sigma = jnp.split(values[free:], [len(model.noisy)])
    named, inputs = inputs_at(design, data, values[:free])
    if model.noisy:
        unknown = point[model.n_priors :].reshape(len(data.stops), -1)
        states, context, expected = _steps(model, evidence, inputs, unknown)
        spread = process * jnp.sqrt(jnp.diff(data.stops, prepend=-1))[:, None]
        spread /= jnp.where(model.is_positive, 1, evidence.scale)
        density += _normal(unknown - model.scaled(expected, evidence.scale), spread).sum()
    else:
        states, context, _ = path_from(design.structure, data, inputs, RTOL)
    indices = indices_on(design, data, named, states, context)
    is_known, is_log = ~jnp.isnan(evidence.observed), np.array(model.lognormal)[:, None]
    seen, predicted = (
        jnp.where(is_log, jnp.log(jnp.where(is_log & is_known, x, 1)), jnp.where(is_known, x, 0))
        for x in (evidence.observed, indices)
    )
    density += jnp.sum(is_known * _normal(seen - predicted, sigma[:, None]))
    density = jnp.where(jnp.isnan(density), -jnp.inf, density)
    return Explanation(density, values, indices, states[data.starts])


def _normal(gap: jax.Array, deviation: jax.Array) -> jax.Array:
    return -jnp.log(deviation) - (gap / deviation) ** 2 / 2


def _steps(
    model: StateSpace, evidence: Evidence, inputs: list[jax.Array], unknown: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """At each stop: the states, their context, and what the stop before led one to expect."""
    structure, data, noisy = model.design.structure, evidence.data, np.array(model.noisy)
    levels = jnp.exp(jnp.where(model.is_positive, unknown, 0))
    levels = jnp.where(model.is_positive, levels, unknown * evidence.scale)
    initial, before = jnp.stack(inputs[: structure.n]), jnp.append(0, data.stops[:-1])

    def step(start: jax.Array, row: Any) -> Any:
        time, stop, period, level = row
        parameters = [x[period] if x.ndim else x for x in inputs[structure.n :]]
        one = data._replace(
            stops=(stop - time)[None], periods=np.zeros(1, int), origin=data.origin + time
        )
        (expected,), (context,), _ = path_from(structure, one, [*start, *parameters], RTOL)
        state = expected.at[noisy].set(level)
        return state, (state, context, expected)

    rows = (before, data.stops, data.periods, levels)
    if len({*model.noisy, *model.idle}) < structure.n:
        return jax.lax.scan(step, initial, rows)[1]
    # No step then waits for another.
    later = jnp.tile(initial, (len(levels) - 1, 1)).at[:, noisy].set(levels[:-1])
    return jax.vmap(step)(jnp.vstack([initial, later]), rows)[1]
