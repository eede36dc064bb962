"""A stand-in for a GPU and for CuPy, which runs the GPU's own kernel on the host."""

import ctypes
import re
import sys
import weakref
from collections import defaultdict
from contextlib import nullcontext
from types import SimpleNamespace

import jax
import numpy as np

from jaxfish.engine import gpu, kernel
from jaxfish.engine.cpu import _Function
from jaxfish.engine.ptx import kernel_source

_GUARD, _UNWRITTEN = 1024, 0xA5  # bytes on both sides of an array, and what new memory holds
# Every thread of a launch, last first.
_GRID = """
define void @grid(ptr addrspace(1) %a, ptr addrspace(1) %b, i64 %c, i32 %all, i32 %threads) {
  entry:
    br label %again
  again:
    %left = phi i32 [%all, %entry], [%k, %again]
    %k = sub i32 %left, 1
    %ctaid = udiv i32 %k, %threads
    %tid = urem i32 %k, %threads
    call void @lanes(i32 %ctaid, i32 %tid, ptr addrspace(1) %a, ptr addrspace(1) %b, i64 %c)
    %is_last = icmp eq i32 %k, 0
    br i1 %is_last, label %done, label %again
  done:
    ret void
}"""
_RUN = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, *[ctypes.c_int32] * 2)


class Card:
    """As JAX and CuPy each see it. A test may set its `free` memory, and the most that one array
    can really have. `fault` rewrites a kernel's source, and an `error` is raised by a launch.
    """

    platform, client = "gpu", SimpleNamespace(platform_version="PJRT C API\ncuda 13000")
    local_hardware_id, compute_capability = 0, "90"

    def __init__(self):
        self.free = self.largest_array = 2**33
        self.fault, self.error = lambda source: source, None
        self.launches, self.loads, self.streams, self.scratch = [], 0, 0, None
        self._arrays = weakref.WeakValueDictionary()

    def __str__(self):
        return "gpu:0"

    @property
    def mem_info(self):
        return self.free, 2**33

    def install(self, monkeypatch):
        cpus, mapped = jax.local_devices(backend="cpu"), kernel.Trace.mapped
        cuda = SimpleNamespace(
            Device=lambda _: nullcontext(self), Module=lambda: _Module(self), Stream=self._stream
        )
        cupy = SimpleNamespace(
            cuda=cuda,
            empty=self._empty,
            asarray=self._copied,
            get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        )
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        monkeypatch.setattr(
            jax, "local_devices", lambda backend: cpus if backend == "cpu" else [self]
        )
        monkeypatch.setattr(kernel.Trace, "mapped", lambda trace, _: mapped(trace, cpus[0]))
        monkeypatch.setattr(gpu, "ptx", lambda lowering, _: kernel_source(lowering))
        monkeypatch.setattr(gpu, "_said", set())
        monkeypatch.setattr(gpu, "_idle_streams", defaultdict(list))
        return self

    def launch(self, function, grid, block, arguments):
        if self.error:
            raise self.error
        table, scratch, count = map(int, arguments)
        _RUN(function.address)(table, scratch, count, grid[0] * block[0], block[0])
        self.launches.append(count)
        self.scratch = self._arrays[scratch].values
        # An address that is not the card's is a KeyError.
        for address in (scratch, *self._arrays[table].values[:, 0]):
            self._arrays[address].assert_nothing_spilled()

    def _stream(self, non_blocking):
        self.streams += 1
        return nullcontext()

    def _empty(self, shape, dtype):
        if (size := int(np.prod(shape)) * np.dtype(dtype).itemsize) > self.largest_array:
            raise MemoryError("Out of memory allocating")
        array = _Array(size, shape, dtype)
        self._arrays[array.data.ptr] = array
        return array

    def _copied(self, values):
        array = self._empty(values.shape, values.dtype)
        array.values[...] = values
        return array


class _Array:
    def __init__(self, size, shape, dtype):
        self._bytes = np.full(size + 2 * _GUARD, _UNWRITTEN, np.uint8)
        self.values = self._bytes[_GUARD:-_GUARD].view(dtype).reshape(shape)
        self.data = SimpleNamespace(ptr=self._bytes.ctypes.data + _GUARD)
        self.strides = self.values.strides

    def get(self, out=None):
        if out is None:
            return self.values.copy()
        assert out.flags.c_contiguous
        out[...] = self.values
        return out

    def assert_nothing_spilled(self):
        assert {*self._bytes[:_GUARD], *self._bytes[-_GUARD:]} == {_UNWRITTEN}


class _Module:
    def __init__(self, card):
        self._card = card

    def load(self, text):
        """The indices of a thread become arguments, and libm takes the place of libdevice."""
        self._card.loads += 1
        source = re.sub(
            r"call i32 @llvm.nvvm.read.ptx.sreg.(\w+).x\(\)", r"or i32 %\1, 0", text.decode()
        )
        source = source.replace("ptx_kernel void @lanes(", "void @lanes(i32 %ctaid, i32 %tid, ")
        self._function = _Function(self._card.fault(source).replace("@__nv_", "@") + _GRID, "grid")

    def get_function(self, name):
        assert name == "lanes"
        return lambda *launch: self._card.launch(self._function, *launch)
