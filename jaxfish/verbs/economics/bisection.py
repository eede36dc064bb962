"""Bisection along branches of steady states, with all its halvings in one compiled loop.

Each halving moves the control, corrects the state by Newton's method, and keeps the new point if it
is still on its branch and a chosen marginal value still has its sign (Allgower and Georg 2003).
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import ALMOST_ZERO, SIGNED_FLOOR, Point, System
from jaxfish.numerics.newton import Outcome, newton_step
from jaxfish.programs.scalars import every, total
from jaxfish.solvers.kernels import point_of
from jaxfish.solvers.kinds.ode import Ode
from jaxfish.verbs.economics.marginals import Marginals, marginals

# More than for a polish, since bisection ends at folds, where Newton's method is slow.
NEWTON_STEPS = 17
NEAR = 0.05  # of a state's size: what two points of one branch may differ by, beyond their slopes


class Steady(NamedTuple):
    """Rows of lanes, in a kernel or on the host."""

    control: PerLane
    state: PerLane
    at: Marginals


def quantities(at: Marginals) -> list[PerLane]:
    """Those whose zeros are reference points."""
    return [at.rent, at.harvest_slope, at.rent_slope, at.switching * at.orientation]


def counts(at: Marginals) -> PerLane:
    """Whether the fishery can rest there: no absent state would come in."""
    return (abs(at.rent) < np.inf) & (at.harvest >= 0) & ~at.invadable


def continuous(system: System, scale: PerLane, one: Steady, other: Steady, xp: Any = np) -> PerLane:
    """Whether two points are on one branch, by their faces, their sides of folds and slopes."""
    gap = slope = 0.0
    holds = [one.at.orientation == other.at.orientation]
    for i, (lower, _) in enumerate(system.bounds):
        u, v = one.state[i], other.state[i]
        size = xp.maximum(abs(u) + SIGNED_FLOOR * scale[i] * (lower < 0), abs(v)) + 1e-300
        gap = xp.maximum(gap, abs(u - v) / size)
        slope = xp.maximum(slope, (abs(one.at.tangent[i]) + abs(other.at.tangent[i])) / size)
        holds += [(u == 0) == (v == 0)] * (lower == 0)
    return every([*holds, gap <= NEAR + 4 * slope * abs(one.control - other.control)])


@lru_cache(maxsize=32)
def bisection_kernel(kind: Ode, system: System, index: int, device: Device) -> Kernel:
    """From (state, axes, discount, control, limit, signs) to the furthest `Steady`.

    `signs` has a row for each of the `quantities`, with the sign that it must keep or else zero.
    With no halvings, the kernel gives the marginal values at the start.
    """

    def bisect(state: jax.Array, axes: jax.Array, *arrays: jax.Array) -> Steady:
        discount, control, limit, signs, *setting, halvings = arrays
        start = point_of(state, axes, *setting)

        def halve(k: jax.Array, bracket: tuple[Steady, jax.Array]) -> tuple[Steady, jax.Array]:
            near, far = bracket
            middle = jnp.where(k == 0, near.control, (near.control + far) / 2)
            parameters = [*start.parameters[:index], middle, *start.parameters[index + 1 :]]
            point = start._replace(state=near.state, parameters=parameters)
            moved = _settled(system, point, k > 0)
            there = Steady(
                middle, moved, marginals(kind, system, index, moved, parameters, discount)
            )
            pairs = zip(signs, quantities(there.at), strict=True)
            signed = total(jnp.where(sign == 0, 0.0, sign * x) for sign, x in pairs)
            onward = counts(there.at) & continuous(system, start.scale, near, there, jnp)
            onward = (k == 0) | onward & ((signed > 0) | every(sign == 0 for sign in signs))
            near = jax.tree.map(partial(jnp.where, onward), there, near)
            return near, jnp.where(onward, far, middle)

        zero = jnp.zeros_like(control)
        blank = Marginals._make([zero] * len(Marginals._fields))
        blank = blank._replace(tangent=[zero] * len(state), invadable=zero > 0)
        first = Steady(control, list(state), blank), limit
        return jax.lax.fori_loop(0, halvings + 1, halve, first)[0]

    return Kernel(bisect, device)


def _settled(system: System, point: Point, moves: jax.Array) -> list[jax.Array]:
    """The root on the same face, or NaN."""
    absent = [(u == 0) & (b[0] == 0) for u, b in zip(point.state, system.bounds, strict=True)]

    def step(carry: tuple[Any, jax.Array, int]) -> tuple[Any, jax.Array, int]:
        state, _, count = carry
        return *newton_step(system, point._replace(state=state))[:2], count + 1

    start = [jnp.where(x, ALMOST_ZERO, u) for x, u in zip(absent, point.state, strict=True)]
    state, outcome, _ = jax.lax.while_loop(
        lambda carry: (carry[1] == Outcome.ITERATING) & (carry[2] < NEWTON_STEPS),
        step,
        (start, jnp.where(moves, float(Outcome.ITERATING), float(Outcome.CONVERGED)), 0),
    )
    found = (outcome == Outcome.CONVERGED) | (outcome == Outcome.ILL_CONDITIONED)
    return [jnp.where(found, u * ~x, jnp.nan) for x, u in zip(absent, state, strict=True)]
