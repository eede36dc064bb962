"""A JAX function of one lane, called on any number of them."""

import gc
import logging
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.cancellation import begin_work
from jaxfish.engine.cpu import OnCpu
from jaxfish.engine.devices import own_device
from jaxfish.engine.gpu import OnGpu, warn_of_vmap
from jaxfish.engine.lowering import Lowering
from jaxfish.engine.plain import Mapped, Runner, settings
from jaxfish.programs.array_rules import UnsupportedError

_log = logging.getLogger("jaxfish.engine")


class Kernel:
    """`function(*arguments, *shared)` solves one lane, and each argument is a tree of arrays.

    The caller's arguments have the lanes as a further, last axis, and all lanes get the same
    `shared` ones. In the result, each array or nest of lists comes back as one NumPy array, with
    the lanes last. A `single` kernel computes in float32.
    """

    def __init__(self, function: Callable[..., Any], device: Device, single: bool = False) -> None:
        self.function, self.device, self.single = function, device, single
        self._traces: dict[Hashable, Trace] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any, shared: Sequence[Any] = ()) -> Any:
        begin_work()
        (arrays, tree), (values, other) = map(jax.tree.flatten, (arguments, tuple(shared)))
        arrays, values = ([self._typed(x) for x in part] for part in (arrays, values))
        types = *((x.shape[:-1], x.dtype) for x in arrays), *((x.shape, x.dtype) for x in values)
        key, count = (tree, other, types), arrays[0].shape[-1]
        with self._lock:
            if key not in self._traces:
                avals = [jax.ShapeDtypeStruct(*pair) for pair in types]
                lane, common = jax.tree.unflatten(tree, avals[: len(arrays)]), avals[len(arrays) :]
                self._traces[key] = Trace(self, lane, jax.tree.unflatten(other, common))
        rows = [_as_rows(x, count) for x in arrays]
        return self._traces[key](rows, [np.ascontiguousarray(x) for x in values], count)

    def on_rows(self, rows: np.ndarray, *shared: Any) -> list[np.ndarray]:
        """For a function of one table, with the lanes first in it and in the results."""
        return [np.moveaxis(array, -1, 0) for array in self(rows.T, shared=shared)]

    def _typed(self, value: Any) -> np.ndarray:
        array = np.asarray(value)
        return (
            array.astype(np.float32, copy=False) if self.single and array.dtype == float else array
        )


class Trace:
    """A kernel's program for some shapes of its arguments, and its code for each device."""

    def __init__(self, kernel: Kernel, lane: Any, shared: Any) -> None:
        self._device, self._single = kernel.device, kernel.single
        self.name = getattr(getattr(kernel.function, "func", kernel.function), "__name__", "kernel")
        self.shared = len(jax.tree.leaves(shared))

        def gathered(*arguments: Any) -> list[Any]:
            result = kernel.function(*arguments)
            nests, self._tree = jax.tree.flatten(result, is_leaf=lambda x: isinstance(x, list))
            self._shapes = list(map(_shape, nests))
            return list(map(_stacked, nests))

        with settings(self._single), _without_collecting():
            self.program = jax.make_jaxpr(gathered)(*lane, *shared)
            try:
                self.lowering: Lowering | None = Lowering(self.program, self.shared)
            except UnsupportedError as error:
                _log.info("%s runs under vmap, since the engine lacks %s", self.name, error)
                self.lowering, self.lacking = None, str(error)
        self._runners: dict[Device, Runner] = {}
        self._lock = threading.Lock()

    def __call__(self, rows: list[np.ndarray], shared: list[np.ndarray], count: int) -> Any:
        device = own_device(self._device, count)
        results = [np.empty((x.size, count), x.dtype) for x in self.program.out_avals]
        trapped = np.zeros((1, count), bool)
        if count:
            self._runner(device)(rows, shared, [*results, trapped])
        if self.lowering and self.lowering.traps and trapped.any():
            self.mapped(device)(rows, shared, [*results, trapped])
        pairs = zip(results, self._shapes, strict=True)
        return jax.tree.unflatten(self._tree, [x.reshape(*shape, count) for x, shape in pairs])

    def mapped(self, device: Device) -> Runner:
        return Mapped(self.program, self.shared, self._single, device)

    def _runner(self, device: Device) -> Runner:
        with self._lock:
            if device not in self._runners:
                self._runners[device] = self._built(device)
        return self._runners[device]

    def _built(self, device: Device) -> Runner:
        if self.lowering and device.platform == "cpu":
            return OnCpu(self.lowering)
        if "cuda" in device.client.platform_version:
            if self.lowering:
                return OnGpu(self.name, self.lowering, device, self.mapped(device))
            warn_of_vmap(self.name, f"the engine lacks {self.lacking}")
        return self.mapped(device)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes many objects and little garbage, and looking for that takes a third as long."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _as_rows(array: np.ndarray, count: int) -> np.ndarray:
    """With the lanes of each row side by side, and without copying if they are."""
    if array.shape[-1] != count:
        raise ValueError(f"a kernel was given {count} lanes, and also {array.shape[-1]}")
    rows = array.reshape(math.prod(array.shape[:-1]), count)
    return rows if rows.strides[1] == rows.itemsize else np.ascontiguousarray(rows)


def _shape(nest: Any) -> tuple[int, ...]:
    if not isinstance(nest, list):
        return np.shape(nest)
    return (len(nest), *_shape(nest[0])) if nest else (0,)


def _stacked(nest: Any) -> Any:
    if not isinstance(nest, list):
        return nest
    leaves = jax.tree.leaves(nest)
    return jax.numpy.stack(leaves) if leaves else np.zeros(0)
