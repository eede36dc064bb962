"""The compiled kernels of continuation. A *point* is the state followed by the parameter.

The corrector is Newton's method on f = 0, bordered by the equation of a plane. The same matrix
gives the tangent (Allgower and Georg 2003).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linear import solve_free
from jaxfish.numerics.linearisation import VANISHING_RATE, System
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.rounding import with_error
from jaxfish.programs.scalars import EPS, Field, Matrix, Vector, choose, every, total
from jaxfish.solvers.kernels import parameters_of

# Relative to the size. Newton's method leaves about its square.
_LAST_STEP = 1e-7
# Relative too. A point that rounding fixes less well is on no single branch.
_VAGUEST = 1e-4


class Corrected(NamedTuple):
    point: PerLane
    tangent: PerLane  # its product with the normal is 1
    converged: PerLane


@lru_cache(maxsize=32)
def corrector_kernel(system: System, index: int, device: Device) -> Kernel:
    """From (guess, normal, size, axes): the point of a branch in the plane through the guess.

    A state of size zero is absent, and stays where it is.
    """

    def correct(
        guess: jax.Array, normal: jax.Array, size: jax.Array, axes: jax.Array, *shared: jax.Array
    ) -> Corrected:
        defaults, axis_of, _, per_capita, steps = shared
        fixed = list(normal), list(size), parameters_of(axes, defaults, axis_of), list(per_capita)
        return jax.lax.fori_loop(
            0,
            steps,
            lambda _, last: _newton_step(system, index, last.point, *fixed),
            Corrected(list(guess), list(normal), False),
        )

    return Kernel(correct, device)


@lru_cache(maxsize=32)
def slopes_kernel(system: System, free: tuple[int, ...], device: Device) -> Kernel:
    """From (point, axes): the rates, and their derivatives in the point.

    The point ends with the parameters that have the indices `free`.
    """

    def slopes(point: jax.Array, *setting: jax.Array) -> tuple[Vector, Matrix]:
        field = _field(system, free, parameters_of(*setting))
        return field(list(point)), jacobian(field, list(point), len(point))

    return Kernel(slopes, device)


@lru_cache(maxsize=32)
def forms_kernel(field: Field, device: Device) -> Kernel:
    """From (state, a, b, c, axes): the second derivative along a and b, and the third along all."""

    def forms(*arrays: jax.Array) -> Any:
        (state, a, b, c), parameters = map(list, arrays[:4]), parameters_of(*arrays[4:])

        def along(function: Callable[..., Any], direction: Vector) -> Callable[..., Any]:
            return lambda u: jax.jvp(function, [u], [direction])[1]

        return jax.jvp(along(along(lambda u: field(u, parameters), a), b), [state], [c])

    return Kernel(forms, device)


def _field(system: System, free: tuple[int, ...], parameters: Vector) -> Callable[[Vector], Vector]:
    def field(y: Vector) -> Vector:
        values = dict(zip(free, y[-len(free) :], strict=True))
        return system.field(y[: -len(free)], [values.get(k, x) for k, x in enumerate(parameters)])

    return field


def _newton_step(
    system: System,
    index: int,
    point: Vector,
    normal: Vector,
    size: Vector,
    parameters: Vector,
    per_capita: Vector,
) -> Corrected:
    field, zero, states = _field(system, (index,), parameters), jnp.zeros(()), range(len(point) - 1)
    absent = [size[i] == 0 if system.bounds[i][0] == 0 else np.False_ for i in states] + [np.False_]
    rate, error, _ = with_error(field, point, [abs(y) for y in point])
    rows = [*jacobian(field, point, len(point)), list(normal)]
    rounding = [
        4
        * EPS
        * (
            bound
            + total(
                choose(held, 0.0, abs(x) * unit)
                for x, unit, held in zip(row, size, absent, strict=True)
            )
        )
        for row, bound in zip(rows, [*error, zero], strict=True)
    ]
    shift = [choose(per_capita[i], rate[i] / point[i], 0.0) for i in states] + [zero]
    # The two solves share their elimination.
    step = solve_free(rows, shift, absent, [*rate, zero], rounding)
    tangent = solve_free(rows, shift, absent, [zero] * len(rate) + [zero + 1], rounding).value
    converged = (step.determinant != 0) & every(
        (abs(change) <= _LAST_STEP * unit + 2 * bound) & (bound <= _VAGUEST * unit)
        for change, bound, unit in zip(step.value, step.error, size, strict=True)
    )
    converged &= every(~absent[i] | (abs(rate[i]) <= rounding[i] + VANISHING_RATE) for i in states)
    return Corrected(
        [y - dy for y, dy in zip(point, step.value, strict=True)], list(tangent), converged
    )
