"""The share of a verb's work that a GPU could not take over, sampled with Linux's `perf`.

Compiled kernels and XLA's runtime would move to a GPU. Python, NumPy, LAPACK and libc's copying
would stay. The operating system's samples, mostly page faults, are left out of both.
"""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from benchmarks.timing import seconds
from benchmarks.workloads import jobs

SAMPLED_SECONDS = 4


def place(library: str) -> str:
    if "kernel.kallsyms" in library:
        return "system"
    return "device" if any(x in library for x in ("JIT", "unknown", "jax", "xla")) else "host"


def host_share(verb: Callable[[], object]) -> tuple[float, float]:
    """With the seconds of one warm run, since slower kernels would lower the share too."""
    verb()
    with tempfile.TemporaryDirectory() as folder:
        record = [
            "perf",
            "record",
            "-q",
            "-e",
            "cpu-clock",
            "-o",
            "samples",
            "-p",
            str(os.getpid()),
        ]
        sampler, times = subprocess.Popen(record, cwd=folder), list[float]()
        time.sleep(1)  # until it has attached
        while sum(times) < SAMPLED_SECONDS:
            times.append(seconds(verb))
        sampler.send_signal(signal.SIGINT)
        sampler.wait()
        report = [
            "perf",
            "report",
            "-q",
            "-i",
            "samples",
            "--stdio",
            "-s",
            "dso",
            "-F",
            "sample,dso",
        ]
        lines = subprocess.check_output(report, cwd=folder, text=True).splitlines()
    samples: Counter[str] = Counter()
    for count, library in (line.split(None, 1) for line in lines if line.strip()):
        samples[place(library)] += int(count)
    return samples["host"] / (samples["host"] + samples["device"]), min(times)


def run() -> None:
    if not shutil.which("perf"):
        print("\nThe host's share needs perf, which Debian calls linux-perf")
        return
    print(f"\n{'The share of the host':24}{'cells':>10}{'seconds':>9}{'share':>7}")
    for name in ("scan", "simulate", "branches", "cycles", "attractors", "economics"):
        cells, verb = jobs()[name]
        share, time_taken = host_share(partial(verb, device="cpu", progress=False))
        print(f"  {name:22}{cells:10,}{time_taken:9.2f}{share:7.0%}")
