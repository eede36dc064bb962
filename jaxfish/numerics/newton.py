"""One step of Newton's method for f(u) = 0, inside the state bounds and on the start's own face.

Convergence is judged by the size of the step, which no scaling of the equations changes (Deuflhard
2004). A state that stays at zero once there is solved for by its rate per head, which has no root
on the boundary.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.numerics.linearisation import (
    SIGNED_FLOOR,
    VANISHING_RATE,
    Local,
    Point,
    System,
    evaluate,
)
from jaxfish.programs.scalars import EPS, Scalar, Vector, choose, every, is_single, product, total

# Relative to each state's size. At a simple root Newton's method squares the error, so a step this
# small leaves less than the rounding of float64.
_STEP_TOLERANCE = 1e-9
# Likewise, of a polish. On a steep ramp, even the square of a small step may be more.
_LEFT_OVER = 3e-14
_SINGLE_STEP, _SINGLE_ERROR = 1e-4, 5e-4  # in float32; the second is a bound, and a loose one
# Of the scale. No real stock is so small, so it is on the boundary.
_SMALLEST_STATE = 1e-60
# The factor in one step. It crosses decades quickly, yet a flat slope cannot throw a state to
# infinity.
MAX_GROWTH = 100.0
_MAX_APPROACH = 1 / 16  # the least share of the distance to a bound that a step leaves


class Outcome(IntEnum):
    ITERATING = 0
    CONVERGED = 1  # a root, known to the step tolerance
    ILL_CONDITIONED = (
        2  # a zero residual that fixes the point less well: a fold, a line, a crossing
    )
    FAILED = 3


class Iterate(NamedTuple):
    state: Vector
    outcome: Scalar
    determinant: Scalar  # of the system solved; it vanishes at folds, and not at the boundary
    invaders: Scalar  # bit i is set if state i is at its bound and would grow when rare


def newton_step(system: System, point: Point, growth: float = MAX_GROWTH) -> Iterate:
    """One guarded step, with a verdict on the point that it started from."""
    local = evaluate(system, point)
    step, quiet = local.step, _quiet(local)
    at_rest, regular = every(quiet), _regular(local)
    on_face = every(calm | ~pinned for calm, pinned in zip(quiet, local.pinned, strict=True))
    arrived = regular & _within(step.value, _STEP_TOLERANCE, local)
    for i, (lower, upper) in enumerate(system.bounds):  # a root just outside is not ours
        target, slack = point.state[i] - step.value[i], step.error[i] + EPS * local.size[i]
        arrived &= (target + slack >= lower) & (target - slack <= upper)
    converged = arrived & _within(step.error, _STEP_TOLERANCE, local)
    outcome = jnp.where(
        regular & (on_face | ~arrived), float(Outcome.ITERATING), float(Outcome.FAILED)
    )
    outcome = jnp.where(at_rest, float(Outcome.ILL_CONDITIONED), outcome)
    outcome = jnp.where(converged & on_face, float(Outcome.CONVERGED), outcome)

    # A step computed from noise alone would throw a degenerate root away again.
    hold = at_rest & ~arrived
    margin = jnp.where(arrived, 0.0, _MAX_APPROACH)
    moved = [
        jnp.where(
            hold | local.pinned[i],
            u,
            _confine(u, step.value[i], margin, growth, point.scale[i], *b),
        )
        for i, (u, b) in enumerate(zip(point.state, system.bounds, strict=True))
    ]
    return Iterate(moved, outcome, *_determinant_and_invaders(point, local))


def polish(system: System, point: Point) -> tuple[Iterate, Vector]:
    """Two bare steps from a good start, on a fixed face, and a bound on the error that is left.

    They end CONVERGED or else ITERATING.
    """
    first = evaluate(system, point).step.value
    point = point._replace(state=[u - du for u, du in zip(point.state, first, strict=True)])
    local = evaluate(system, point)
    step, quiet = local.step, _quiet(local)
    ahead = _next_step(first, local)
    converged = _within(step.value, _STEP_TOLERANCE, local) & _within(
        step.error, _STEP_TOLERANCE, local
    )
    # Far from any fold the step is squared in what remains, so a larger one will do.
    converged |= _within(step.value, 1e-7, local) & _within(step.error, 1e-12, local)
    converged &= ahead < _LEFT_OVER
    if is_single(point.state[0]):
        converged = _within(step.value, _SINGLE_STEP, local) & _within(
            step.error, _SINGLE_ERROR, local
        )
    moved = []
    for i, (u, (lower, upper)) in enumerate(zip(point.state, system.bounds, strict=True)):
        moved.append(_flushed(u - step.value[i], point.scale[i], lower))
        converged &= choose(local.pinned[i], quiet[i], (moved[i] > lower) & (moved[i] < upper))
    outcome = jnp.where(
        converged & _regular(local), float(Outcome.CONVERGED), float(Outcome.ITERATING)
    )
    root = Iterate(moved, outcome, *_determinant_and_invaders(point, local))
    return root, [4 * ahead * size + x for size, x in zip(local.size, step.error, strict=True)]


def _next_step(first: Vector, local: Local) -> Scalar:
    """A third step would be shorter than the second by the square of the last contraction.

    That holds for the longest relative step, which any state may then have.
    """
    free = [i for i, pinned in enumerate(local.pinned) if not pinned]
    units = {i: 1 / local.size[i] for i in free}
    before, last = (
        sum(abs(step[i]) * unit for i, unit in units.items()) for step in (first, local.step.value)
    )
    return last * jnp.where(last < before, jnp.divide(last, before) ** 2, 1.0)


def _regular(local: Local) -> Scalar:
    """A missing pivot, an infinite slope and an overflow all make the step zero, at no root."""
    rows = zip(local.rounding, local.rate, local.pinned, strict=True)
    bounded = every((rounding > 0) | (rate == 0) | pinned for rounding, rate, pinned in rows)
    return bounded & (local.step.determinant != 0) & (abs(local.step.determinant) < jnp.inf)


def _quiet(local: Local) -> Vector:
    return [
        abs(rate) <= choose(pinned, rounding + VANISHING_RATE, rounding)
        for rate, rounding, pinned in zip(local.rate, local.rounding, local.pinned, strict=True)
    ]


def _within(changes: Vector, tolerance: float, local: Local) -> Scalar:
    return every(abs(x) <= tolerance * size for x, size in zip(changes, local.size, strict=True))


def _determinant_and_invaders(point: Point, local: Local) -> tuple[Scalar, Scalar]:
    """The determinant and the invaders of an Iterate."""
    pinned, states = local.pinned, range(len(point.state))
    stocks = product(choose(point.per_capita[i] & ~pinned[i], point.state[i], 1.0) for i in states)
    invaders = total(jnp.where(pinned[i] & (local.jacobian[i][i] > 0), 2.0**i, 0.0) for i in states)
    return local.step.determinant / stocks, invaders


def _confine(
    old: Scalar,
    step: Scalar,
    margin: Scalar,
    growth: float,
    scale: Scalar,
    lower: float,
    upper: float,
) -> Scalar:
    """Keep one state's step inside its bounds. Each is cut alone, so the others keep their pace."""
    most = growth * (abs(old) + 0.01 * scale if lower < 0 else old)
    least = -most
    if math.isfinite(upper):
        most = jnp.minimum(most, upper - margin * (upper - old))
    if lower == 0:
        # A state that keeps pushing at its bound falls ever faster, to end the attempt soon.
        least = old * jnp.minimum(margin, 1e3 * old / scale)
    elif math.isfinite(lower):
        least = jnp.maximum(least, lower + margin * (old - lower))
    new = old - step
    return _flushed(jnp.where(new < least, least, jnp.where(new > most, most, new)), scale, lower)


def _flushed(value: Scalar, scale: Scalar, lower: float) -> Scalar:
    negligible = (1e-12 * SIGNED_FLOOR if lower < 0 else _SMALLEST_STATE) * scale
    return jnp.where(abs(value) < negligible, 0.0, value)
