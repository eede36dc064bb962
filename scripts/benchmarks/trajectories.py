"""Ensembles of trajectories, with the error of each contender beside its time."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.integrate import solve_ivp

import jaxfish as jf
from benchmarks import numba_tsit5, two_zone
from benchmarks.timing import best_in_turn, cpu_seconds, seconds
from benchmarks.two_zone import ATOL, RTOL, Errors, final_states

SIDE = 256
STIFF_END, STIFF_CELLS, STIFF_SAMPLE = 1.0, 4096, 128
TILE = 4096  # cells, which suit the processor's cache


def in_tiles(solve: Callable, cells: list[np.ndarray]) -> np.ndarray:
    tiles = zip(*(np.split(axis, len(axis) // TILE) for axis in cells), strict=True)
    return np.concatenate([solve(*tile) for tile in tiles])


def report(
    title: str,
    runs: dict[str, Callable[[], np.ndarray]],
    errors: Callable[[np.ndarray], Errors] = two_zone.errors,
    measure: Callable[..., float] = seconds,
) -> None:
    """Ratios are to the first contender."""
    finals = {name: run() for name, run in runs.items()}
    times = {name: t / len(finals[name]) for name, t in best_in_turn(runs, measure).items()}
    print(f"\n{title:42}{'us/cell':>9}{'ratio':>8}{'median error':>14}{'largest':>10}")
    for name, t in times.items():
        ratio, (median, largest) = next(iter(times.values())) / t, errors(finals[name])
        print(f"  {name:40}{t * 1e6:9.2f}{ratio:8.2f}{median:14.1e}{largest:10.1e}")


def simulating(**options: object) -> Callable[[], np.ndarray]:
    return partial(final_states, jf.load_model("two_zone"), two_zone.axes(SIDE), **options)


def against_diffrax() -> None:
    cells = two_zone.cells(SIDE)
    runs = {
        "plain diffrax": partial(in_tiles, two_zone.plain_diffrax, cells),
        "diffrax, the state as scalars": partial(in_tiles, two_zone.diffrax_on_scalars, cells),
        "threaded Numba": partial(numba_tsit5.on_cpu(), *cells),
        'jaxfish, solver="Tsit5"': simulating(solver="Tsit5"),
        "jaxfish": simulating(),
    }
    report(f"two_zone, {SIDE} x {SIDE} cells", runs)


def against_heyoka() -> None:
    """By CPU time, since a batch of heyoka runs on one core."""
    if not find_spec("heyoka"):
        print("\nheyoka is not installed, so it is not measured")
        return
    from benchmarks.taylor import at_its_best

    ours = simulating()
    name, theirs = at_its_best(SIDE, two_zone.errors(ours()))
    runs = {name: theirs, "jaxfish": ours}
    report(f"two_zone, {SIDE} x {SIDE} cells, by CPU time", runs, measure=cpu_seconds)


def stiff() -> None:
    taxes, model = np.linspace(3, 9, STIFF_CELLS), jf.load_model("modified_logistic")
    every = STIFF_CELLS // STIFF_SAMPLE

    def rate(_, u, tau):
        x, effort = u
        return 5 * x**3.5 * (1 - x / 100) - 0.01 * effort * x, (0.01 * (30 - tau) * x - 20) * effort

    def loop(**options: object) -> np.ndarray:
        start = list(model.states.values())
        solutions = (
            solve_ivp(rate, (0, STIFF_END), start, args=(tau,), **options) for tau in taxes[::every]
        )
        return np.array([solution.y[:, -1] for solution in solutions])

    runs = {
        "SciPy LSODA loop": lambda: loop(method="LSODA", rtol=RTOL, atol=ATOL),
        "jaxfish": lambda: final_states(model, {"tau": taxes}, STIFF_END),
    }
    exact = loop(method="LSODA", rtol=1e-12, atol=1e-12)

    def errors(final: np.ndarray) -> Errors:
        return Errors.between(final[:: len(final) // STIFF_SAMPLE], exact)

    report("modified_logistic, stiff", runs, errors)


def run() -> None:
    against_diffrax()
    against_heyoka()
    stiff()
