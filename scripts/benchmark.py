"""jaxfish beside what a user would write without it, as ratios within one run.

Run `make benchmark` on an idle machine, or name some parts: `python scripts/benchmark.py maps`.
A part's function gives one table of it, as in `maps.warm` or `trajectories.against_heyoka`.
The whole takes about fifty minutes, 6 GB of memory and 15 GB of disk.
"""

import os
import platform
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module

import jax

PARTS = (
    "maps",
    "trajectories",
    "release",
    "model_forms",
    "schedules",
    "diagrams",
    "cycles",
    "kinds",
    "attractors",
    "economics",
    "policy",
    "host_share",
    "noise",
    "data_files",
    "stores",
    "cluster",
    "explorer",
)


def named(word: str) -> Callable[[], None]:
    """What PART, PART.FUNCTION or PART.FUNCTION:ARGUMENT,ARGUMENT stands for."""
    path, _, arguments = word.partition(":")
    part, _, name = path.partition(".")
    if part not in PARTS:
        sys.exit(f"there is no part {part}; choose from {', '.join(PARTS)}")
    if not (function := getattr(import_module(f"benchmarks.{part}"), name or "run", None)):
        sys.exit(f"the part {part} has no function {name}")
    return partial(function, *filter(None, arguments.split(",")))


if __name__ == "__main__":
    jax.config.update("jax_platforms", "cpu")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, jax {jax.__version__}")
    for word in sys.argv[1:] or PARTS:
        named(word)()
