"""Jacobians by forward differentiation, as nests of scalars."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxfish.numerics.program import run, trace
from jaxfish.numerics.scalars import Matrix, Scalar, Vector


def jacobian(function: Callable[[Vector], Vector], point: Vector, columns: int) -> Matrix:
    """The derivatives in the first `columns` arguments.

    Each column differentiates only the steps that its variable reaches. A sparse model then costs
    little, and an infinite slope in one variable never meets the zero tangent of another.
    """
    program = trace(function, list(point))
    values = run(program.steps, program.constants | dict(enumerate(point)))

    def column(j: int) -> Any:
        reached, steps = {j}, []
        for step in program.steps:
            if reached.intersection(step.reads):
                reached.update(step.writes)
                steps.append(step)

        def along(value: Scalar) -> Vector:
            moved = run(steps, values | {j: value})
            return [moved[n] for n in program.results]

        return jax.jvp(along, [point[j]], [jnp.ones_like(point[j])])[1]

    return [list(row) for row in zip(*map(column, range(columns)), strict=True)]
