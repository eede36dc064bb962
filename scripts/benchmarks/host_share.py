"""The share of a verb's CPU time that a GPU could not take over: all that is not in a kernel."""

import time
from collections.abc import Callable
from functools import partial
from threading import get_ident
from typing import Any
from unittest.mock import patch

from benchmarks.timing import seconds
from benchmarks.workloads import jobs
from jaxfish.engine.cpu import OnCpu

MEASURED_SECONDS = 4


def host_share(verb: Callable[[], object]) -> tuple[float, float]:
    """With the seconds of one warm run, since slower kernels would lower the share too."""
    in_kernels, times, call = dict[int, float](), list[float](), OnCpu.__call__

    def timed(kernel: OnCpu, *arguments: Any) -> None:
        # A call of a few lanes calls itself with more, and then the outer time replaces the inner.
        before, start = in_kernels.get(thread := get_ident(), 0.0), time.thread_time()
        call(kernel, *arguments)
        in_kernels[thread] = before + time.thread_time() - start

    verb()
    start = time.process_time()
    with patch.object(OnCpu, "__call__", timed):
        while sum(times) < MEASURED_SECONDS:
            times.append(seconds(verb))
    return 1 - sum(in_kernels.values()) / (time.process_time() - start), min(times)


def run() -> None:
    print(f"\n{'The share of the host':24}{'cells':>10}{'seconds':>9}{'share':>7}")
    for name in ("scan", "simulate", "branches", "cycles", "attractors", "economics"):
        cells, verb = jobs()[name]
        share, time_taken = host_share(partial(verb, device="cpu", progress=False))
        print(f"  {name:22}{cells:10,}{time_taken:9.2f}{share:7.0%}")
