"""Ensembles of trajectories, with the error of each contender beside its time."""

from collections.abc import Callable

import baselines
import diffrax
import jax
import numpy as np
from scipy.integrate import solve_ivp

import jaxfish as jf
from benchmarks.timing import best_in_turn

SIDE, CHECKED = 256, 60
STIFF_END, STIFF_CELLS, STIFF_SAMPLE = 1.0, 4096, 128


@jax.jit
@jax.vmap
def diffrax_on_scalars(tau, r1):
    """diffrax at its best: with the state as a tuple, every operation is a vector one."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, u, __: baselines.field(u, tau, r1)),
        diffrax.Tsit5(),
        0.0,
        baselines.END,
        0.01,
        baselines.START,
        stepsize_controller=diffrax.PIDController(baselines.RTOL, baselines.ATOL),
        throw=False,
    )
    return [u[0] for u in solution.ys]


def in_tiles(solve: Callable, cells: list[np.ndarray]) -> np.ndarray:
    """Of a size that suits the cache."""
    tiles = zip(*(np.split(axis, len(axis) // 4096) for axis in cells), strict=True)
    return np.concatenate([np.asarray(solve(*tile)) for tile in tiles], axis=-1).T


def final_states(model: jf.Model, axes: dict[str, np.ndarray], end: float) -> np.ndarray:
    tolerances = {"rtol": baselines.RTOL, "atol": baselines.ATOL}
    result = jf.simulate(model, axes, times=[end], device="cpu", progress=False, **tolerances)
    return result.state.values.reshape(-1, len(model.states))


def report(title: str, runs: dict, cells: dict, exact: np.ndarray, checked: dict) -> None:
    """Ratios are to the first contender."""
    times = {name: t / cells[name] for name, t in best_in_turn(runs).items()}
    print(f"\n{title:38}{'us/cell':>9}{'ratio':>8}{'median error':>14}{'largest':>10}")
    for name, t in times.items():
        error = abs(np.asarray(runs[name]())[checked[name]] / exact - 1).max(axis=1)
        ratio = next(iter(times.values())) / t
        print(f"  {name:36}{t * 1e6:9.2f}{ratio:8.1f}{np.median(error):14.1e}{error.max():10.1e}")


def ensemble() -> None:
    cells, model = baselines.cells(SIDE), jf.load_model("two_zone")
    runs = {
        "plain diffrax": lambda: in_tiles(lambda *x: baselines.ensemble_plain_diffrax(*x).T, cells),
        "diffrax, the state as scalars": lambda: in_tiles(diffrax_on_scalars, cells),
        "threaded Numba": lambda: baselines.ensemble_numba(*cells),
        "jaxfish": lambda: final_states(model, baselines.axes(SIDE), baselines.END),
    }
    checked = np.random.default_rng(0).choice(SIDE**2, CHECKED)

    def exact(k: int) -> np.ndarray:
        def rate(_, u):
            return baselines.field(u, cells[0][k], cells[1][k])

        options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
        return solve_ivp(rate, (0, baselines.END), baselines.START, **options).y[:, -1]

    truth = np.array([exact(k) for k in checked])
    report(
        f"two_zone, {SIDE} x {SIDE} cells",
        runs,
        dict.fromkeys(runs, SIDE**2),
        truth,
        dict.fromkeys(runs, checked),
    )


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
        "SciPy LSODA loop": lambda: loop(method="LSODA", rtol=baselines.RTOL, atol=baselines.ATOL),
        "jaxfish": lambda: final_states(model, {"tau": taxes}, STIFF_END),
    }
    cells = dict(zip(runs, (STIFF_SAMPLE, STIFF_CELLS), strict=True))
    checked = dict(zip(runs, (slice(None), slice(None, None, every)), strict=True))
    report(
        "modified_logistic, stiff",
        runs,
        cells,
        loop(method="LSODA", rtol=1e-12, atol=1e-12),
        checked,
    )


def run() -> None:
    ensemble()
    stiff()
