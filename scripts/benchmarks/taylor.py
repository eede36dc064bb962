"""The ensemble of two_zone by heyoka: Taylor's method, compiled for vector registers."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import islice

import heyoka
import numpy as np

from benchmarks import two_zone
from benchmarks.timing import best_in_turn, cpu_seconds

# Each sets another order of the method. Its errors are far below its tolerance.
_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
# Several registers side by side hide the latency of each, and the cost of Python between batches.
_REGISTERS = (1, 2, 4, 8, 16)
_TRIAL_SIDE = 128


@cache
def _solver(tolerance: float, lanes: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    states = heyoka.make_vars("x", "y", "z", "effort")
    rates = two_zone.field(states, heyoka.par[0], heyoka.par[1])
    start = np.tile(np.array(two_zone.START)[:, None], lanes)
    batch = heyoka.taylor_adaptive_batch(
        list(zip(states, rates, strict=True)),
        start,
        tol=tolerance,
        fast_math=True,
        force_avx512=True,
    )

    def ensemble(tau: np.ndarray, r1: np.ndarray) -> np.ndarray:
        parameters, final = np.array([tau, r1]), np.empty((4, tau.size))
        state, own = batch.state, batch.pars
        for k in range(0, tau.size, lanes):
            batch.set_time(0.0)
            state[:], own[:] = start, parameters[:, k : k + lanes]
            batch.propagate_until(two_zone.END)
            final[:, k : k + lanes] = state
        return final.T

    return ensemble


def at_its_best(side: int, allowed: two_zone.Errors) -> tuple[str, Callable[[], np.ndarray]]:
    """At the quickest tolerance that is as accurate as `allowed`, and then the quickest width."""
    cells, width = two_zone.cells(side), heyoka.recommended_simd_size()

    def is_accurate(setting: tuple[float, int]) -> bool:
        found = two_zone.errors(_solver(*setting)(*cells))
        return found.median <= allowed.median and found.largest <= allowed.largest

    def quickest(settings: Iterable[tuple[float, int]]) -> tuple[float, int]:
        sample = two_zone.cells(_TRIAL_SIDE)
        times = best_in_turn({x: partial(_solver(*x), *sample) for x in settings}, cpu_seconds)
        return min(times, key=times.get)

    # A higher order takes fewer steps, so the loosest tolerance need not be the quickest.
    tolerance, _ = quickest(islice(filter(is_accurate, ((x, 4 * width) for x in _TOLERANCES)), 3))
    _, lanes = quickest((tolerance, registers * width) for registers in _REGISTERS)
    return f"heyoka, tol {tolerance:.0e}, {lanes} lanes", partial(_solver(tolerance, lanes), *cells)
