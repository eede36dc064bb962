"""`economics` and `global_stability` over a grid, beside release 0.1.0 from the git history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.timing import best_in_turn

ROOT, RELEASE = Path(__file__).parents[2], "bbfd6bf"
SIDES = {"economics": 32, "global_stability": 20}
SERVER = """
import sys, numpy as np, jaxfish as jf
model = jf.load_model("two_zone")
for verb, side in map(str.split, sys.stdin):
    grid = {"r1": np.linspace(6, 10, int(side)), "c": np.linspace(5, 10, int(side))}
    options = {"control": {"tau": (0, 15)}} if verb == "economics" else {}
    getattr(jf, verb)(model, grid, **options, device="cpu", progress=False)
    print(flush=True)
"""


def ask(server: subprocess.Popen[str], verb: str) -> None:
    print(verb, SIDES[verb], file=server.stdin, flush=True)
    if not server.stdout.readline():
        sys.exit(f"{verb} failed")


def run() -> None:
    archive = subprocess.run(["git", "archive", RELEASE, "jaxfish"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print("\nThe comparison with release 0.1.0 needs the git history")
        return
    with ExitStack() as stack:
        folder, servers = stack.enter_context(tempfile.TemporaryDirectory()), {}
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for name, place in (("0.1.0", folder), ("now", str(ROOT))):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            environment = os.environ | {"PYTHONPATH": place}
            server = subprocess.Popen(
                [sys.executable, "-c", SERVER], cwd=place, env=environment, **pipes
            )
            servers[name] = stack.enter_context(server)
        print(f"\n{'two_zone, ms a cell':28}{'0.1.0':>8}{'now':>8}{'ratio':>7}")
        for verb, side in SIDES.items():
            times = best_in_turn({name: partial(ask, x, verb) for name, x in servers.items()})
            before, now = (1e3 * t / side**2 for t in times.values())
            print(f"  {f'{verb}, {side} x {side}':26}{before:8.2f}{now:8.2f}{before / now:7.1f}")
