"""Run every example that comes with XPPAUT in both programs, and count those that agree.

Usage: python scripts/xppaut_examples.py [FOLDER], where the default is the folder of Debian.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import jaxfish as jf

DEBIAN = Path("/usr/share/doc/xppaut/examples/ode")
AGREEMENT = 1e-3  # of each state's range of sizes; with a delay XPPAUT is only of first order
STEPS, SAMPLES = 100_000, 10


def by_xppaut(path: Path, options: str) -> np.ndarray:
    """The rows that XPPAUT writes, with these options after the file's own."""
    lines = path.read_text("latin-1").replace("\\\n", "").splitlines()
    last = next((k for k, x in enumerate(lines) if re.fullmatch(r"\s*d\w*\s*", x)), len(lines))
    # Without a window XPPAUT would run each named set in turn, and print only some columns.
    kept = [line for line in lines[:last] if not re.match(r"\s*(only|set)\s", line)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "x.ode").write_text("\n".join([*kept, f"@ {options}", "done\n"]), "latin-1")
        for table in path.parent.glob("*.tab"):
            Path(folder, table.name).write_bytes(table.read_bytes())
        command = ["xppaut", "x.ode", "-silent", "-outfile", "x.dat"]
        subprocess.run(
            command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, timeout=300
        )
        return np.loadtxt(Path(folder, "x.dat"), ndmin=2)


def difference(path: Path, model: jf.Model) -> float:
    """Over a start that is short enough for chaos not to show."""
    definition = model.to_dict()
    until = definition["simulation"]["until"]
    if definition.get("time") == "discrete":
        options = f"total={min(until, 2 * SAMPLES)},nout=1"
    else:
        until = min(until, 15 if "delay(" in str(definition["equations"]) else 2)
        options = f"meth=rk4,total={until},dt={until / STEPS},nout={STEPS // SAMPLES}"
    theirs = by_xppaut(path, f"{options},trans=0,bound=1e12,poimap=none,range=0,maxstor=1000")
    ours = jf.simulate(model, times=theirs[:, 0] - theirs[0, 0], nullclines=False, progress=False)
    states = theirs[:, 1 : 1 + len(model.states)]
    return float(np.max(abs(ours["state"].to_numpy() - states) / (abs(states).max(axis=0) + 1e-9)))


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    outcomes = Counter[str]()
    for path in sorted(folder.glob("*.ode")):
        try:
            gap = difference(path, jf.load_model(path))
            outcome, detail = "agrees" if gap < AGREEMENT else "DIFFERS", f"{gap:.0e}"
        except jf.JaxfishError as error:
            outcome, detail = "refused", str(error).removeprefix(f"{path}: ").splitlines()[0]
        outcomes[outcome] += 1
        print(f"{path.stem:16} {outcome:8} {detail}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DEBIAN)
