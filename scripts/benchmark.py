"""jaxfish beside what a user would write without it, as ratios within one run.

Run `make benchmark` on an idle machine, or name some parts: `python scripts/benchmark.py maps`.
The whole takes about forty minutes, 6 GB of memory and 15 GB of disk.
"""

import os
import platform
import sys
from importlib import import_module

import jax

PARTS = (
    "maps",
    "trajectories",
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
    "devices",
    "explorer",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    if sys.argv[1:] != ["devices"]:
        jax.config.update("jax_platforms", "cpu")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, jax {jax.__version__}")
    for part in sys.argv[1:] or PARTS:
        import_module(f"benchmarks.{part}").run()
