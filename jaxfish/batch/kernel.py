"""A function compiled once, for one number of lanes, and called on any number."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxfish.batch.grid import spans

_OPTIONS = {"cpu": {"xla_cpu_prefer_vector_width": 512}}


class Kernel:
    """`function(*arrays, *shared)` has the lanes as the last axis of its arrays and results."""

    def __init__(self, function: Callable[..., Any], lanes: int, device: Any) -> None:
        self.function, self.lanes, self.device = function, lanes, device
        self._compiled: Any = None
        self._lock = threading.Lock()

    def __call__(self, *arrays: np.ndarray, shared: tuple[Any, ...] = ()) -> Any:
        count = arrays[0].shape[-1]
        with jax.enable_x64(True), jax.default_device(self.device):
            # All parts are sent before any is awaited, so that copying overlaps computing.
            parts = [
                self._run(*(self._padded(array[..., span]) for array in arrays), *shared)
                for span in spans(count, self.lanes) or [slice(0)]
            ]
        if len(parts) == 1:
            return jax.tree.map(lambda result: np.asarray(result)[..., :count], parts[0])
        return jax.tree.map(lambda *results: np.concatenate(results, axis=-1)[..., :count], *parts)

    def _run(self, *arguments: Any) -> Any:
        with self._lock:
            if self._compiled is None:
                lowered = jax.jit(self.function).lower(*arguments)
                self._compiled = lowered.compile(_OPTIONS.get(self.device.platform))
        return self._compiled(*arguments)

    def _padded(self, array: np.ndarray) -> np.ndarray:
        count = array.shape[-1]
        if count == self.lanes:
            return array
        padded = np.empty((*array.shape[:-1], self.lanes), array.dtype)
        padded[..., :count], padded[..., count:] = array, 1
        return padded
