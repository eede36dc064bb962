"""Timing on a machine whose speed wanders."""

import time
from collections.abc import Callable
from functools import partial

import jax

ROUNDS = 3


def seconds(run: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    jax.block_until_ready(run())
    return clock() - start


# Summed over the threads, to compare programs that use different numbers of cores.
cpu_seconds = partial(seconds, clock=time.process_time)


def best_in_turn(
    runs: dict[str, Callable[[], object]], measure: Callable[..., float] = seconds
) -> dict[str, float]:
    """The best warm time of each. They take turns, so a slow spell of the machine hits all."""
    rounds = [{name: measure(run) for name, run in runs.items()} for _ in range(1 + ROUNDS)]
    return {name: min(times[name] for times in rounds[1:]) for name in runs}
