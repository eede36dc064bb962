"""Stability maps: warm, cold, and at ten times the size."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import baselines
import numpy as np

import jaxfish as jf
from benchmarks.memory import peak_bytes
from benchmarks.timing import best_in_turn, seconds

SWEEPS = Path(__file__).parents[2] / "sweeps"
SIDE = 1024
OTHER_MODELS = {
    "open_access.toml": {"tau": (0, 9), "A": (0, 200)},
    "food_web.toml": {"tau": (0, 8), "K": (50, 150)},
}
COMMANDS = {
    "two_zone": f"tau=10:14:{SIDE} r1=6:10:{SIDE}",
    "modified_logistic": "tau=0:12:1000 alpha=0.2:5:1000",
}
IMPORTS = ["-c", "import jax.numpy, xarray, matplotlib.pyplot; jax.numpy.zeros(1)"]


def scanning(model: jf.Model, axes: dict[str, np.ndarray]) -> Callable[[], object]:
    return lambda: jf.scan(model, axes, device="cpu", progress=False)


def check_agreement() -> None:
    """A ratio means something only if both sides give the same answer."""
    states, abscissa = baselines.map_numba(*baselines.cells(SIDE))
    ours = jf.scan(jf.load_model("two_zone"), baselines.axes(SIDE), progress=False)
    ours = ours.isel(equilibrium=slice(1, None))  # the baselines leave out the origin
    np.testing.assert_allclose(ours.state.values.reshape(states.shape), states, atol=1e-8)
    np.testing.assert_allclose(ours.abscissa.values.reshape(abscissa.shape), abscissa, atol=1e-8)


def warm() -> None:
    cells = baselines.cells(SIDE)
    runs = {
        "plain JAX": lambda: baselines.map_plain_jax(*cells),
        "threaded Numba": lambda: baselines.map_numba(*cells),
        "jaxfish two_zone": scanning(jf.load_model("two_zone"), baselines.axes(SIDE)),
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
    """The third map of a series compiles the kernels for faces, so it is not timed."""
    side, ages = 256, jf.load_model(SWEEPS.parent / "tests/reference/twelve_ages.toml")
    by_age = [x.ravel() for x in np.meshgrid(*baselines.ages_axes(side).values(), indexing="ij")]
    contests = {
        "two_zone": (
            partial(baselines.map_plain_jax, *baselines.cells(side)),
            scanning(jf.load_model("two_zone"), baselines.axes(side)),
        ),
        "twelve ages": (
            partial(baselines.ages_plain_jax, *by_age),
            scanning(ages, baselines.ages_axes(side)),
        ),
    }
    print(f"\nWarm, {side} x {side} cells   plain JAX  jaxfish  ratio  first call")
    for name, (theirs, ours) in contests.items():
        first, *_ = (seconds(ours) for _ in range(2))
        plain, own = best_in_turn({"theirs": theirs, "ours": ours}).values()
        print(f"  {name:19}{plain:12.2f}{own:9.2f}{plain / own:7.1f}{first:12.1f}")
    expected, found = np.sort(theirs()[1]), np.sort(ours().abscissa.values.reshape(side**2, -1))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def cold() -> None:
    print("\nA million cells to a PNG   empty cache  filled  imports  ratio")
    for name, axes in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"JAXFISH_CACHE_DIR": folder}
            environment.pop("JAX_COMPILATION_CACHE_DIR", None)
            python = partial(subprocess.check_output, cwd=folder, env=environment)
            words = f"-m jaxfish scan {name} {axes} -o map.png --device cpu --quiet".split()
            command, imports = (partial(python, [sys.executable, *x]) for x in (words, IMPORTS))
            empty = seconds(command)
            filled, least = best_in_turn({"command": command, "imports": imports}).values()
        print(f"  {name:24}{empty:12.1f}{filled:8.1f}{least:9.1f}{filled / least:7.2f}")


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
    small, large = (scanning(model, baselines.axes(n)) for n in (SIDE, round(SIDE * 10**0.5)))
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
    check_agreement()
    warm()
    cold()
    growth()


if __name__ == "__main__":
    measure_growth()
