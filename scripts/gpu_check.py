"""Compile the kernels of every verb for a GPU, count their work, and project their times.

Run `make gpu-check`, or name some jobs: `python scripts/gpu_check.py scan noise`. It needs no GPU
and measures none. docs/performance.md explains the counts and the formula.
"""

import sys
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from benchmarks.timing import seconds
from benchmarks.workloads import jobs
from gpu.compiling import OnGpu, compile_for_gpu
from gpu.rehearsal import Rehearsal, Tally

# Assumed, for any GPU: the seconds of a launch and of a wait, and bytes a second over PCIe 4.
LAUNCH, WAIT, BUS = 5e-6, 20e-6, 12e9


class Gpu(NamedTuple):
    """Published peaks: operations a second in float64 and float32, and bytes a second."""

    double: float
    single: float
    bandwidth: float


GPUS = {"RTX 4090": Gpu(1.29e12, 82.6e12, 1008e9), "A100": Gpu(9.7e12, 19.5e12, 1555e9)}


def projected(tally: Tally, compiled: list[OnGpu], gpu: Gpu) -> float:
    """Nothing is taken to overlap, and an addition to cost as much as a multiply-add."""
    total = tally.host_seconds + WAIT * (tally.awaited + tally.turns) + tally.crossing / BUS
    for program, cost in zip(tally.programs, compiled, strict=True):
        peak = gpu.single if program.kernel.single else gpu.double
        work = max(2 * cost.operations / peak, cost.traffic / gpu.bandwidth)
        total += program.passes * (LAUNCH * (cost.launches + cost.library_calls) + work)
    return total


def main(names: list[str]) -> int:
    jax.config.update("jax_num_cpu_devices", 2)
    known, rehearsal, costs, calls_the_host = jobs(), Rehearsal(), {}, False
    if unknown := set(names) - set(known):
        sys.exit(f"there is no job {min(unknown)}; choose from {', '.join(known)}")
    print(f"{'':25}{'counted':^62}|{'measured, s':^14}|{'projected, s':^16}")
    print(
        f"{'':16}{'cells':>9}{'launches':>10}{'awaited':>8}{'turns':>8}{'library':>8}{'B/cell':>10}"
        f"{'ops/cell':>10}{'MB':>7} |{'CPU':>6}{'host':>7} |{'4090':>7}{'A100':>7}"
    )
    for name in names or known:
        cells, verb = known[name]
        on_cpu = min(seconds(partial(verb, device="cpu:0", progress=False)) for _ in range(3))
        tally = rehearsal.run(verb)
        for program in tally.programs:
            if id(program) not in costs:
                costs[id(program)] = compile_for_gpu(
                    program.kernel, program.arguments, program.gathered
                )
        compiled = [costs[id(program)] for program in tally.programs]
        passes = [program.passes for program in tally.programs]
        total = OnGpu(*np.dot(passes, compiled))
        calls_the_host |= cells > 1 and total.host_calls > 0
        print(
            f"{name:16}{cells:9,}{total.launches:10,.0f}{tally.awaited:8,}{tally.turns:8,.0f}"
            f"{total.library_calls + total.host_calls:8,.0f}{tally.crossing / cells:10.3g}"
            f"{total.operations / cells:10.3g}{max(x.memory for x in compiled) / 1e6:7.0f} |"
            f"{on_cpu:6.2f}{tally.host_seconds:7.2f} |"
            + "".join(f"{projected(tally, compiled, gpu):7.2f}" for gpu in GPUS.values()),
            flush=True,
        )
    return int(calls_the_host)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
