"""Stability maps: warm, and at ten times the size."""

import json
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import baselines
import numpy as np

import jaxfish as jf
from benchmarks import two_zone
from benchmarks.memory import peak_bytes
from benchmarks.timing import best_in_turn, seconds

SWEEPS = Path(__file__).parents[2] / "sweeps"
SIDE = 1024
OTHER_MODELS = {
    "open_access.toml": {"tau": (0, 9), "A": (0, 200)},
    "food_web.toml": {"tau": (0, 8), "K": (50, 150)},
}


def scanning(model: jf.Model, axes: dict[str, np.ndarray]) -> Callable[[], object]:
    return lambda: jf.scan(model, axes, device="cpu", progress=False)


def check_agreement() -> None:
    """A ratio means something only if both sides give the same answer."""
    states, abscissa = baselines.map_numba(*two_zone.cells(SIDE))
    ours = jf.scan(jf.load_model("two_zone"), two_zone.axes(SIDE), progress=False)
    ours = ours.isel(equilibrium=slice(1, None))  # the baselines leave out the origin
    np.testing.assert_allclose(ours.state.values.reshape(states.shape), states, atol=1e-8)
    np.testing.assert_allclose(ours.abscissa.values.reshape(abscissa.shape), abscissa, atol=1e-8)


def warm() -> None:
    check_agreement()
    cells = two_zone.cells(SIDE)
    runs = {
        "plain JAX": lambda: baselines.map_plain_jax(*cells),
        "threaded Numba": lambda: baselines.map_numba(*cells),
        "jaxfish two_zone": scanning(jf.load_model("two_zone"), two_zone.axes(SIDE)),
    }
    for name, ranges in OTHER_MODELS.items():
        axes = {axis: np.linspace(*ends, SIDE) for axis, ends in ranges.items()}
        runs[f"jaxfish {name}"] = scanning(jf.load_model(SWEEPS / name), axes)
    times = best_in_turn(runs)
    print(f"\nWarm, {SIDE} x {SIDE} cells{'s':>17}{'us/cell':>9}{'x JAX':>7}{'x Numba':>9}")
    for name, t in times.items():
        ratios = f"{times['plain JAX'] / t:7.1f}{times['threaded Numba'] / t:9.1f}"
        print(f"  {name:30}{t:8.2f}{t / SIDE**2 * 1e6:9.2f}{ratios}")


def small() -> None:
    """A map of the size that one explores with, where the search is much of the work."""
    side, ages = 256, jf.load_model(SWEEPS.parent / "tests/reference/twelve_ages.toml")
    by_age = [x.ravel() for x in np.meshgrid(*baselines.ages_axes(side).values(), indexing="ij")]
    contests = {
        "two_zone": (
            partial(baselines.map_plain_jax, *two_zone.cells(side)),
            scanning(jf.load_model("two_zone"), two_zone.axes(side)),
        ),
        "twelve ages": (
            partial(baselines.ages_plain_jax, *by_age),
            scanning(ages, baselines.ages_axes(side)),
        ),
    }
    print(f"\nWarm, {side} x {side} cells   plain JAX  jaxfish  ratio  first call")
    for name, (theirs, ours) in contests.items():
        first = seconds(ours)
        plain, own = best_in_turn({"theirs": theirs, "ours": ours}).values()
        print(f"  {name:19}{plain:12.2f}{own:9.2f}{plain / own:7.1f}{first:12.1f}")
    expected, found = np.sort(theirs()[1]), np.sort(ours().abscissa.values.reshape(side**2, -1))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def growth() -> None:
    """In a process of its own, whose peak memory is that of the scan."""
    done = subprocess.run(
        [sys.executable, "-m", __name__],
        cwd=Path(__file__).parents[1],
        check=True,
        stdout=subprocess.PIPE,
    )
    small, large, result, peak = json.loads(done.stdout)
    print(f"\nTen times the cells: {large:.2f} s, {large / small:.1f} times as long")
    print(f"Peak memory: {peak / 1e9:.2f} GB, the result plus {(peak - result) / 1e9:.2f} GB")


def measure_growth() -> None:
    model = jf.load_model("two_zone")
    small, large = (scanning(model, two_zone.axes(n)) for n in (SIDE, round(SIDE * 10**0.5)))
    result = large().nbytes
    peak = peak_bytes()

    def ten_small() -> None:
        for _ in range(10):
            small()

    # Runs of equal length, or the short one alone could fit into a quiet moment of the machine.
    times = best_in_turn({"ten small": ten_small, "large": large})
    print(json.dumps([times["ten small"] / 10, times["large"], result, peak]))


def run() -> None:
    small()
    warm()
    growth()


if __name__ == "__main__":
    measure_growth()
