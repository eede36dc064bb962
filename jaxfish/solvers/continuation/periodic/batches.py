"""Answering what many cycles ask of `equations.py` at once, in NumPy or by a compiled kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import joined
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import System
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import MAX_UNROLLED
from jaxfish.solvers.continuation.kernels import slopes_kernel
from jaxfish.solvers.continuation.periodic.equations import Frame
from jaxfish.solvers.continuation.periodic.scaled_field import Field

# Cycles in one call, and their intervals. NumPy is done with fewer about as soon as a kernel, which
# must first be compiled for each size of mesh.
_FEWEST_CYCLES, _FEWEST_INTERVALS = 8, 1024
_SCRATCH = 2**13  # intervals times the square of the states, which bounds NumPy's arrays


@dataclass(unsafe_hash=True, slots=True)
class Batch:
    """For `lockstep.ask`. A question is a Frame and the further arguments of a function."""

    field: Field
    function: Callable[..., Any]
    options: tuple[int, ...]  # its first arguments
    shape: tuple[int, ...]  # the segments and the intervals
    finish: Callable[[Field, Any], Sequence[Any]]  # from its result to an answer for each lane

    def __call__(self, questions: list[tuple[Any, ...]]) -> Sequence[Any]:
        columns = zip(*((*frame, *rest) for frame, *rest in questions), strict=True)
        arrays = [np.moveaxis(np.array(column), 0, -1) for column in columns]
        problem, (segments, intervals) = self.field.problem, self.shape
        is_usual = segments == 1 and self.options in ((), (intervals,))
        is_large = len(questions) >= max(_FEWEST_INTERVALS // intervals, _FEWEST_CYCLES)
        if self.field.compiles and is_usual and is_large and problem.n <= MAX_UNROLLED:
            model = (problem.system, self.field.free, problem.device)
            kernel = _kernel(self.function, self.options, *model)
            return self.finish(self.field, kernel(*arrays, shared=problem.setting()[:2]))
        function = partial(_called, self.function, self.options, self.field.linearised)
        parts = [
            function([np.ascontiguousarray(x[..., span]) for x in arrays])
            for span in spans(len(questions), max(_SCRATCH // (intervals * problem.n**2), 1))
        ]
        return self.finish(self.field, joined(*parts) if len(parts) > 1 else parts[0])


def by_lane(_: Field, result: Sequence[np.ndarray]) -> list[tuple[np.ndarray, ...]]:
    rows = (np.ascontiguousarray(np.moveaxis(array, -1, 0)) for array in result)
    return list(zip(*rows, strict=True))


def _called(
    function: Callable[..., Any], options: tuple[int, ...], linearised: Any, arrays: Sequence[Any]
) -> Any:
    count = len(Frame._fields)
    return function(*options, linearised, Frame(*arrays[:count]), *arrays[count:])


@lru_cache(maxsize=128)
def _kernel(
    function: Callable[..., Any],
    options: tuple[int, ...],
    system: System,
    free: tuple[int, ...],
    device: Device,
) -> Kernel:
    slopes = slopes_kernel(system, free, device).function

    def one_cycle(*arrays: jax.Array) -> Any:
        """As a batch of one, since the equations are written for NumPy too."""

        def at(point: jax.Array, axes: jax.Array) -> Any:
            return tuple(map(jnp.array, slopes(point, axes, *arrays[-2:])))

        def linearised(points: jax.Array, axes: jax.Array) -> Any:
            return tuple(jnp.moveaxis(x, 0, -1) for x in mapped(at, points.T, axes.T))

        result = _called(function, options, linearised, [x[..., None] for x in arrays[:-2]])
        return jax.tree.map(lambda x: x[..., 0], result)

    return Kernel(one_cycle, device)
