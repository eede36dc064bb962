"""The compiled kernels, on arrays with their lanes last."""

from collections.abc import Callable
from functools import cache, lru_cache, partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray, Device
from jaxfish.batch.devices import batch_lanes
from jaxfish.batch.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.numerics.eigenvalues import Discs, eigenvalue_discs
from jaxfish.numerics.large_eigenvalues import large_matrix_discs
from jaxfish.numerics.linear import elimination_order
from jaxfish.numerics.linearisation import Point, System, linearise, linearise_on_branch, residual
from jaxfish.numerics.newton import MAX_GROWTH, Iterate, Outcome, newton_step
from jaxfish.programs.lanes import fusion_works, lanewise
from jaxfish.programs.scalars import MAX_UNROLLED
from jaxfish.programs.structure import is_costly, traced

_COSTLY_GROWTH = 3.0  # of a state in one step, since a far one is stiff to integrate
Bounds = tuple[tuple[float, float], ...]


class Kernels(NamedTuple):
    """For any face. Each takes the arguments of `point_of`."""

    newton: Kernel  # and the number of steps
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
    advance = _on_lanes(partial(newton_step, system, growth=growth), device)

    def newton(start: jax.Array, *arguments: jax.Array) -> Iterate:
        *setting, steps = arguments
        first = Iterate(list(start), *[jnp.zeros_like(start[0])] * 3)
        if not costly:
            return jax.lax.fori_loop(0, steps, lambda _, last: advance(last.state, *setting), first)
        return jax.lax.while_loop(
            lambda x: (x[1] < steps) & jnp.any(x[0].outcome == Outcome.ITERATING),
            lambda x: (advance(x[0].state, *setting), x[1] + 1),
            (first, 0),
        )[0]

    functions = (
        newton,
        _on_lanes(partial(linearise, system), device),
        _on_lanes(partial(linearise_on_branch, system), device),
        _on_lanes(partial(residual, system), device),
        _on_lanes(lambda point: dynamics.outputs(point.state, point.parameters), device),
    )
    return Kernels(*(Kernel(function, device) for function in functions))


@lru_cache(maxsize=256)
def point_kernel(
    function: Callable[..., Any], system: System, vectors: int, device: Device
) -> Kernel:
    """For `function(system, point, *vectors)`. It takes the vectors, then those of `point_of`."""
    mapped = lanewise(partial(function, system), fuses(device))

    @wraps(function)
    def applied(*arrays: jax.Array) -> Any:
        return mapped(point_of(*arrays[vectors:]), *map(list, arrays[:vectors]))

    return Kernel(applied, device)


@lru_cache(maxsize=256)
def loop_kernel(
    function: Callable[..., Any], system: System, vectors: int, device: Device
) -> Kernel:
    """As `point_kernel`, for a function that returns its vectors. It also takes a count."""
    once = point_kernel(function, system, vectors, device).function

    @wraps(function)
    def repeated(*arrays: jax.Array) -> Any:
        first, setting = tuple(map(list, arrays[:vectors])), arrays[vectors:-1]
        return jax.lax.fori_loop(0, arrays[-1], lambda _, last: once(*last, *setting), first)

    return Kernel(repeated, device)


@cache
def eigenvalue_kernel(device: Device) -> Kernel:
    discs = lanewise(eigenvalue_discs, fuses(device))

    def eigenvalues(matrix: jax.Array, error: jax.Array) -> Discs:
        if len(matrix) > MAX_UNROLLED:
            return large_matrix_discs(matrix, error, fuses(device))
        return discs(*([list(row) for row in m] for m in (matrix, error)))

    return Kernel(eigenvalues, device)


def cpu_lanes(dependence: list[set[int]]) -> int:
    """The width of the kernels for any face, given the states that each rate reads.

    Wide batches save calls, until their scratch memory is too large for the allocator to reuse.
    Rows a power of two apart would compete for the same sets of the cache.
    """
    if len(dependence) <= MAX_UNROLLED:
        return 4096 + 8
    is_unrolled = elimination_order([{i, *row} for i, row in enumerate(dependence)]) is not None
    return (1024 if is_unrolled else 128) + 8


def batch_widths(on_cpu: int, states: int, device: Device) -> tuple[int, int]:
    """The lanes of the kernels for any face, and of those for one."""
    wide = (16 if states <= 4 else 4) * (on_cpu - 8) + 8
    return batch_lanes(device, on_cpu, 8 * on_cpu), batch_lanes(device, wide, 8 * wide)


def large_matrix_lanes(device: Device) -> int:
    """On a CPU a third of a batch of the other kernels, so that the matrices stay in its cache."""
    return batch_lanes(device, 344, 2**13)


def _on_lanes(function: Callable[[Point], Any], device: Device) -> Callable[..., Any]:
    """From the arguments of `point_of`."""
    mapped = lanewise(function, fuses(device))
    return wraps(getattr(function, "func", function))(lambda *arrays: mapped(point_of(*arrays)))


def fuses(device: Device) -> bool:
    return device.platform == "cpu" and fusion_works()


def point_of(
    state: Any,
    axes: jax.Array,
    defaults: jax.Array,
    axis_of: jax.Array,
    scale: jax.Array,
    per_capita: jax.Array,
) -> Point:
    shared = ([jnp.full(axes.shape[1], x) for x in vector] for vector in (scale, per_capita))
    return Point(list(state), parameters_of(axes, defaults, axis_of), *shared)


def parameters_of(axes: jax.Array, defaults: AnyArray, axis_of: AnyArray) -> list[jax.Array]:
    """Which parameters vary is data, so one compilation serves any grid and any values."""
    parameters = []
    for value, source in zip(defaults, axis_of, strict=True):
        for k, axis in enumerate(axes):
            value = jnp.where(source == k, axis, value)
        parameters.append(value)
    return parameters
