"""Timing on a machine whose speed wanders."""

import time
from collections.abc import Callable

import jax

ROUNDS = 3


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def best_in_turn(runs: dict[str, Callable[[], object]]) -> dict[str, float]:
    """The best warm time of each. They take turns, so a slow spell of the machine hits all."""
    rounds = [{name: seconds(run) for name, run in runs.items()} for _ in range(1 + ROUNDS)]
    return {name: min(times[name] for times in rounds[1:]) for name in runs}
