"""Newton's method inside a box, on the face where the start lies.

A state whose lower bound is zero has a *wall* there. A start on a wall stays on it, so one
compiled kernel serves every face of a model.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.numerics.derivatives import jacobian
from jaxfish.numerics.linear import Solution, solve_free
from jaxfish.numerics.program import cut
from jaxfish.numerics.rounding import with_error
from jaxfish.numerics.scalars import EPS, Field, Matrix, Scalar, Vector, every, product, total

# Stands in for zero where the field exists there only as a limit, as x log x does.
ALMOST_ZERO = 1e-140
# The largest rate that still vanishes with a state at ALMOST_ZERO.
VANISHING_RATE = 1e-25
# A state that may be negative is resolved as if it were at least this share of its scale.
SIGNED_FLOOR = 1e-3
STEP_TOLERANCE = 1e-9

_NOISE = 4 * EPS  # a residual within this many rounding bounds is taken for zero
_SMALLEST_STATE = 1e-60  # relative to the scale; below it a state has reached its wall
_MAX_GROWTH = 100.0
_MAX_APPROACH = 1 / 16  # the least share of the distance to a bound that a step leaves


class System(NamedTuple):
    """What is fixed when a kernel is compiled."""

    field: Field
    bounds: Sequence[tuple[float, float]]

    def rates(self, values: Vector) -> Vector:
        """The field as a function of the states followed by the parameters."""
        return self.field(values[: len(self.bounds)], values[len(self.bounds) :])

    def slopes(self, values: Vector) -> Matrix:
        return jacobian(self.rates, values, len(self.bounds))


class Point(NamedTuple):
    state: Vector
    parameters: Vector
    scale: Vector
    per_capita: Vector  # solve rate / state = 0, which has no root on the wall


class Outcome(IntEnum):
    MOVING = 0
    SHARP = 1  # a root, known to the step tolerance
    BLUNT = 2  # a zero residual that fixes the point less well: a fold, a line, a crossing
    LOST = 3


class Iterate(NamedTuple):
    state: Vector
    outcome: Scalar
    determinant: Scalar  # of the system solved; it vanishes at folds, and not at walls
    invaders: Scalar  # bit i is set if state i is on its wall and would grow when rare


class Residual(NamedTuple):
    rate: Vector
    noise: Vector  # rates below this are zero for all that the arithmetic can tell


class Linearisation(NamedTuple):
    state_error: Vector  # how far the point may be from the equilibrium it stands for
    jacobian: Matrix
    jacobian_error: Matrix
    smooth: Scalar  # the Jacobian is finite, and no max, abs or comparison is at its corner


class _Local(NamedTuple):
    size: Vector
    pinned: Vector
    rate: Vector
    noise: Vector
    jacobian: Matrix
    step: Solution


def newton_step(system: System, point: Point) -> Iterate:
    """One step, with a verdict on the point that it started from."""
    size, pinned, rate, noise, slopes, step = _look(system, point)
    states = range(len(size))
    quiet = [abs(rate[i]) <= noise[i] + jnp.where(pinned[i], VANISHING_RATE, 0.0) for i in states]
    at_rest, on_face = every(quiet), every(quiet[i] | ~pinned[i] for i in states)
    regular = step.determinant != 0
    arrived = regular & every(abs(step.value[i]) <= STEP_TOLERANCE * size[i] for i in states)
    sharp = arrived & every(step.error[i] <= STEP_TOLERANCE * size[i] for i in states)
    outcome = jnp.where(arrived | ~regular, float(Outcome.LOST), float(Outcome.MOVING))
    outcome = jnp.where(at_rest | (arrived & on_face), float(Outcome.BLUNT), outcome)
    outcome = jnp.where(sharp & on_face, float(Outcome.SHARP), outcome)

    # A step computed from noise alone would throw a degenerate root away again.
    hold = at_rest & ~arrived
    margin = jnp.where(arrived, 0.0, _MAX_APPROACH)
    moved = [
        jnp.where(hold | pinned[i], u, _confine(u, step.value[i], margin, point.scale[i], *bounds))
        for i, (u, bounds) in enumerate(zip(point.state, system.bounds, strict=True))
    ]
    stocks = product(jnp.where(point.per_capita[i] & ~pinned[i], moved[i], 1.0) for i in states)
    invaders = total(jnp.where(pinned[i] & (slopes[i][i] > 0), 2.0**i, 0.0) for i in states)
    return Iterate(moved, outcome, step.determinant / stocks, invaders)


def linearise(system: System, point: Point) -> Linearisation:
    """The Jacobian at an equilibrium, with errors that include those of the point itself."""
    size, pinned, _, _, matrix, step = _look(system, point)
    n, state_error = len(size), []
    for i in range(n):
        # At a multiple root the step is only a fraction of the distance left.
        distance = jnp.where(step.determinant == 0, jnp.inf, 4 * abs(step.value[i]) + step.error[i])
        ceiling = 1e-4 * jnp.maximum(size[i], point.scale[i])
        state_error.append(jnp.where(pinned[i], 0.0, jnp.fmin(distance, ceiling)))

    values = [*point.state, *point.parameters]
    uncertainty = cut([size[i] + state_error[i] * (1 / EPS) for i in range(n)])
    error = with_error(system.slopes, values, uncertainty).error
    error = cut([[EPS * bound for bound in row] for row in error])
    on_switch = with_error(system.rates, values, uncertainty).on_switch
    smooth = ~on_switch & (total(map(total, error)) + abs(total(map(total, matrix))) < jnp.inf)
    return Linearisation(state_error, matrix, error, smooth)


def residual(system: System, point: Point) -> Residual:
    values = [*point.state, *point.parameters]
    rate, error, _ = with_error(system.rates, values, _sizes(system, point))
    return cut(Residual(rate, [jnp.where(bound < jnp.inf, _NOISE * bound, 0.0) for bound in error]))


def _sizes(system: System, point: Point) -> Vector:
    return [
        abs(u) + SIGNED_FLOOR * scale if lower < 0 else u
        for u, scale, (lower, _) in zip(point.state, point.scale, system.bounds, strict=True)
    ]


def _look(system: System, point: Point) -> _Local:
    state, parameters, _, per_capita = point
    pinned = [
        u <= ALMOST_ZERO if lower == 0 else jnp.asarray(False)
        for u, (lower, _) in zip(state, system.bounds, strict=True)
    ]
    rate, noise = residual(system, point)
    slopes = cut(system.slopes([*state, *parameters]))
    shift = [rate[i] / jnp.where(per_capita[i], state[i], jnp.inf) for i in range(len(state))]
    step = cut(solve_free(slopes, shift, pinned, rate, noise))
    return _Local(_sizes(system, point), pinned, rate, noise, slopes, step)


def _confine(
    old: Scalar, step: Scalar, margin: Scalar, scale: Scalar, lower: float, upper: float
) -> Scalar:
    """Keep one state's step inside its bounds. Each is cut alone, so the others keep their pace."""
    most = _MAX_GROWTH * (abs(old) + 0.01 * scale if lower < 0 else old)
    least = -most
    if math.isfinite(upper):
        most = jnp.minimum(most, upper - margin * (upper - old))
    if lower == 0:
        # A state that keeps pushing at its wall falls ever faster, to end the attempt soon.
        least = old * jnp.minimum(margin, 1e3 * old / scale)
    elif math.isfinite(lower):
        least = jnp.maximum(least, lower + margin * (old - lower))
    new = old - step
    new = jnp.where(new < least, least, jnp.where(new > most, most, new))
    negligible = (1e-12 * SIGNED_FLOOR if lower < 0 else _SMALLEST_STATE) * scale
    return jnp.where(abs(new) < negligible, 0.0, new)
