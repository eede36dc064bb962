"""Code for an NVIDIA GPU: the CPU's instructions at a width of one, and a thread a lane."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from jaxfish.engine.lowering import Lowering

WARP = 32  # threads that move in step
THREADS = 2 * WARP  # in a block, whose registers are not free until its slowest lane ends
# The compute capabilities that LLVM 20 knows. A card's driver also builds the PTX of older cards.
_TARGETS = (50, 60, 70, 75, 80, 86, 89, 90, 100, 120)
_TRIPLE = "nvptx64-nvidia-cuda"
# A warp has its own scratch, laid out as [slot][thread], so that its accesses coalesce.
_KERNEL = """
define ptx_kernel void @lanes(ptr addrspace(1) %arrays, ptr addrspace(1) %memory, i64 %count) {{
    %group = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
    %thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
    %first = mul i32 %group, {threads}
    %number = add i32 %first, %thread
    %lane = zext i32 %number to i64
    %is_inside = icmp ult i64 %lane, %count
    br i1 %is_inside, label %work, label %done
  work:
    %warp = udiv i64 %lane, {warp}
    %place = urem i64 %lane, {warp}
    %all = addrspacecast ptr addrspace(1) %memory to ptr
    %scratch = getelementptr [{slots} x [{warp} x i64]], ptr %all, i64 %warp, i64 0, i64 %place
    %table = addrspacecast ptr addrspace(1) %arrays to ptr
    {once}
    {body}
    br label %done
  done:
    ret void
}}
{library}
attributes #0 = {{ alwaysinline nounwind }}"""


def kernel_source(lowering: Lowering) -> str:
    """`@lanes(table, scratch, count)`, for blocks of `THREADS` threads."""
    parts = lowering.instructions(1, WARP, libm="__nv_")
    # Every address in the table is of global memory, which spares a test at each access.
    parts["once"] = re.sub(
        r"(%\w+) = load ptr, (.*)",
        r"\1.g = load ptr addrspace(1), \2\n\1 = addrspacecast ptr addrspace(1) \1.g to ptr",
        parts["once"],
    )
    return _KERNEL.format(threads=THREADS, warp=WARP, slots=lowering.slots, **parts)


def ptx(lowering: Lowering, capability: int) -> str:
    """For a card of that compute capability, such as 89 for 8.9.

    Sums and products come out as `add.rn` and `mul.rn`, which the driver may not fuse.
    """
    machine = _machine(max(x for x in _TARGETS if x <= capability))
    with (
        llvm.create_context() as context,
        llvm.parse_assembly(kernel_source(lowering), context) as module,
    ):
        module.triple, module.data_layout = _TRIPLE, str(machine.target_data)
        if lowering.code.library(1, ""):
            library = llvm.parse_bitcode(find_libdevice().read_bytes(), context)
            library.triple, library.data_layout = module.triple, module.data_layout
            module.link_in(library)
        for value in (*module.functions, *module.global_variables):
            if not (value.is_declaration or value.name == "lanes"):
                value.linkage = "internal"
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.add_always_inliner_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return machine.emit_assembly(module)


def find_libdevice() -> Path:
    """NVIDIA's libm: in the wheels that JAX's extras for CUDA bring, or in an installed toolkit."""
    with suppress(ImportError, RuntimeError):
        from cuda.pathfinder import find_bitcode_lib

        return Path(find_bitcode_lib("device"))
    # Where NVIDIA's installer puts a toolkit, which cuda-pathfinder finds only by CUDA_HOME.
    if installed := sorted(Path("/usr/local").glob("cuda*/nvvm/libdevice/libdevice.10.bc")):
        return installed[-1]
    raise FileNotFoundError("there is no libdevice; set CUDA_HOME to the folder of a CUDA toolkit")


def _machine(target: int) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(_TRIPLE).create_target_machine(f"sm_{target}", opt=2)
