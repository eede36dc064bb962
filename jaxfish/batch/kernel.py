"""A function compiled for a fixed number of lanes, and called on any number."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef
from numpy.typing import DTypeLike

from jaxfish.arrays import Device
from jaxfish.batch import executables
from jaxfish.batch.cancellation import begin_work
from jaxfish.batch.devices import is_out_of_memory, own_device
from jaxfish.batch.grid import spans

_ALIGNMENT = 64  # JAX uses an array so aligned in place, and copies any other
# Lanes in one vector register. If so few do not fit in memory, fewer will not.
_NARROWEST = 8
_BARRIER_PASS = "cse_barrier_expander"


class _Layout(NamedTuple):
    """Of a function's result: the tree that holds its nests, and the shape of each nest."""

    tree: PyTreeDef
    shapes: list[tuple[int, ...]]


class _Compiled(NamedTuple):
    run: Compiled
    layout: _Layout


class Kernel:
    """`function(*arrays, *shared)` has the lanes as the last axis of its arrays.

    In its result, each nest of lists of lanes comes back as one NumPy array. A `single`
    kernel computes in float32. One that `keeps_barriers` has nothing fused across them on a CPU.
    A batch is filled by repeating its last lane, since other values might be slow to compute. One
    that `marks_idle` lanes by an argument that is 1 in them is filled with ones.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        device: Device,
        single: bool = False,
        keeps_barriers: bool = False,
        marks_idle: bool = False,
    ) -> None:
        self.function, self.device, self.single = function, device, single
        self._keeps_barriers, self._marks_idle = keeps_barriers, marks_idle
        self._widest = math.inf  # until the device runs out of memory
        self._compiled: dict[Hashable, _Compiled] = {}
        self._lock = threading.Lock()

    def __call__(self, lanes: int, *arrays: np.ndarray, shared: tuple[object, ...] = ()) -> Any:
        """Run in batches of `lanes`. Each width is compiled when it is first used."""
        while True:
            lanes = int(min(lanes, self._widest))
            try:
                return self._in_batches(lanes, arrays, shared)
            except (MemoryError, RuntimeError, ValueError) as error:
                if not is_out_of_memory(error) or lanes <= _NARROWEST:
                    raise
                self._widest = lanes // 2

    def _in_batches(
        self, lanes: int, arrays: tuple[np.ndarray, ...], shared: tuple[object, ...]
    ) -> Any:
        count, parts = arrays[-1].shape[-1], []
        with self._settings():
            # All batches are sent before any is awaited, so that copying overlaps computing.
            for span in spans(max(count, 1), lanes):
                batch = [padded(array[..., span], lanes, self._type(array)) for array in arrays]
                if not self._marks_idle and (real := min(span.stop, count) - span.start) < lanes:
                    for array in batch if real else ():
                        array[..., real:] = array[..., real - 1 : real]
                run, layout = self._compile((*batch, *shared), gathered=True)
                parts.append(run(*batch, *shared))

        def gathered(shape: tuple[int, ...], *flat: jax.Array) -> np.ndarray:
            pieces = [np.asarray(piece).reshape(*shape, lanes) for piece in flat]
            return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces, -1))[..., :count]

        return layout.tree.unflatten(map(gathered, layout.shapes, *parts))

    def send(self, *arguments: Any) -> Any:
        """Start one batch, with no padding and no wait. Its result stays on the device."""
        with self._settings():
            return self._compile(arguments, gathered=False).run(*arguments)

    def on_rows(self, lanes: int, rows: np.ndarray, shared: tuple[object, ...]) -> list[np.ndarray]:
        """For a function of one table, with the lanes first in it and in the results.

        Each batch is awaited, since JAX's LAPACK calls can deadlock side by side.
        """
        parts = [self(lanes, rows[span].T, shared=shared) for span in spans(len(rows), lanes)]
        joined = (np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True))
        return [np.moveaxis(array, -1, 0) for array in joined]

    @property
    def is_compiled(self) -> bool:
        return bool(self._compiled)

    def prepare(self, *arguments: Any) -> None:
        """Compile ahead of time what `send` needs for such arguments."""
        with self._settings():
            self._compile(arguments, gathered=False)

    def lowered(
        self, arguments: Sequence[Any], gathered: bool, name: str | None = None
    ) -> tuple[Lowered, _Layout]:
        """The program, and the layout of its result if that is to be `gathered` by the host."""
        layouts: list[_Layout] = []

        def flattened(*values: jax.Array) -> list[jax.Array]:
            result = self.function(*values)
            nests, tree = jax.tree.flatten(result, is_leaf=lambda node: isinstance(node, list))
            layouts.append(_Layout(tree, list(map(_shape, nests))))
            return list(map(_flatten, nests)) if gathered else result

        flattened.__name__ = name or "kernel"
        return jax.jit(flattened).lower(*arguments), layouts[0]

    def _type(self, array: np.ndarray) -> DTypeLike:
        return np.float32 if self.single else array.dtype

    @contextmanager
    def _settings(self) -> Iterator[None]:
        """What the kernels need, for this thread only and whatever the user has set."""
        begin_work()
        with (
            jax.enable_x64(not self.single),
            jax.default_device(own_device(self.device)),
            jax.debug_nans(False),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
        ):
            yield

    def _compile(self, arguments: tuple[Any, ...], gathered: bool) -> _Compiled:
        device = own_device(self.device)
        key = (device, gathered, *(leaf.shape for leaf in jax.tree.leaves(arguments)))
        with self._lock:
            if key not in self._compiled:
                self._compiled[key] = self._built(arguments, gathered, device)
        return self._compiled[key]

    def _built(self, arguments: tuple[Any, ...], gathered: bool, device: Device) -> _Compiled:
        types = jax.tree.map(lambda x: (x.shape, x.dtype), arguments)
        entry = executables.entry_for((self.function, self.single, gathered, types), device)
        if entry and (saved := executables.load(entry, device)):
            return _Compiled(*saved)
        name = executables.unique_name() if entry else None
        lowered, layout = self.lowered(arguments, gathered, name)
        text = lowered.as_text()
        if entry and "custom_call" in text:  # only tracing loads the libraries that those call
            entry, (lowered, layout) = None, self.lowered(arguments, gathered)
        is_cpu = device.platform == "cpu"
        run = lowered.compile(_cpu_options(text, self._keeps_barriers) if is_cpu else None)
        if entry and name:
            executables.save(entry, name, run, layout)
        return _Compiled(run, layout)


def _cpu_options(program: str, keeps_barriers: bool = False) -> dict[str, Any]:
    # Our own threads fill the cores already, and handing work over costs more than it saves.
    options: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
    if keeps_barriers and _can_keep_barriers():
        options["xla_disable_hlo_passes"] += f",{_BARRIER_PASS}"
    if ".atan" not in program:  # at this width, jax 0.10 computes atan wrongly
        options["xla_cpu_prefer_vector_width"] = 512
    return options


@cache
def _can_keep_barriers() -> bool:
    """XLA removes them before it fuses, and does not promise that it can do without that."""
    with jax.default_device(jax.devices("cpu")[0]):
        lowered = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1) * 2).lower(np.float32(1))
        try:
            return bool(
                lowered.compile({"xla_disable_hlo_passes": _BARRIER_PASS})(np.float32(1)) == 4
            )
        except RuntimeError:
            return False


def _shape(nest: Any) -> tuple[int, ...]:
    if not isinstance(nest, list):
        return tuple(nest.shape[:-1])
    return (len(nest), *_shape(nest[0])) if nest else (0,)


def _flatten(nest: Any) -> jax.Array:
    # Each array that crosses to the host has a cost, and XLA stacks far slower than it joins.
    rows = jax.lax.optimization_barrier(jax.tree.leaves(nest))
    return jnp.concatenate([row.ravel() for row in rows]) if rows else jnp.zeros(0)


def padded(array: np.ndarray, width: int, dtype: DTypeLike, fill: int | None = 1) -> np.ndarray:
    """With the lanes of a kernel, and laid out so that it reads them in place."""
    *rows, count = array.shape
    fits = count == width and array.dtype == dtype and array.flags.c_contiguous
    if fits and array.ctypes.data % _ALIGNMENT == 0:
        return array
    wide = aligned_empty((*rows, width), dtype)
    wide[..., :count] = array
    if fill is not None:
        wide[..., count:] = fill
    return wide


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """An array that a kernel of its width can read in place."""
    size = math.prod(shape)
    spare = np.empty(size + _ALIGNMENT, dtype)
    offset = -spare.ctypes.data % _ALIGNMENT // spare.itemsize
    return spare[offset : offset + size].reshape(shape)
