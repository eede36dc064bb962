"""Launches a kernel on an NVIDIA GPU through CuPy, and trusts it once it agrees with the CPU."""

import re
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.cancellation import begin_work
from jaxfish.engine.cpu import OnCpu, source
from jaxfish.engine.lowering import Lowering
from jaxfish.engine.plain import Runner
from jaxfish.engine.ptx import THREADS, WARP, ptx
from jaxfish.errors import warn

_Arrays: TypeAlias = Sequence[np.ndarray]

_MOST_LANES = 2**20  # of a launch, which cannot be interrupted
_MEMORY_SHARE = 8  # a launch takes one part of what is free, since other threads launch too
# Lanes. A few may differ, as where a subnormal number, which only a GPU keeps, decides a branch.
_CHECKED, _EXCUSED = 64, 4
# A result of libm with its last four bits scrambled. A round number stays as it is.
_BLURRED = r"""\1.exact = \2
\1.bits = bitcast double \1.exact to i64
\1.higher = lshr i64 \1.bits, 8
\1.noise = and i64 \1.higher, 15
\1.blurred = xor i64 \1.bits, \1.noise
\1 = bitcast i64 \1.blurred to double"""

_said: set[str] = set()
_idle_streams: dict[int, list[Any]] = defaultdict(list)  # by card


class _GpuError(Exception):
    """Why a kernel cannot run as PTX."""


def warn_of_vmap(name: str, cause: str) -> None:
    if cause not in _said:
        _said.add(cause)
        warn(f"kernels such as {name} use the slower jax.vmap on the GPU: {cause}", UserWarning)


class OnGpu:
    """The first call is compared with the CPU. From any failure on, the `fallback` runs."""

    def __init__(self, name: str, lowering: Lowering, device: Device, fallback: Runner) -> None:
        self._name, self._lowering, self._device, self._fallback = name, lowering, device, fallback
        self._trusted: Launcher | None = None
        self._has_failed, self._lock = False, threading.Lock()

    def __call__(self, arrays: _Arrays, shared: _Arrays, results: _Arrays) -> None:
        with self._lock, self._giving_up():  # the other threads wait for the verdict
            if not (self._trusted or self._has_failed):
                launcher = Launcher(self._lowering, self._device)
                launcher(arrays, shared, results)
                _check(self._lowering, arrays, shared, results)
                self._trusted = launcher
                return
        with self._giving_up():
            if self._trusted:
                self._trusted(arrays, shared, results)
                return
        self._fallback(arrays, shared, results)

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        try:
            yield
        except _GpuError as error:
            self._trusted, self._has_failed = None, True
            warn_of_vmap(self._name, str(error))


class Launcher:
    def __init__(self, lowering: Lowering, device: Device) -> None:
        with _failing_as("CuPy, which is in jaxfish's extras 'cuda' and 'cuda12', did not import"):
            import cupy
        self._cupy, self._card = cupy, device.local_hardware_id
        self._tables, self._slots = lowering.tables, lowering.slots
        with _failing_as("the PTX did not build or load"), cupy.cuda.Device(self._card) as card:
            module = cupy.cuda.Module()
            module.load(ptx(lowering, int(card.compute_capability)).encode())
            self._function = module.get_function("lanes")

    def __call__(self, arrays: _Arrays, shared: _Arrays, results: _Arrays) -> None:
        cupy, count, first = self._cupy, results[0].shape[1], 0
        lane_bytes = 8 * self._slots + sum(len(x) * x.itemsize for x in (*arrays, *results))
        with _failing_as("a launch failed"), cupy.cuda.Device(self._card) as card, self._stream():
            common, tables = self._copied(shared), self._copied(self._tables)
            free = card.mem_info[0] + cupy.get_default_memory_pool().free_bytes()
            width = min(max(free // _MEMORY_SHARE // lane_bytes, THREADS), _MOST_LANES, count)
            while first < count:
                begin_work()
                ins, outs = ([x[:, first : first + width] for x in xs] for xs in (arrays, results))
                try:
                    self._launch(ins, common, outs, tables)
                    first += width
                except MemoryError:  # as CuPy's OutOfMemoryError is
                    if (width := width // 2) < WARP:
                        raise _GpuError("the card's memory is full") from None

    def _launch(self, arrays: _Arrays, shared: Any, results: _Arrays, tables: Any) -> None:
        cupy, count = self._cupy, results[0].shape[1]
        blocks = -(-count // THREADS)
        scratch = cupy.empty(blocks * THREADS * self._slots, np.int64)
        found = [cupy.empty(x.shape, x.dtype) for x in results]
        on_card = [*self._copied(arrays), *shared, *found, *tables]
        table = cupy.asarray(np.array([(x.data.ptr, x.strides[0]) for x in on_card], np.int64))
        addresses = np.uint64(table.data.ptr), np.uint64(scratch.data.ptr)
        self._function((blocks,), (THREADS,), (*addresses, np.int64(count)))
        for result, part in zip(results, found, strict=True):
            if result.flags.c_contiguous:
                part.get(out=result)
            else:
                result[:] = part.get()

    def _copied(self, arrays: _Arrays) -> list[Any]:
        return [self._cupy.asarray(np.ascontiguousarray(x)) for x in arrays]

    @contextmanager
    def _stream(self) -> Iterator[None]:
        """One for this thread alone, so that its copies overlap the kernels of the others.

        It is used again, since CuPy keeps the memory that was freed apart for each stream.
        """
        idle = _idle_streams[self._card]
        try:
            stream = idle.pop()
        except IndexError:
            stream = self._cupy.cuda.Stream(non_blocking=True)
        try:
            with stream:
                yield
        finally:
            idle.append(stream)


@contextmanager
def _failing_as(cause: str) -> Iterator[None]:
    """LLVM, CuPy and the driver raise errors that have no common type."""
    try:
        yield
    except _GpuError:
        raise
    except Exception as error:
        raise _GpuError(f"{cause} ({' '.join(str(error).split())})") from error


def _check(lowering: Lowering, arrays: _Arrays, shared: _Arrays, results: _Arrays) -> None:
    """Compare each row of the results with the CPU's, in lanes that are spread over the call.

    libdevice rounds otherwise than libm, and chaos can magnify that to any size. So a row may
    also differ in twice as many lanes as it does on the CPU itself when libm's results are blurred.
    """
    lanes = np.linspace(0, results[0].shape[1] - 1, _CHECKED).astype(int)
    given, found = ([x.take(lanes, axis=1) for x in xs] for xs in (arrays, results))

    def on_cpu(text: str) -> _Arrays:
        answers = list(map(np.empty_like, found))
        OnCpu(lowering, 1, text)(given, shared, answers)
        return answers

    expected = on_cpu(exact := source(lowering, 1))
    excess = _differing(found, expected) - _EXCUSED
    if excess.max() > 0 and lowering.code.library(1, ""):
        blurred = on_cpu(re.sub(r"(%y\d+) = (call double .*)", _BLURRED, exact))
        excess -= 2 * _differing(blurred, expected)
    if excess.max() > 0:
        raise _GpuError("the answers of the PTX differ from the CPU's")


def _differing(found: _Arrays, expected: _Arrays) -> np.ndarray:
    """For each row, the number of lanes that differ in the first half of their digits."""

    def agrees(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if x.dtype.kind != "f":
            return x == y
        limits = np.finfo(x.dtype)
        with np.errstate(all="ignore"):
            return np.isclose(x, y, limits.eps**0.5, limits.tiny / limits.eps, equal_nan=True)

    return np.concatenate([np.sum(~same, axis=1) for same in map(agrees, found, expected)])
