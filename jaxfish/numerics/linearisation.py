"""A vector field at one point: its rates, their rounding bounds, its Jacobian and Newton's step.

A state whose lower bound is zero is *pinned* when it lies on that boundary. Which states are pinned
is either read from the point, so that one kernel serves every face of a model, or fixed in the
System, which makes a smaller and faster kernel for one face. The bounds come from running error
analysis (Higham 2002).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.linear import Solution, solve_free
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.rounding import loses_terms, with_error
from jaxfish.programs.scalars import (
    EPS,
    Condition,
    Field,
    Matrix,
    Scalar,
    Vector,
    choose,
    epsilon,
    is_single,
    some,
    total,
    traced_once,
)

# Stands in for zero where the field exists there only as a limit, as x log x does.
ALMOST_ZERO = 1e-140
# The largest rate that still vanishes with a state at ALMOST_ZERO.
VANISHING_RATE = 1e-25
# A state that may be negative is resolved as if it were at least this share of its scale.
SIGNED_FLOOR = 1e-3
# Of a state or its scale. The estimate is infinite at an exact fold, where the truth is small.
MAX_STATE_ERROR = 1e-4

# Relative. The bordered system of continuation is well conditioned even at a fold.
_ON_BRANCH = 256 * EPS
_ROUNDING_MARGIN = 4  # a residual within this many rounding bounds is taken for zero


class System(NamedTuple):
    """What is fixed when a kernel is compiled. It must be hashable, so give it tuples."""

    field: Field
    bounds: Sequence[tuple[float, float]]
    absent: Sequence[bool] | None = None

    def rates(self, values: Vector) -> Vector:
        """The field as a function of the states followed by the parameters."""
        return self.field(values[: len(self.bounds)], values[len(self.bounds) :])

    def slopes(self, values: Vector) -> Matrix:
        return jacobian(self.rates, values, len(self.bounds))


class Point(NamedTuple):
    state: Vector
    parameters: Vector
    scale: Vector
    per_capita: Sequence[Condition]  # solve rate / state = 0, which has no root on the boundary


class Residual(NamedTuple):
    rate: Vector
    rounding: Vector  # rates below this are zero for all that the arithmetic can tell


class Local(NamedTuple):
    size: Vector
    pinned: Sequence[Condition]
    rate: Vector
    rounding: Vector
    jacobian: Matrix
    step: Solution


class Linearisation(NamedTuple):
    state_error: Vector  # how far the point may be from the equilibrium it stands for
    jacobian: Matrix
    jacobian_error: Matrix
    smooth: Scalar  # the Jacobian is finite, and no max, abs or comparison is at its corner


def residual(system: System, point: Point) -> Residual:
    values = [*point.state, *point.parameters]
    rate, error, _ = with_error(
        system.rates, values, _rounded(point, [abs(u) for u in point.state])
    )
    unit = _ROUNDING_MARGIN * epsilon(values[0])
    return Residual(rate, [jnp.where(bound < jnp.inf, unit * bound, 0.0) for bound in error])


def loses_a_term(system: System, point: Point) -> Scalar:
    """Whether the rate of a state that is present has lost a term to rounding."""
    pinned = _pinned(system, point.state)
    state = [choose(held, 0.0, u) for held, u in zip(pinned, point.state, strict=True)]
    lost = loses_terms(system.rates, [*state, *point.parameters], [abs(u) for u in state])
    return some(flag & ~held for flag, held in zip(lost, pinned, strict=True))


@traced_once
def evaluate(system: System, point: Point) -> Local:
    state, parameters, _, per_capita = point
    pinned, (rate, rounding) = _pinned(system, state), residual(system, point)
    slopes = system.slopes([*state, *parameters])
    shift = [choose(per_capita[i], rate[i] / u, 0.0) for i, u in enumerate(state)]
    step = solve_free(slopes, shift, pinned, rate, rounding)
    return Local(_sizes(system, point), pinned, rate, rounding, slopes, step)


def linearise(system: System, point: Point) -> Linearisation:
    """The Jacobian at an equilibrium, with errors that include those of the point itself."""
    size, pinned, _, _, _, step = evaluate(system, point)
    state_error = []
    for i in range(len(size)):
        # At a multiple root the step is only a fraction of the distance left.
        distance = jnp.where(step.determinant == 0, jnp.inf, 4 * abs(step.value[i]) + step.error[i])
        ceiling = MAX_STATE_ERROR * jnp.maximum(size[i], point.scale[i])
        state_error.append(choose(pinned[i], 0.0, jnp.where(distance < ceiling, distance, ceiling)))
    return linearise_within(system, point, state_error)


def linearise_on_branch(system: System, point: Point) -> Linearisation:
    """At a point that continuation has fixed, which near a fold the parameters alone do not."""
    return linearise_within(system, point, [_ON_BRANCH * size for size in _sizes(system, point)])


def linearise_within(system: System, point: Point, state_error: Vector) -> Linearisation:
    """At a point whose error is known."""
    values = [*point.state, *point.parameters]
    matrix = system.slopes(values)
    eps = epsilon(values[0])
    of_states = [abs(u) + x * (1 / eps) for u, x in zip(values, state_error, strict=False)]
    uncertainty = _rounded(point, of_states)
    error = with_error(system.slopes, values, uncertainty).error
    error = [[eps * bound for bound in row] for row in error]
    on_switch = with_error(system.rates, values, uncertainty).on_switch
    finite = abs(total(map(total, matrix))) < jnp.inf
    return Linearisation(state_error, matrix, error, finite & ~on_switch)


def _rounded(point: Point, state_errors: Vector) -> Vector:
    """In float32 the parameters are not the ones that were given, so they have errors too."""
    return [*state_errors, *map(abs, point.parameters if is_single(point.state[0]) else ())]


def _pinned(system: System, state: Vector) -> list[Condition]:
    if system.absent is not None:
        return list(np.array(system.absent))
    return [
        u <= ALMOST_ZERO if lower == 0 else np.False_
        for u, (lower, _) in zip(state, system.bounds, strict=True)
    ]


def _sizes(system: System, point: Point) -> Vector:
    return [
        abs(u) + SIGNED_FLOOR * scale if lower < 0 else u
        for u, scale, (lower, _) in zip(point.state, point.scale, system.bounds, strict=True)
    ]
