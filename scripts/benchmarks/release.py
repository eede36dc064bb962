"""This checkout beside release 0.2.0: first and later calls of many jobs, and whole commands.

Each side of each job has a process of its own. To time only some jobs, name them:
`python scripts/benchmark.py release.calls:simulate,noise`.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.timing import best_in_turn

RELEASE = "fb0d3f8"
ROOT = Path(__file__).resolve().parents[2]
MODELS, REFERENCE = ROOT / "scripts/benchmarks/models", ROOT / "tests/reference"
# A model, and a call as text, since each side runs it with its own jaxfish.
JOBS = {
    "equilibria": ("two_zone", "equilibria(m)"),
    "equilibria-ages": (MODELS / "ages.py", "equilibria(m)"),
    "scan-small": ("modified_logistic", "scan(m, axes(256, tau=(0, 12), alpha=(0.2, 5)))"),
    "scan-large": ("two_zone", "scan(m, axes(1024, tau=(10, 14), r1=(6, 10)))"),
    "scan-four-axes": (
        "open_access",
        "scan(m, axes(16, tau=(0, 9), A=(1, 60), c=(5, 15), r=(0.5, 2)))",
    ),
    "scan-community": (MODELS / "community.py", "scan(m, axes(100, tau=(0, 1), s=(0.2, 2)))"),
    "scan-twelve": (REFERENCE / "twelve_ages.toml", "scan(m, axes(256, F=(0, 0.5), H=(5e3, 2e4)))"),
    "scan-delay": ("late_fleet", "scan(m, axes(256, tau=(0, 7), c=(5, 15)))"),
    "scan-seasons": ("closed_season", "scan(m, axes(64, tau=(0, 7), c=(5, 15)))"),
    "simulate": ("two_zone", "simulate(m, axes(256, tau=(10, 14), r1=(6, 10)), until=50)"),
    "attractors": ("open_access", "attractors(m, axes(96, tau=(0, 9), A=(1, 60)))"),
    "noise": ("open_access", "noise(m.set(noise_x=0.2), paths=20000, until=40)"),
    "branches": (
        REFERENCE / "classics/catalytic.toml",
        "branches(m, {'q2': (0.5, 2)}, axes(2000, k=(0.35, 0.45)))",
    ),
    "cycles": ("open_access", "branches(m, {'tau': (0, 9)}, axes(32, A=(7, 18)), cycles=True)"),
    "curves": ("open_access", "curves(m, {'tau': (0, 9), 'A': (0, 60)})"),
    "economics": (
        "two_zone",
        "economics(m, axes(32, r1=(6, 10), c=(5, 10)), control={'tau': (0, 15)})",
    ),
    "calibrate": ("two_zone", "calibrate(m, {'tau': (0, 14)}, maximize='npv', until=50)"),
    "policy": ("two_zone", "policy(m, axes(8, c=(5, 10), r1=(6, 10)), control={'tau': (0, 15)})"),
}
# The first call includes loading the model, but not importing JAX and xarray. There are up to four
# later ones, since 0.2.0 compiles further kernels for a map that is repeated.
_PROGRAM = """
import json, sys, time, jax, numpy as np, xarray, jaxfish as jf
jax.devices()
def axes(n, **ranges): return {name: np.linspace(*ends, n) for name, ends in ranges.items()}
times, start = [], time.perf_counter()
m = jf.load_model(sys.argv[1])
while len(times) < 2 or len(times) < 5 and sum(times[1:]) < 3:
    jf.%s.load()
    times.append(time.perf_counter() - start)
    start = time.perf_counter()
print(json.dumps([times[0], min(times[1:])]))
"""
# The README's map, that of `make demo`, and that of the comparison with plain JAX.
MAPS = (
    "open_access tau=0:9 A=0:60",
    "modified_logistic tau=0:12:1000 alpha=0.2:5:1000",
    "two_zone tau=10:14:1024 r1=6:10:1024",
)


@contextmanager
def _unpacked() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "jaxfish", "sweeps"], cwd=ROOT
        )
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        for tree in (folder, ROOT):  # as an installer does
            _python(Path(tree), "-m", "compileall", "-q", f"{tree}/jaxfish")
        yield Path(folder)


def _python(tree: Path, *words: str) -> str:
    """With the jaxfish of `tree`. The commands of 0.2.0 keep their cache in their own tree."""
    environment = {name: x for name, x in os.environ.items() if "CACHE_DIR" not in name}
    environment |= {"PYTHONPATH": str(tree), "JAX_PLATFORMS": "cpu"}
    if tree != ROOT:
        environment["JAXFISH_CACHE_DIR"] = str(tree / "cache")
    with tempfile.TemporaryDirectory() as empty:
        done = subprocess.run(
            [sys.executable, *words], capture_output=True, text=True, env=environment, cwd=empty
        )
    if done.returncode:
        raise RuntimeError(f"with the jaxfish of {tree}:\n{done.stderr[-2000:]}")
    return done.stdout


def calls(*names: str) -> None:
    print(f"\n{'Seconds':18}{'first call':^23}{'later call':^25}")
    print(f"{'':18}" + f"{'0.2.0':>8}{'now':>8}{'ratio':>7}" * 2)
    gains = []
    with _unpacked() as release:
        for name in names or JOBS:
            model, call = JOBS[name]
            old, new = (
                json.loads(_python(tree, "-c", _PROGRAM % call, str(model)))
                for tree in (release, ROOT)
            )
            gains.append(np.divide(old, new))
            row = (f"{a:8.3f}{b:8.3f}{a / b:7.1f}" for a, b in zip(old, new, strict=True))
            print(f"  {name:16}{''.join(row)}", flush=True)
    means = (f"{geometric_mean(column):23.1f}" for column in np.transpose(gains))
    print(f"  {'geometric mean':16}{''.join(means)}")


def commands() -> None:
    print(f"\n{'A map to a PNG, in seconds':52}{'0.2.0, cache filled':>20}{'now':>7}{'ratio':>7}")
    with _unpacked() as release:
        for settings in MAPS:
            words = f"-m jaxfish scan {settings} -o map.png --quiet".split()
            runs = {str(tree): partial(_python, tree, *words) for tree in (release, ROOT)}
            old, new = best_in_turn(runs).values()  # its first round, not counted, fills the cache
            print(f"  {settings:50}{old:20.2f}{new:7.2f}{old / new:7.2f}", flush=True)


def run() -> None:
    calls()
    commands()
