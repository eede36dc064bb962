"""Plain `jax.jit(jax.vmap(f))`: the oracle of the tests, and what runs where the engine cannot."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TypeAlias

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxfish.arrays import Device
from jaxfish.engine.cancellation import begin_work
from jaxfish.programs.program import all_equations

_Arrays: TypeAlias = Sequence[np.ndarray]
# From rows of lanes and shared arrays, into the rows of the results.
Runner: TypeAlias = Callable[[_Arrays, _Arrays, _Arrays], None]

# Elements of the largest array in a batch, and the most lanes of one on a CPU.
_ELEMENTS, _MOST_LANES, _WIDER_ELSEWHERE = 2**13, 1024, 64
_lapack = threading.Lock()  # JAX's calls of it can deadlock side by side on a CPU


@contextmanager
def settings(single: bool) -> Iterator[None]:
    """What the kernels need, for this thread only and whatever the user has set."""
    with (
        jax.enable_x64(not single),
        jax.debug_nans(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


class Mapped:
    def __init__(self, program: ClosedJaxpr, shared: int, single: bool, device: Device) -> None:
        axes = [-1] * (len(program.in_avals) - shared) + [None] * shared
        self._function = jax.jit(jax.vmap(jaxpr_as_fun(program), axes, -1))
        self._shapes = [aval.shape for aval in program.in_avals]
        self._single, self._device = single, device
        # One width, since each is compiled.
        sizes = (
            getattr(x.aval, "size", 1) for own in all_equations(program.jaxpr) for x in own.outvars
        )
        self._width = int(np.clip(_ELEMENTS // max([1, *sizes]), 1, _MOST_LANES))
        if device.platform != "cpu" and self._width > 1:
            self._width *= _WIDER_ELSEWHERE

    def __call__(self, arrays: _Arrays, shared: _Arrays, results: _Arrays) -> None:
        count, width, is_cpu = results[0].shape[1], self._width, self._device.platform == "cpu"
        common = list(map(np.reshape, shared, self._shapes[len(arrays) :]))
        for first in range(0, count, width):
            begin_work()
            # The last lane fills the batch, since other values might be slow to compute.
            lanes = np.minimum(np.arange(first, first + width), count - 1)
            pairs = zip(arrays, self._shapes, strict=False)
            batch = [x.take(lanes, axis=1).reshape(*shape, width) for x, shape in pairs]
            lock = _lapack if is_cpu else nullcontext()
            with settings(self._single), jax.default_device(self._device), lock:
                found = jax.device_get(self._function(*batch, *common))
            for result, part in zip(results, found, strict=False):
                result[:, first : first + width] = part.reshape(-1, width)[:, : count - first]
