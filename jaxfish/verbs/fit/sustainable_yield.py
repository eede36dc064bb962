"""The maximum sustainable yield of each draw, for a model with one drive that removes fish.

The yield is the output harvest if the drive sets it, and else what the drive takes from its stock.
Steady states are followed along that stock, since they fold back along a catch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import PerLane
from jaxfish.numerics.backends import solved
from jaxfish.programs.structure import is_costly, traced
from jaxfish.verbs.fit.predictions import inputs_at
from jaxfish.verbs.fit.state_space import Evidence, Explanation, StateSpace

_REACH = 100.0  # the factor around the fitted stocks within which the maximum is sought
_POINTS, _ZOOMS, _NEWTON_STEPS = 33, 4, 8


class Yields(NamedTuple):
    """NaN where the yield has no maximum."""

    msy: PerLane
    msy_stock: PerLane
    stock_ratio: PerLane  # at each time, to that of MSY
    fishing_ratio: PerLane  # of the yield per unit of stock


def fished_stock(model: StateSpace) -> int | None:
    """The one state that the one drive acts on."""
    design, structure = model.design, model.design.structure
    rates = structure.dynamics.rates
    if len(design.driven) != 1 or is_costly(
        traced(structure.system.field, structure.n, len(rates.arguments) - structure.n)
    ):
        return None
    fished = [j for j, name in enumerate(rates.names) if design.driven[0] in rates.sources[name]]
    return fished[0] if len(fished) == 1 and structure.system.bounds[fished[0]][0] == 0 else None


def yields(model: StateSpace, evidence: Evidence, stock: int, draw: Explanation) -> Yields:
    design, structure, (drives,) = model.design, model.design.structure, evidence.data.drives
    named, _ = inputs_at(design, evidence.data, draw.values[: len(design.free)])
    names, outputs = structure.dynamics.rates.arguments[structure.n :], structure.dynamics.outputs
    moving = np.array([j for j in range(structure.n) if j not in model.idle])
    typical = draw.state.mean(axis=0)

    def parameters(drive: jax.Array) -> list[jax.Array]:
        return [drive if name in design.driven else named[name] for name in names]

    def rates(state: jax.Array, drive: jax.Array) -> jax.Array:
        return jnp.stack(structure.system.field(list(state), parameters(drive)))

    def harvest(state: jax.Array, drive: jax.Array) -> jax.Array:
        if design.driven[0] in outputs.sources.get("harvest", ()):
            return outputs(list(state), parameters(drive))[outputs.names.index("harvest")]
        return (rates(state, 0 * drive) - rates(state, drive))[stock]

    def steady_yield(level: jax.Array) -> jax.Array:
        """The unknowns are logarithms of factors on the states, with the drive for the stock."""

        def at(unknowns: jax.Array) -> tuple[jax.Array, jax.Array]:
            whole = jnp.zeros(structure.n).at[moving].set(unknowns)
            return (typical * jnp.exp(whole)).at[stock].set(level), whole[stock] * abs(
                drives
            ).mean()

        def per_capita(unknowns: jax.Array) -> jax.Array:
            state, drive = at(unknowns)
            return rates(state, drive)[moving] / state[moving]

        def newton(unknowns: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            step = solved(jax.jacfwd(per_capita)(unknowns), per_capita(unknowns)[:, None], True)[
                :, 0
            ]
            longest = jnp.max(abs(step) * (moving != stock), initial=2)
            return unknowns - 2 * step / longest, abs(step).max()

        found, steps = jax.lax.scan(
            newton, jnp.zeros(len(moving)), length=_NEWTON_STEPS * min(len(moving), 3)
        )
        return jnp.where(steps[-1] < 1e-6, harvest(*at(found)), -jnp.inf)

    def zoom(ends: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        levels = jnp.geomspace(ends[0], ends[1], _POINTS)
        found = jnp.nan_to_num(jax.vmap(steady_yield)(levels), nan=-jnp.inf, neginf=-jnp.inf)
        best = found.argmax()
        is_peak = (best > 0) & (best < _POINTS - 1) & (found[best] > 0)
        return levels[jnp.clip(best + np.array([-1, 1]), 0, _POINTS - 1)], (
            found[best],
            levels[best],
            is_peak,
        )

    reach = typical[stock] * np.array([1 / _REACH, _REACH])
    _, (peaks, levels, are_peaks) = jax.lax.scan(zoom, reach, length=_ZOOMS)
    msy, level = (jnp.where(are_peaks[0], x[-1], jnp.nan) for x in (peaks, levels))
    ratio = draw.state[:, stock] / level
    return Yields(msy, level, ratio, jax.vmap(harvest)(draw.state, drives) / msy / ratio)
