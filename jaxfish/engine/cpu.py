"""Machine code for the CPU, in which a varying value is a vector of lanes."""

import ctypes
import itertools
import platform
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from jaxfish.engine.cancellation import begin_work
from jaxfish.engine.lowering import Lowering

_MOST_SCRATCH = 2**24  # bytes of a block; a lane that would pass it runs alone
_MOST_STACK = 2**22  # likewise, if every value were spilled
# Instructions without a branch. For more, LLVM's time grows faster than their number, unless it
# makes no effort, and then the code is about three times as slow.
_LONGEST_RUN = 20_000
_LINE = 64  # bytes of the cache
_BLOCKS, _QUICK_BLOCKS = 8, 1024  # between two looks at the clock, with loops and without

# How to read and write the flags of floating point, and those that flush subnormal numbers to zero.
_X86 = (
    "call void @llvm.x86.sse.stmxcsr(ptr %flags)\n%old = load i64, ptr %flags",
    "store i64 {}, ptr %flags\ncall void @llvm.x86.sse.ldmxcsr(ptr %flags)",
    0x8040,
)
_ARM = (
    "%old = call i64 @llvm.aarch64.get.fpcr()",
    "call void @llvm.aarch64.set.fpcr(i64 {})",
    1 << 24,
)
_RUN = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 7)
_RUNNER = """
declare i64 @{time}(ptr)
define i64 @run(ptr %blocks, ptr %table, ptr %scratch, i64 %first, i64 %count, i64 %stride) {{
  entry:
    %flags = alloca i64
    store i64 0, ptr %flags
    {read}
    %new = or i64 %old, {flush}
    {write_new}
    %second = call i64 @{time}(ptr null)
    br label %again
  again:
    %lane = phi i64 [%first, %entry], [%end, %again]
    %next = add i64 %lane, %stride
    %end = call i64 @llvm.smin(i64 %next, i64 %count)
    call void %blocks(ptr %table, ptr %scratch, i64 %lane, i64 %end)
    %now = call i64 @{time}(ptr null)
    %is_early = icmp eq i64 %now, %second
    %is_left = icmp slt i64 %end, %count
    %goes_on = and i1 %is_early, %is_left
    br i1 %goes_on, label %again, label %done
  done:
    {write_old}
    ret i64 %end
}}"""
# The last block overlaps the one before it, so that no lane needs a mask.
_BLOCKS_OF_LANES = """
define void @blocks(ptr noalias %table, ptr noalias %scratch, i64 %first, i64 %end) #0 {{
  entry:
    {once}
    %last = sub i64 %end, {width}
    br label %block
  block:
    %aim = phi i64 [%first, %entry], [%next, %after]
    %lane = call i64 @llvm.smin(i64 %aim, i64 %last)
    {body}
    br label %after
  after:
    %next = add i64 %aim, {width}
    %is_left = icmp slt i64 %next, %end
    br i1 %is_left, label %block, label %done
  done:
    ret void
}}
{library}
attributes #0 = {{ nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" }}"""

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
# JITLink lays a kernel's constants within reach of its code, which the older linker does not.
_LINKER, _libraries = llvm.create_lljit_compiler(use_jit_link=True), itertools.count()


class Processor(NamedTuple):
    name: str
    features: str
    width: int  # values of float64 in a register


@cache
def host() -> Processor:
    features = llvm.get_host_cpu_features()
    width = 8 if features.get("avx512f") else 4 if features.get("avx") else 2
    return Processor(llvm.get_host_cpu_name(), features.flatten(), width)


def source(lowering: Lowering, width: int) -> str:
    return _BLOCKS_OF_LANES.format(width=width, **lowering.instructions(width, width))


def machine(processor: Processor, effort: int = 1) -> Any:
    target = llvm.Target.from_default_triple()
    return target.create_target_machine(*processor[:2], opt=effort, codemodel="small", reloc="pic")


class OnCpu:
    def __init__(self, lowering: Lowering, width: int | None = None, text: str = "") -> None:
        """A `text` takes the place of the lowering's own `source` at that width."""
        if width is None:
            share = max(lowering.slots / _MOST_SCRATCH, lowering.code.count / _MOST_STACK)
            width = host().width if 8 * host().width * share <= 1 else 1
        self.width, self._tables, self._bytes = width, lowering.tables, 8 * width * lowering.slots
        self._stride = width * (_BLOCKS if lowering.code.has_loops else _QUICK_BLOCKS)
        self._block, self._runner = _Function(text or source(lowering, width), "blocks"), _runner()

    def __call__(
        self,
        arrays: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        results: Sequence[np.ndarray],
    ) -> None:
        """Arrays and results are rows of lanes."""
        if (count := results[0].shape[1]) < self.width:
            lanes = np.minimum(np.arange(self.width), count - 1)
            wide = [np.empty((len(x), self.width), x.dtype) for x in results]
            self([x.take(lanes, axis=1) for x in arrays], shared, wide)
            for result, whole in zip(results, wide, strict=True):
                result[:] = whole[:, :count]
            return
        scratch, done = np.empty(self._bytes + _LINE, np.uint8), 0
        rows = [(x.ctypes.data, x.strides[0]) for x in (*arrays, *shared, *results, *self._tables)]
        table = np.array(rows, np.int64)
        places = (
            self._block.address,
            table.ctypes.data,
            (scratch.ctypes.data + _LINE) // _LINE * _LINE,
        )
        while done < count:  # each call returns within a second, so that an interrupt is heard
            begin_work()
            done = _RUN(self._runner.address)(*places, done, count, self._stride)


class _Function:
    """Machine code, which lives as long as this does."""

    def __init__(self, text: str, name: str) -> None:
        longest = max(run.count("\n") for run in text.split(":\n"))
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            image = machine(host(), int(longest <= _LONGEST_RUN)).emit_object(module)
        library = llvm.JITLibraryBuilder().add_object_img(image).add_current_process()
        self._tracker = library.export_symbol(name).link(_LINKER, f"kernel{next(_libraries)}")
        self.address: int = self._tracker[name]


@cache
def _runner() -> _Function:
    """Calls a kernel's blocks until the clock's second turns, with subnormals flushed as in XLA."""
    read, write, flush = _ARM if platform.machine().lower() in ("arm64", "aarch64") else _X86
    text = _RUNNER.format(
        time="_time64" if sys.platform == "win32" else "time",
        read=read,
        flush=flush,
        write_new=write.format("%new"),
        write_old=write.format("%old"),
    )
    return _Function(text, "run")
