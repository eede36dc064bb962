"""The kernels that evaluate a model at a point, and the arguments that they share."""

from collections.abc import Callable
from functools import cache, lru_cache, partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray, Device
from jaxfish.engine.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.numerics.eigenvalues import Discs, eigenvalue_discs
from jaxfish.numerics.large_eigenvalues import large_matrix_discs
from jaxfish.numerics.linearisation import Point, System, linearise, linearise_on_branch, residual
from jaxfish.numerics.newton import MAX_GROWTH, Iterate, Outcome, newton_step
from jaxfish.programs.scalars import EPS, MAX_UNROLLED, Scalar, some
from jaxfish.programs.structure import is_costly, traced

_COSTLY_GROWTH = 3.0  # of a state in one step, since a far one is stiff to integrate
Bounds = tuple[tuple[float, float], ...]


class Kernels(NamedTuple):
    """For any face. Each takes the arguments of `point_of`."""

    newton: Kernel  # and the most steps
    linearise: Kernel
    linearise_on_branch: Kernel
    residual: Kernel
    outputs: Kernel


@lru_cache(maxsize=32)
def model_kernels(dynamics: Dynamics, bounds: Bounds, device: Device) -> Kernels:
    system = System(dynamics.rates, bounds)
    costly = is_costly(
        traced(system.field, len(bounds), len(dynamics.rates.arguments) - len(bounds))
    )
    growth = _COSTLY_GROWTH if costly else MAX_GROWTH

    def newton(*arguments: jax.Array) -> Iterate:
        point, steps = point_of(*arguments[:-1]), arguments[-1]

        def step(now: tuple[Iterate, Scalar, Scalar]) -> tuple[Iterate, Scalar, Scalar]:
            before, count, _ = now
            after = newton_step(system, point._replace(state=before.state), growth)
            # Cheap steps go on past an outcome, which a steep slope may have feigned.
            pairs = zip(before.state, after.state, strict=True)
            has_moved = some(~(abs(v - u) <= 2 * EPS * abs(u)) for u, v in pairs)
            return after, count + 1, after.outcome == Outcome.ITERATING if costly else has_moved

        first = Iterate(point.state, *[jnp.zeros(())] * 3), jnp.zeros_like(steps), jnp.array(True)
        return jax.lax.while_loop(lambda now: (now[1] < steps) & now[2], step, first)[0]

    def outputs(_: System, point: Point) -> Any:
        return dynamics.outputs(point.state, point.parameters)

    functions = (linearise, linearise_on_branch, residual, outputs)
    return Kernels(Kernel(newton, device), *(point_kernel(f, system, 0, device) for f in functions))


@lru_cache(maxsize=256)
def point_kernel(
    function: Callable[..., Any], system: System, vectors: int, device: Device
) -> Kernel:
    """For `function(system, point, *vectors)`. It takes the vectors, then those of `point_of`."""

    @wraps(function)
    def applied(*arrays: jax.Array) -> Any:
        return function(system, point_of(*arrays[vectors:]), *map(list, arrays[:vectors]))

    return Kernel(applied, device)


@lru_cache(maxsize=256)
def loop_kernel(
    function: Callable[..., Any], system: System, vectors: int, device: Device
) -> Kernel:
    """As `point_kernel`, for a function that returns its vectors. It also takes a count."""

    @wraps(function)
    def repeated(*arrays: jax.Array) -> Any:
        once = partial(function, system, point_of(*arrays[vectors:-1]))
        first = tuple(map(list, arrays[:vectors]))
        return jax.lax.fori_loop(0, arrays[-1], lambda _, last: once(*last), first)

    return Kernel(repeated, device)


@cache
def eigenvalue_kernel(device: Device) -> Kernel:
    def eigenvalues(matrix: jax.Array, error: jax.Array) -> Discs:
        if len(matrix) > MAX_UNROLLED:
            return large_matrix_discs(matrix, error)
        return eigenvalue_discs(*([list(row) for row in m] for m in (matrix, error)))

    return Kernel(eigenvalues, device)


def point_of(
    state: Any,
    axes: jax.Array,
    defaults: jax.Array,
    axis_of: jax.Array,
    scale: jax.Array,
    per_capita: jax.Array,
) -> Point:
    return Point(list(state), parameters_of(axes, defaults, axis_of), list(scale), list(per_capita))


def parameters_of(axes: jax.Array, defaults: AnyArray, axis_of: AnyArray) -> list[jax.Array]:
    """Which parameters vary is data, so one compilation serves any grid and any values."""
    values = defaults
    for k, axis in enumerate(axes):
        values = jnp.where(axis_of == k, axis, values)
    return list(values)
