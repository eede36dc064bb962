"""Jacobians by forward differentiation (Griewank and Walther 2008), as nests of scalars."""

from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxfish.programs.derived import derived
from jaxfish.programs.program import Builder, Program, Step
from jaxfish.programs.scalars import Matrix, Scalar, Vector
from jaxfish.programs.structure import GENTLE_POWER, dependence

Divide = Callable[[Scalar, Scalar], Scalar]


def jacobian(
    function: Callable[[Vector], Vector],
    point: Vector,
    columns: int,
    divide: Divide | None = None,
) -> Matrix:
    """The derivatives in the first `columns` arguments.

    Each column differentiates only the steps that its variable reaches. A sparse model then costs
    little, and an infinite slope in one variable never meets the zero tangent of another. The slope
    of a result that it does not reach is a NumPy zero, which `is_zero` tells.
    """
    rows = derived(_slopes, function, point, options=(columns, divide))
    zero = jnp.result_type(*point[:1], float).type(0)
    return [[zero if x is None else x for x in row] for row in rows]


def _slopes(
    builder: Builder, program: Program, columns: int, divide: Divide | None
) -> list[list[int | None]]:
    if divide or any(map(_is_high_power, program.steps)):
        program = builder.finished(_divided(builder, program, divide or quotient))

    def column(j: int) -> list[int | None]:
        tangents = {j: builder.constant(np.ones(builder.types[j].shape), builder.types[j])}
        for step in program.steps:
            if moving := {i: tangents[n] for i, n in enumerate(step.reads) if n in tangents}:
                rule = builder.traced(Step.tangents, step, step.reads, moving)
                found = builder.splice(rule, [*step.reads, *moving.values()])
                for k in _moved(rule, len(step.reads), len(moving)):
                    tangents[step.writes[k]] = found[k]
        return [tangents.get(n) for n in program.results]

    return [list(row) for row in zip(*map(column, range(columns)), strict=True)]


@lru_cache(maxsize=4096)
def _moved(rule: Program, operands: int, tangents: int) -> list[int]:
    """The places of the tangents that are not always zero, as that of a comparison is."""
    sources = dependence(rule, operands + tangents)
    return [k for k, read in enumerate(sources) if max(read, default=-1) >= operands]


def _is_high_power(step: Step) -> bool:
    """As in a steep Hill function, whose divisor is too large or too small to be squared."""
    return step.primitive.name == "pow" or abs(step.options.get("y", 0)) > GENTLE_POWER


@jax.jit  # so that all uses share one trace
def quotient(top: Scalar, bottom: Scalar) -> Scalar:
    """Division, with a slope that is right for a tiny divisor: JAX's own rule squares it.

    Quotients with the same divisor also share one reciprocal.
    """
    return _quotient(top, bottom)


@jax.custom_jvp
def _quotient(top: Scalar, bottom: Scalar) -> Scalar:
    return top * (1 / bottom)


def _quotient_slope(
    values: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[Scalar, Scalar]:
    ratio, (top, bottom) = quotient(*values), tangents
    if not isinstance(bottom, SymbolicZero):
        top = -ratio * bottom if isinstance(top, SymbolicZero) else top - ratio * bottom
    return ratio, quotient(top, values[1])


_quotient.defjvp(_quotient_slope, symbolic_zeros=True)


def with_quotients(function: Callable[[Vector], Vector], point: Vector) -> Vector:
    """Evaluate a function with `quotient` for its divisions."""
    return list(derived(_divided, function, point, options=(quotient,)))


def _divided(builder: Builder, program: Program, divide: Divide) -> list[int]:
    """The results, with `divide` in place of the division of floats."""

    def division(_: Step, top: Scalar, bottom: Scalar) -> list[Scalar]:
        return [divide(top, bottom)]

    changed: dict[int, int] = {}
    for step in program.steps:
        reads = [changed.get(n, n) for n in step.reads]
        types = [program.types[n] for n in step.writes]
        if step.primitive.name == "div" and types[0].dtype.kind == "f":
            writes = builder.apply(division, step, *reads)
        else:
            writes = builder.add(step.primitive, step.options, reads, types)
        changed.update(zip(step.writes, writes, strict=True))
    return [changed.get(n, n) for n in program.results]
