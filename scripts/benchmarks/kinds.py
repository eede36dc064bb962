"""A stability map of each kind of model, beside a loop over SciPy.

Each loop has its Jacobians written out, is handed a guess for every steady state, and starts each
cell from the one before. It is timed on some rows of the map, and scaled to the whole.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals
from scipy.optimize import fsolve

import jaxfish as jf
from benchmarks.timing import ROUNDS, seconds

KINDS = Path(__file__).parents[2] / "tests/reference/kinds"
SIDE = 256
ORDER = 7  # of the collocation; the least that gives this map's rightmost roots to 1e-8

# From a guess and the two parameters, to a steady state and its largest rate of growth.
Solver = Callable[[np.ndarray, float, float], tuple[np.ndarray, float]]


def chebyshev_slopes() -> np.ndarray:
    """On the lag from 0 back to -1, for both states."""
    nodes = (np.cos(np.pi * np.arange(ORDER + 1) / ORDER) - 1) / 2
    weights = (-1.0) ** np.arange(ORDER + 1) * np.r_[0.5, np.ones(ORDER - 1), 0.5]
    slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(ORDER + 1))
    return np.kron(slopes - np.diag(slopes.sum(axis=1)), np.eye(2))


def lagged_rent(
    slopes: np.ndarray, guess: np.ndarray, tau: float, lag: float
) -> tuple[np.ndarray, float]:
    gain = 0.0025 * (10 - tau)

    def rates(u: np.ndarray) -> list[float]:
        return [u[0] * (1 - u[0] / 100 - 0.05 * u[1]), (gain * u[0] - 0.5) * u[1]]

    def jacobian(u: np.ndarray) -> list[list[float]]:
        return [[1 - u[0] / 50 - 0.05 * u[1], -0.05 * u[0]], [gain * u[1], gain * u[0] - 0.5]]

    state, matrix = fsolve(rates, guess, fprime=jacobian, xtol=1e-11), slopes / lag
    matrix[:2] = 0
    matrix[:2, :2] = jacobian(state)
    matrix[1, -2], matrix[1, 0] = matrix[1, 0], 0
    return state, eigvals(matrix, check_finite=False).real.max()


def two_stage(guess: np.ndarray, h: float, b: float) -> tuple[np.ndarray, float]:
    def misfit(u: np.ndarray) -> list[float]:
        spawners = (1 - h) * u[1]
        return [b * spawners * np.exp(-spawners / 100) - u[0], 0.4 * u[0] + 0.7 * spawners - u[1]]

    def jacobian(u: np.ndarray) -> list[list[float]]:
        crowding = (1 - h) * u[1] / 100
        return [[-1, b * (1 - h) * (1 - crowding) * np.exp(-crowding)], [0.4, 0.7 * (1 - h) - 1]]

    state = fsolve(misfit, guess, fprime=jacobian, xtol=1e-11)
    return state, np.log(abs(1 + eigvals(jacobian(state), check_finite=False)).max())


def forced_predator(guess: np.ndarray, eps: float, b0: float) -> tuple[np.ndarray, float]:
    def rates(t: float, u: np.ndarray) -> np.ndarray:
        x, y, a, b, c, d = u
        half = b0 * (1 + eps * np.sin(2 * np.pi * t))
        share, slope = 2 * x / (half + x), 2 * y * half / (half + x) ** 2
        own, other = 1 - 2 * x - slope, share - 1
        turned = (
            own * a - share * c,
            own * b - share * d,
            slope * a + other * c,
            slope * b + other * d,
        )
        return 2 * np.pi * np.array([x * (1 - x) - share * y, other * y, *turned])

    state = guess
    for _ in range(20):
        end = solve_ivp(rates, (0, 1), [*state, 1, 0, 0, 1], "DOP853", rtol=1e-9, atol=1e-11).y[
            :, -1
        ]
        step = np.linalg.solve(end[2:].reshape(2, 2) - np.eye(2), end[:2] - state)
        state = state - step
        if abs(step).max() < 1e-8:
            break
    return state, np.log(abs(np.linalg.eigvals(end[2:].reshape(2, 2))).max())


class Case(NamedTuple):
    model: str
    box: dict[str, tuple[float, float]]
    solver: Solver
    guesses: Callable[[float], list[list[float]]]  # for the first cell of a row
    rows: int  # that the loop is timed on


CASES = {
    "delay": Case(
        "lagged_rent",
        {"tau": (0, 7.5), "lag": (0.05, 4)},
        partial(lagged_rent, chebyshev_slopes()),
        lambda tau: [[0, 0], [100, 0], [200 / (10 - tau), 20 - 40 / (10 - tau)]],
        16,
    ),
    "yearly map": Case(
        "two_stage",
        {"h": (0, 0.8), "b": (20, 80)},
        two_stage,
        lambda h: [[0, 0], [250 / (1 - h) + 150 * h, 300 + 400 * h]],
        64,
    ),
    "seasonal": Case(
        "forced_predator",
        {"eps": (0, 0.6), "b0": (0.9, 0.3)},
        forced_predator,
        lambda eps: [[0, 0], [1, 0], [0.85, 0.13]],
        3,
    ),
}


def by_loop(case: Case, firsts: np.ndarray, seconds_axis: np.ndarray) -> np.ndarray:
    growth = []
    for first in firsts:
        states = [np.array(guess, float) for guess in case.guesses(first)]
        for second in seconds_axis:
            states, own = zip(*(case.solver(x, first, second) for x in states), strict=True)
            growth.append(sorted(own))
    return np.reshape(growth, (len(firsts), SIDE, -1))


def run() -> None:
    print(f"\nA map of {SIDE} x {SIDE} cells of each kind, with every steady state and its growth")
    for kind, case in CASES.items():
        grid = {name: np.linspace(*ends, SIDE) for name, ends in case.box.items()}
        scan = partial(jf.scan, jf.load_model(KINDS / f"{case.model}.toml"), grid, progress=False)
        first, rows = seconds(scan), np.linspace(0, SIDE - 1, case.rows).astype(int)
        (across, along), ours, loops = grid.values(), [], []
        for _ in range(ROUNDS + 1):  # in turn, so that a slow spell of the machine hits both
            start, theirs = time.perf_counter(), by_loop(case, across[rows], along)
            loops.append((time.perf_counter() - start) * SIDE / len(rows))
            start, result = time.perf_counter(), scan()
            ours.append(time.perf_counter() - start)
        # A steady state that the loop was not handed has no partner, and is counted apart.
        found = result["abscissa"].to_numpy()[rows]
        gap = np.nanmin(abs(found[..., None, :] - theirs[..., None]), axis=-1).max()
        further = int(np.sum(result["n_equilibria"].to_numpy()[rows] > theirs.shape[-1]))
        print(
            f"  {kind:10}  SciPy {min(loops):7.1f} s, jaxfish {min(ours):6.2f} s "
            f"(first call {first:.0f} s): {min(loops) / min(ours):4.0f} times; "
            f"growth rates differ by {gap:.0e}; {further} cells with further steady states, "
            f"{int(np.sum(result['status'] != 0))} undecided"
        )
