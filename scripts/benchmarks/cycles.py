"""Diagrams of `open_access` with cycles, beside AUTO-07p where it is installed, and its map."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxfish as jf
from benchmarks import auto
from benchmarks.timing import ROUNDS, seconds

MODEL = Path(__file__).parents[2] / "sweeps/open_access.toml"
RANGE, VALUES = (0.0, 9.0), np.linspace(7, 18, 200)
ACCURACY = 1e-6  # of the fold of cycles, and of the period at the end of the range
MESHES = range(20, 201, 10)  # AUTO gets the coarsest that is so accurate

RATES = """\
  f(1) = u(1)**2*(1 - u(1)/100)/(u(1) + par(2)) - 0.05d0*u(1)*u(2)
  f(2) = 0.1d0*(0.05d0*(10 - par(1))*u(1) - 10)*u(2)
"""
COMMON = "NDIM=2, ILP=1, ISP=2, JAC=0, NMX=2000, NPR=2000, IID=0, IADS=1, UZSTOP={1: 0.0}\n"
# It is handed the interior equilibrium. Its longest step gives about as many cycles as ours.
EQUILIBRIA = """\
IPS=1, IRS=0, ICP=[1], MXBF=0, EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=-0.1, DSMIN=1e-6, DSMAX=2
PAR={{1: 6, 2: {A}}}
U={{1: 50, 2: {effort}}}
"""
CYCLES = """\
IPS=2, IRS='HB1', ICP=[1,11], NTST={mesh}, NCOL=4, IAD=3
EPSL=1e-7, EPSU=1e-7, EPSS=1e-5, DS=0.1, DSMIN=1e-6, DSMAX=10
"""


def by_auto(folder: Path, mesh: int, values: np.ndarray) -> tuple[float, np.ndarray, int]:
    """Its own timer, the fold (or zero) and the last period of each diagram, and all its steps."""
    total, found, steps = 0.0, [], 0
    for A in values:
        total += auto.run(folder, COMMON + EQUILIBRIA.format(A=A, effort=500 / (50 + A)))[0]
        (folder / "fort.8").replace(folder / "fort.3")
        total += auto.run(folder, COMMON + CYCLES.format(mesh=mesh))[0]
        lines = (folder / "fort.7").read_text().splitlines()
        rows = np.array([line.split() for line in lines if re.match(r" +-2 ", line)], float)
        folds = rows[rows[:, 2] == 5, 4]
        found.append([folds[0] if folds.size else 0, rows[-1, -1]])
        steps += len(rows)
    return total, np.array(found), steps


def misfit(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.max(abs(ours - theirs) / np.maximum(ours, 1)))


def batch() -> None:
    def ours() -> object:
        model = jf.load_model(MODEL)
        return jf.branches(model, {"tau": RANGE}, {"A": VALUES}, cycles=True, progress=False)

    start, result = time.perf_counter(), ours()
    first = time.perf_counter() - start
    folds = result.point_value.where(jf.labels(result.type) == "LPC").sum("point")
    periods = result.cycle_period.where(result.cycle_value == RANGE[0]).sum("cycle")
    found, own, theirs = np.column_stack([folds, periods]), [], []
    with tempfile.TemporaryDirectory() as name:
        if has_auto := auto.build(folder := Path(name), RATES):
            errors = (misfit(found[::20], by_auto(folder, x, VALUES[::20])[1]) for x in MESHES)
            mesh = next(x for x, error in zip(MESHES, errors, strict=True) if error < ACCURACY)
        for _ in range(ROUNDS):
            own.append(seconds(ours))
            if has_auto:
                total, answers, steps = by_auto(folder, mesh, VALUES)
                theirs.append(total)
    cycles = int((result.cycle_family >= 0).sum())
    print(f"\n{len(VALUES)} diagrams with {cycles:,} cycles: jaxfish {min(own):.2f} s")
    print(f"  its first call, which compiles: {first:.0f} s")
    if theirs:
        print(f"  AUTO-07p {min(theirs):.1f} s, {min(theirs) / min(own):.1f} times as long")
        gap = misfit(found, answers)
        print(f"  with {mesh} intervals and {steps:,} cycles; the two differ by {gap:.0e}")


def flagship() -> None:
    """The README's picture, as a whole command."""
    words = ["curves", str(MODEL), "tau=0:9", "A=0:60", "--cycles", "--heatmap", "--json"]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_PLATFORMS": "cpu"}
        command = [sys.executable, "-m", "jaxfish", *words, "-o", f"{folder}/map.png"]
        start, output = time.perf_counter(), subprocess.check_output(command, env=environment)
    kinds = ", ".join(curve["type"] for curve in json.loads(output)["curves"])
    print(f"The map with its curves ({kinds}): {time.perf_counter() - start:.0f} s")


def run() -> None:
    batch()
    flagship()
