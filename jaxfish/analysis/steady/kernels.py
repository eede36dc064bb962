"""The compiled kernels, on arrays with their lanes last."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.batch.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.numerics.eigenvalues import eigenvalue_discs
from jaxfish.numerics.lanes import fusion_works, lanewise
from jaxfish.numerics.newton import Iterate, Point, System, linearise, newton_step, residual
from jaxfish.numerics.scalars import MAX_UNROLLED


class Kernels(NamedTuple):
    """Each takes (state, parameters) by lane, then the scale and the per-capita flags."""

    newton: Kernel  # takes the number of steps too
    linearise: Kernel
    residual: Kernel
    outputs: Kernel


@lru_cache(maxsize=32)
def model_kernels(
    dynamics: Dynamics, bounds: tuple[tuple[float, float], ...], device: Any
) -> Kernels:
    """Every parameter varies by lane, so one compilation serves any grid and any values."""
    system, fuse = System(dynamics.rates, bounds), _fuses(device)

    def once(function: Callable[[Point], Any]) -> Callable[..., Any]:
        return lambda *arrays: _stacked(lanewise(function, fuse)(_point(*arrays)))

    def newton(*arrays: jax.Array) -> Iterate:
        start, advance = _point(*arrays[:-1]), lanewise(partial(newton_step, system), fuse)
        blank = jnp.zeros_like(start.state[0])
        return _stacked(
            jax.lax.fori_loop(
                0,
                arrays[-1],
                lambda _, last: advance(start._replace(state=last.state)),
                Iterate(start.state, blank, blank, blank),
            )
        )

    functions = (
        newton,
        once(partial(linearise, system)),
        once(partial(residual, system)),
        once(lambda point: dynamics.outputs(point.state, point.parameters)),
    )
    return Kernels(*(Kernel(f, _lanes(len(bounds), device), device) for f in functions))


@cache
def eigenvalue_kernel(size: int, device: Any) -> Kernel:
    discs = lanewise(eigenvalue_discs, _fuses(device))

    def function(matrix: jax.Array, error: jax.Array) -> Any:
        return _stacked(discs([list(row) for row in matrix], [list(row) for row in error]))

    return Kernel(function, _lanes(size, device), device)


def _fuses(device: Any) -> bool:
    return device.platform == "cpu" and fusion_works()


def _lanes(states: int, device: Any) -> int:
    # Eight past a power of two: rows a power of two apart would compete for the same cache sets.
    on_cpu = 4096 if states <= MAX_UNROLLED else 128
    return on_cpu + 8 if device.platform == "cpu" else 16 * on_cpu


def _point(
    state: jax.Array, parameters: jax.Array, scale: jax.Array, per_capita: jax.Array
) -> Point:
    shared = ([jnp.full(state.shape[1], x) for x in vector] for vector in (scale, per_capita))
    return Point(list(state), list(parameters), *shared)


def _stacked(result: Any) -> Any:
    """Nests of lanes as single arrays: each array that crosses to the host has a cost."""

    def stack(nest: Any) -> jax.Array:
        if not isinstance(nest, list):
            return nest
        flat = jax.lax.optimization_barrier(jax.tree.leaves(nest))
        shape = (len(nest), len(nest[0])) if isinstance(nest[0], list) else (len(nest),)
        return jnp.concatenate(flat).reshape(*shape, -1)

    return jax.tree.map(stack, result, is_leaf=lambda node: isinstance(node, list))
