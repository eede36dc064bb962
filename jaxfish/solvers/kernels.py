"""The compiled kernels, on arrays with their lanes last."""

from collections.abc import Callable
from functools import cache, lru_cache, partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, Device
from jaxfish.batch.devices import lanes_on_gpu
from jaxfish.batch.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.numerics.eigenvalues import eigenvalue_discs
from jaxfish.numerics.lanes import fusion_works, lanewise
from jaxfish.numerics.linearisation import Point, System, linearise, linearise_on_branch, residual
from jaxfish.numerics.newton import Iterate, newton_step, polish
from jaxfish.numerics.scalars import MAX_UNROLLED
from jaxfish.numerics.stability import Invasion, Stability, quick_stability

Bounds = tuple[tuple[float, float], ...]


class FaceLayout(NamedTuple):
    """What the kernels of one face are compiled for."""

    absent: tuple[bool, ...]
    zero_is_invariant: tuple[bool, ...]
    zero: float
    invasions: tuple[Invasion, ...]
    single: bool = False  # in float32


class FaceKernels(NamedTuple):
    """Each takes the arguments of `_point`, with only the states that are present."""

    polish: Kernel
    stability: Kernel


class Kernels(NamedTuple):
    """For any face. Each takes the arguments of `_point`."""

    newton: Kernel  # and the number of steps
    linearise: Kernel
    linearise_on_branch: Kernel
    residual: Kernel
    outputs: Kernel


@lru_cache(maxsize=32)
def model_kernels(dynamics: Dynamics, bounds: Bounds, device: Device) -> Kernels:
    system = System(dynamics.rates, bounds)
    advance = _on_lanes(partial(newton_step, system), device)

    def newton(start: jax.Array, *arguments: jax.Array) -> Iterate:
        *setting, steps = arguments
        first = Iterate(list(start), *[jnp.zeros_like(start[0])] * 3)
        return jax.lax.fori_loop(0, steps, lambda _, last: advance(last.state, *setting), first)

    functions = (
        newton,
        _on_lanes(partial(linearise, system), device),
        _on_lanes(partial(linearise_on_branch, system), device),
        _on_lanes(partial(residual, system), device),
        _on_lanes(lambda point: dynamics.outputs(point.state, point.parameters), device),
    )
    return Kernels(*(Kernel(function, device) for function in functions))


@lru_cache(maxsize=256)
def face_kernels(
    dynamics: Dynamics, bounds: Bounds, face: FaceLayout, device: Device
) -> FaceKernels:
    system = System(dynamics.single_rates if face.single else dynamics.rates, bounds, face.absent)
    states = range(len(bounds))
    present = [i for i in states if not face.absent[i]]
    alone = [[i] for i in states if face.absent[i] and face.zero_is_invariant[i]]
    together = [i for i in states if face.absent[i] and not face.zero_is_invariant[i]]
    blocks = [block for block in (*alone, together, present) if block]

    def completed(point: Point, zero: float) -> Point:
        given = dict(zip(present, point.state, strict=True))
        state = [given.get(i, jnp.asarray(zero)) for i in states]
        return point._replace(state=state, per_capita=list(np.array(face.zero_is_invariant)))

    def polished(point: Point) -> Iterate:
        root = polish(system, completed(point, face.zero))
        return root._replace(state=[root.state[i] for i in present])

    def judged(point: Point) -> Stability:
        return quick_stability(system, completed(point, 0.0), blocks, face.invasions)

    return FaceKernels(
        *(Kernel(_on_lanes(f, device), device, face.single) for f in (polished, judged))
    )


@lru_cache(maxsize=256)
def point_kernel(
    function: Callable[..., Any], system: System, vectors: int, device: Device
) -> Kernel:
    """For `function(system, point, *vectors)`. It takes the vectors, then those of `_point`."""
    mapped = lanewise(partial(function, system), fuses(device))

    @wraps(function)
    def on_lanes(*arrays: jax.Array) -> Any:
        return mapped(_point(*arrays[vectors:]), *map(list, arrays[:vectors]))

    return Kernel(on_lanes, device)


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
    return Kernel(lambda *matrices: discs(*([list(row) for row in m] for m in matrices)), device)


def search_lanes(states: int) -> int:
    """The unit in which a search counts its starts and jobs.

    Answers depend on it, so it is the width on a CPU, whatever the device.
    """
    return _cpu_widths(states)[0] + 8


def _cpu_widths(states: int) -> tuple[int, int]:
    # Wide batches save calls, until their scratch memory is too large for the allocator to reuse.
    return (4096, 65536 if states <= 4 else 16384) if states <= MAX_UNROLLED else (128, 512)


def batch_widths(states: int, device: Device) -> tuple[int, int]:
    """The lanes of the kernels for any face, and of those for one."""
    narrow, wide = _cpu_widths(states)
    # On a CPU, rows a power of two apart would compete for the same sets of the cache.
    if device.platform == "cpu":
        return narrow + 8, wide + 8
    return lanes_on_gpu(device, 8 * narrow), lanes_on_gpu(device, 8 * wide)


def _on_lanes(function: Callable[[Point], Any], device: Device) -> Callable[..., Any]:
    mapped = lanewise(function, fuses(device))
    return wraps(getattr(function, "func", function))(lambda *arrays: mapped(_point(*arrays)))


def fuses(device: Device) -> bool:
    return device.platform == "cpu" and fusion_works()


def _point(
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
