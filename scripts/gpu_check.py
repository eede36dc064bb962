"""Build the kernels of every verb for a GPU with `ptxas`, and print what each would need there.

Run `make gpu-check`, or name some jobs: `python scripts/gpu_check.py scan noise`. It needs no GPU
and measures none. It names the kernels that would run under `vmap`, and exits with 1 if any other
does not build.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.workloads import jobs

from jaxfish.engine.kernel import Trace
from jaxfish.engine.lowering import Lowering
from jaxfish.engine.ptx import ptx

RTX_4090 = 89  # its compute capability
# Only a large grid compiles the kernels that follow equilibria. So it is with those that correct
# cycles, but ptxas takes minutes over them, and they are left to --full.
AT_FULL_SIZE = ("scan", "scan-mixed", "scan-delay")
ROW = "{:18}{:20}{:>10}{:>10}{:>12}{:>10}"


class Needs(NamedTuple):
    """Of one thread. What is `spilled` did not fit in its registers."""

    registers: int
    spilled: int  # bytes
    scratch: int  # bytes


def launches(verb: Callable[..., object]) -> Counter[Trace]:
    """Each call of a kernel is one. The verb runs on the CPU, in tasks of the size for a GPU."""
    called, call = list[Trace](), Trace.__call__

    def counted(trace: Trace, *arguments: Any) -> Any:
        called.append(trace)
        return call(trace, *arguments)

    with (
        patch.object(Trace, "__call__", counted),
        patch("jaxfish.engine.devices.is_gpu", lambda device: True),
    ):
        verb(device="cpu", progress=False)
    return Counter(called)


@cache
def needs(lowering: Lowering, capability: int) -> Needs:
    words = [find_ptxas(), "--verbose", f"--gpu-name=sm_{capability}", "kernel.ptx"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx(lowering, capability))
        said = subprocess.check_output(words, cwd=folder, stderr=subprocess.STDOUT, text=True)
    registers, spilled = (
        max(map(int, re.findall(rf"(\d+) {what}", said)))
        for what in ("registers", "bytes spill stores")
    )
    return Needs(registers, spilled, 8 * lowering.slots)


def find_ptxas() -> str:
    if path := shutil.which("ptxas"):
        return path
    try:
        from cuda.pathfinder import find_nvidia_binary_utility
    except ImportError:
        pass
    else:
        path = find_nvidia_binary_utility("ptxas")
    return path or sys.exit("there is no ptxas; it comes with jaxfish's extra 'cuda'")


def main(words: list[str]) -> int:
    known = jobs(small=True) | {name: jobs()[name] for name in AT_FULL_SIZE}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--capability", type=int, default=RTX_4090, help="90 stands for 9.0")
    parser.add_argument("--full", action="store_true", help="every job at its full size")
    arguments, mapped, failures = parser.parse_args(words), [], []
    known = jobs() if arguments.full else known
    if unknown := set(arguments.jobs) - set(known):
        parser.error(f"there is no job {min(unknown)}; choose from {', '.join(known)}")
    print(f"For sm_{arguments.capability}. Registers, spills and scratch are one thread's.\n")
    print(ROW.format("job", "kernel", "registers", "spills, B", "scratch, B", "launches"))
    for name in arguments.jobs or known:
        for trace, count in launches(known[name].verb).items():
            figures: tuple[object, ...] = ("-",) * len(Needs._fields)
            try:
                if trace.lowering:
                    figures = needs(trace.lowering, arguments.capability)
                else:
                    mapped.append(f"{name}: {trace.name} needs {trace.lacking}")
            except subprocess.CalledProcessError as error:
                failures.append(f"{name}: {trace.name} did not build: {error.output.strip()}")
            print(ROW.format(name, trace.name, *figures, count), flush=True)
    verdict = "These would run under vmap:" if mapped else "No kernel would run under vmap."
    print("", verdict, *mapped, *failures, sep="\n")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
