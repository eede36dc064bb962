"""What the form of a model costs: arrays in place of scalars, and very long formulas."""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import jaxfish as jf
from benchmarks.memory import peak_bytes
from benchmarks.models import community
from benchmarks.timing import best_in_turn

PATIENCE = 60  # seconds for each long formula


def arrays() -> None:
    grid = {"tau": np.linspace(0, 1, 100), "s": np.linspace(0.2, 2, 100)}
    twins = {"arrays": community.model, "scalars": community.in_scalars()}
    print(
        f"\n{'A community of five species, warm':36}{'arrays, s':>10}{'scalars, s':>12}{'ratio':>7}"
    )
    for name, verb in {"scan": jf.scan, "simulate": partial(jf.simulate, until=50)}.items():
        runs = {
            form: partial(verb, model, grid, device="cpu", progress=False)
            for form, model in twins.items()
        }
        # A ratio means something only if both give the same answer.
        np.testing.assert_allclose(*(run().state for run in runs.values()), rtol=1e-5, atol=1e-9)
        by_arrays, by_scalars = best_in_turn(runs).values()
        print(
            f"  {f'{name}, 100 x 100 cells':34}{by_arrays:10.3f}{by_scalars:12.3f}"
            f"{by_arrays / by_scalars:7.2f}",
            flush=True,
        )


# A logistic stock and many losses, no two alike, whose shares add up to about a half. It is in
# Python, since a file's formula has a limit of length.
_HARVESTED = """
import numpy as np
import jaxfish as jf

def field(u, p):
    shares, halves = np.linspace(0, 1, {count} + 1)[1:] / {count}, np.linspace(1, 5, {count})
    losses = ({term} for share, half in zip(shares.tolist(), halves.tolist()))
    return {{"x": p.r * u.x * (1 - u.x) - sum(losses)}}

model = jf.Model(field, {{"x": 0.3}}, {{"r": 1.0, "E": 1.0}})
"""
_LONGEST_FORMULA = f"""
parameters = {{ r = 1.0, a = 1e-4 }}
states = {{ x = 0.3 }}
equations = {{ x = "r*x*(1-x){"-a*x" * 4900}" }}
"""


def long_formulas() -> None:
    """From the model's file to the answer, in a process of its own, whose peak is then its own."""
    saturating, linear = "share * p.E * u.x / (half + u.x)", "share * p.E * u.x"
    files = {
        "300 saturating terms": ("long.py", _HARVESTED.format(term=saturating, count=300)),
        "4,900 equal terms": ("long.toml", _LONGEST_FORMULA),
        "4,900 different terms": ("long.py", _HARVESTED.format(term=linear, count=4900)),
    }
    print(f"\n{'Long formulas, a first call':36}{'seconds':>10}{'peak, GB':>12}")
    with tempfile.TemporaryDirectory() as folder:
        for name, (file, text) in files.items():
            (path := Path(folder, file)).write_text(text)
            stocks = [_alone(name, verb, path) for verb in ("equilibria", "simulate")]
            if None not in stocks:  # the trajectory ends at the stable equilibrium
                np.testing.assert_allclose(*stocks, rtol=1e-6)


def _alone(name: str, verb: str, path: Path) -> float | None:
    print(f"  {f'{name}, {verb}':34}", end="", flush=True)
    command = [sys.executable, "-m", __name__, verb, path]
    try:
        printed = subprocess.check_output(command, cwd=Path(__file__).parents[1], timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        print(f"{f'over {PATIENCE}':>10}")
    except subprocess.CalledProcessError as error:
        print(f"    failed with status {error.returncode}")
    else:
        taken, peak, stock = json.loads(printed)
        print(f"{taken:10.1f}{peak / 1e9:12.2f}")
        return stock
    return None


def _measure(verb: str, path: str) -> None:
    start, options = time.perf_counter(), {"times": [100]} if verb == "simulate" else {}
    result = getattr(jf, verb)(jf.load_model(path), device="cpu", progress=False, **options)
    print(json.dumps([time.perf_counter() - start, peak_bytes(), float(result.state.max())]))


def run() -> None:
    arrays()
    long_formulas()


if __name__ == "__main__":
    _measure(*sys.argv[1:])
