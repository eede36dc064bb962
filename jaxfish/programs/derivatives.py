"""Jacobians by forward differentiation (Griewank and Walther 2008), as nests of scalars."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxfish.programs.program import Step, run, trace
from jaxfish.programs.scalars import Matrix, Scalar, Vector
from jaxfish.programs.structure import GENTLE_POWER


def jacobian(
    function: Callable[[Vector], Vector],
    point: Vector,
    columns: int,
    divide: Callable[..., Any] | None = None,
) -> Matrix:
    """The derivatives in the first `columns` arguments.

    Each column differentiates only the steps that its variable reaches. A sparse model then costs
    little, and an infinite slope in one variable never meets the zero tangent of another. The slope
    of a result that it does not reach is a NumPy zero, which `is_zero` tells.
    """
    program = trace(function, list(point))
    if divide is None and any(map(_is_high_power, program.steps)):
        divide = quotient
    values = run(program.steps, program.constants | dict(enumerate(point)), divide)

    def column(j: int) -> Vector:
        reached, steps = {j}, []
        for step in program.steps:
            if reached.intersection(step.reads):
                reached.update(step.writes)
                steps.append(step)

        def along(value: Scalar) -> Vector:
            moved = run(steps, values | {j: value}, divide)
            return [moved[n] for n in program.results]

        slopes = zip(
            program.results, jax.jvp(along, [point[j]], [jnp.ones_like(point[j])])[1], strict=True
        )
        return [x if n in reached else x.dtype.type(0) for n, x in slopes]

    return [list(row) for row in zip(*map(column, range(columns)), strict=True)]


def _is_high_power(step: Step) -> bool:
    """As in a steep Hill function, whose divisor is too large or too small to be squared."""
    return step.primitive.name == "pow" or abs(step.options.get("y", 0)) > GENTLE_POWER


@jax.custom_jvp
def quotient(top: Scalar, bottom: Scalar) -> Scalar:
    """Division, with a slope that is right for a tiny divisor: JAX's own rule squares it.

    Quotients with the same divisor also share one reciprocal.
    """
    return top * (1 / bottom)


def _quotient_slope(
    values: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[Scalar, Scalar]:
    ratio, (top, bottom) = quotient(*values), tangents
    if not isinstance(bottom, SymbolicZero):
        top = -ratio * bottom if isinstance(top, SymbolicZero) else top - ratio * bottom
    return ratio, quotient(top, values[1])


quotient.defjvp(_quotient_slope, symbolic_zeros=True)


def with_quotients(function: Callable[[Vector], Vector], point: Vector) -> Vector:
    """Evaluate a function with `quotient` for its divisions."""
    program = trace(function, list(point))
    values = run(program.steps, program.constants | dict(enumerate(point)), quotient)
    return [jnp.asarray(values[n]) for n in program.results]
