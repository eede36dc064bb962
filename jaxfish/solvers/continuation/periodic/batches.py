"""Answering what many cycles ask of `equations.py` at once, in NumPy or by a compiled kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.devices import batch_lanes
from jaxfish.batch.grid import spans
from jaxfish.batch.kernel import Kernel
from jaxfish.batch.lists import joined
from jaxfish.numerics.linearisation import System
from jaxfish.programs.scalars import MAX_UNROLLED
from jaxfish.solvers.continuation.kernels import slopes_kernel
from jaxfish.solvers.continuation.periodic.equations import Frame
from jaxfish.solvers.continuation.periodic.scaled_field import Field

# Intervals in a batch, over all its lanes. On a CPU so many stay in the cache. On a GPU they are
# all the cells that a thread has in step.
_ON_CPU, _ON_GPU = 1024, 2**13
_FEWEST_LANES = 8  # one vector register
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
        if self.field.compiles and is_usual and problem.n <= MAX_UNROLLED:
            model = (problem.system, self.field.free, problem.device)
            kernel = _kernel(self.function, self.options, intervals, *model)
            if kernel.is_compiled or len(questions) >= max(_ON_CPU // intervals, _FEWEST_LANES):
                lanes = batch_lanes(problem.device, _ON_CPU, _ON_GPU) // intervals
                result = kernel(max(lanes, _FEWEST_LANES), *arrays, shared=problem.setting()[:2])
                return self.finish(self.field, result)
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
    intervals: int,
    system: System,
    free: tuple[int, ...],
    device: Device,
) -> Kernel:
    """One for each number of `intervals`, so that each is compiled only when it pays."""
    slopes = slopes_kernel(system, free, device).function

    def on_lanes(*arrays: jax.Array) -> Any:
        def linearised(points: jax.Array, axes: jax.Array) -> Any:
            return tuple(map(jnp.array, slopes(points, axes, *arrays[-2:])))

        return _called(function, options, linearised, arrays[:-2])

    return Kernel(on_lanes, device, keeps_barriers=True)
