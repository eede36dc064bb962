"""Bifurcation diagrams of `catalytic`, beside AUTO-07p and jaxcont where they are installed."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

import jaxfish as jf
from benchmarks import auto
from benchmarks.timing import ROUNDS, seconds

MODEL = Path(__file__).parents[2] / "tests/reference/classics/catalytic.toml"
RANGE, VALUES = (0.5, 2.0), np.linspace(0.38, 0.42, 1000)
STEP = 0.025  # the longest step of the rivals, as in MatCont's manual for this model

RATES = """\
  double precision z
  z = 1 - u(1) - u(2) - u(3)
  f(1) = 5*z**2 - 2*u(1)**2 - 10*u(1)*u(2)
  f(2) = par(1)*z - 0.1d0*u(2) - 10*u(1)*u(2)
  f(3) = 0.0675d0*(z - par(2)*u(3))
"""
CONSTANTS = """\
NDIM=3, IPS=1, IRS=0, ILP=1, ICP=[1], ISP=2, ISW=1, JAC=0, NMX=2000, NPR=2000, MXBF=0, IID=0
EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=0.01, DSMIN=1e-6, DSMAX={step}, IADS=1, RL0=0.4, RL1=2.0
PAR={{1: 0.5, 2: {k}}}
U={{1: {u[0]}, 2: {u[1]}, 3: {u[2]}}}
"""
JAXCONT = """\
import time, jax, jax.numpy as jnp, jaxcont as jc
jax.config.update("jax_enable_x64", True)
def rates(u, q2, args):
    x, y, s = u
    z = 1 - x - y - s
    return jnp.array([5*z**2 - 2*x**2 - 10*x*y, q2*z - 0.1*y - 10*x*y, 0.0675*(z - 0.4*s)])
start = time.perf_counter()
problem = jc.bif_problem(rates, u0=jnp.array({u}), p0=0.5)
settings = jc.ContinuationPar(ds=0.01, ds_max={step}, max_steps=400)
events = [jc.Fold(), jc.Hopf()]
result = jc.continuation(problem, p_span=(0.5, 2.0), settings=settings, events=events)
print([time.perf_counter() - start, len(result.events)])
"""
JAXFISH = """\
import time, jaxfish as jf
model, branches = jf.load_model({model!r}), jf.branches
start = time.perf_counter()
result = branches(model, {{"q2": (0.5, 2)}}, device="cpu")
print([time.perf_counter() - start, result.sizes["point"]])
"""


def first_equilibrium(k: float) -> list[float]:
    """The rivals are handed this."""

    def rates(u: np.ndarray) -> list[float]:
        (x, y, s), z = u, 1 - u.sum()
        return [5 * z**2 - 2 * x**2 - 10 * x * y, 0.5 * z - 0.1 * y - 10 * x * y, z - k * s]

    return fsolve(rates, [0.2, 0.04, 0.55], xtol=1e-12).tolist()


def by_auto(folder: Path) -> tuple[float, np.ndarray]:
    """The sum of its own timer, which leaves out starting the program, and the points."""
    total, points = 0.0, []
    for k in VALUES:
        spent, text = auto.run(folder, CONSTANTS.format(k=k, u=first_equilibrium(k), step=STEP))
        total += spent
        points.append(sorted(map(float, re.findall(r" (?:LP|HB) +\d+ +(\S+)", text))))
    return total, np.array(points)


def batch() -> None:
    def ours() -> object:
        return jf.branches(jf.load_model(MODEL), {"q2": RANGE}, {"k": VALUES}, device="cpu")

    found, own, theirs = ours().point_value.values, [], []
    with tempfile.TemporaryDirectory() as name:
        has_auto = auto.build(folder := Path(name), RATES)
        for _ in range(ROUNDS):
            own.append(np.mean([seconds(ours) for _ in range(5)]))
            if has_auto:
                total, points = by_auto(folder)
                np.testing.assert_allclose(found, points, rtol=1e-5)  # as many digits as it prints
                theirs.append(total)
    print(f"\n{len(VALUES):,} diagrams with all points located: jaxfish {min(own):.3f} s")
    if theirs:
        print(f"  AUTO-07p {min(theirs):.2f} s, {min(theirs) / min(own):.1f} times as long")


def cold() -> None:
    programs = {"jaxfish": JAXFISH.format(model=str(MODEL))}
    if find_spec("jaxcont"):
        programs["jaxcont"] = JAXCONT.format(u=first_equilibrium(0.4), step=STEP)
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    print("One diagram, in a new process with no cache")
    for name, program in programs.items():
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", program], env=environment)
        call, points = json.loads(output.splitlines()[-1])
        whole = time.perf_counter() - start
        print(f"  {name}: {call:.1f} s in the call, {whole:.1f} s in all, {points} points")


def run() -> None:
    batch()
    cold()
