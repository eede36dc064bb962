"""One ordinary job for each verb, as the host's share and the projection for a GPU use them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxfish as jf

SWEEPS = Path(__file__).parents[2] / "sweeps"
CLASSICS = Path(__file__).parents[2] / "tests/reference/classics"


class Job(NamedTuple):
    cells: int
    verb: Callable[..., object]


def plane(side: int, **ranges: tuple[float, float]) -> dict[str, np.ndarray]:
    ranges = ranges or {"tau": (10, 14), "r1": (6, 10)}
    return {name: np.linspace(*ends, side) for name, ends in ranges.items()}


def jobs() -> dict[str, Job]:
    zones, fleet = jf.load_model("two_zone"), jf.load_model(SWEEPS / "open_access.toml")
    catalytic, cycling, schaefer = map(
        jf.load_model,
        (
            CLASSICS / "catalytic.toml",
            CLASSICS / "rosenzweig_macarthur.toml",
            SWEEPS / "schaefer.toml",
        ),
    )
    late = jf.load_model(SWEEPS / "late_fleet.toml")
    tax, noisy = {"tau": (0, 15)}, partial(jf.noise, zones.set(noise_x=0.5), until=10, times=2)
    return {
        "equilibria": Job(1, partial(jf.equilibria, zones)),
        "scan-small": Job(512**2, partial(jf.scan, zones, plane(512))),
        "scan": Job(2048**2, partial(jf.scan, zones, plane(2048))),
        "scan-mixed": Job(2048**2, partial(jf.scan, zones, plane(2048), precision="mixed")),
        "scan-delay": Job(512**2, partial(jf.scan, late, plane(512, tau=(0, 9), lag=(0, 4)))),
        "simulate-small": Job(64**2, partial(jf.simulate, zones, plane(64), until=50)),
        "simulate": Job(256**2, partial(jf.simulate, zones, plane(256), until=50)),
        "attractors": Job(
            128**2, partial(jf.attractors, cycling, plane(128, K=(1, 6), E=(0, 0.5)))
        ),
        "noise": Job(64 * 2000, partial(noisy, plane(8), paths=2000)),
        "branches": Job(
            4000, partial(jf.branches, catalytic, {"q2": (0.5, 2)}, plane(4000, k=(0.35, 0.45)))
        ),
        "cycles": Job(
            200, partial(jf.branches, fleet, {"tau": (0, 9)}, plane(200, A=(7, 18)), cycles=True)
        ),
        "curves": Job(1, partial(jf.curves, fleet, {"tau": (0, 9), "A": (0, 60)})),
        "economics": Job(
            32**2, partial(jf.economics, zones, plane(32, r1=(6, 10), c=(5, 10)), control=tax)
        ),
        "global-stability": Job(16**2, partial(jf.global_stability, zones, plane(16))),
        "calibrate": Job(1, partial(jf.calibrate, zones, control=tax, maximize="rent")),
        "fit": Job(
            1,
            partial(
                jf.fit,
                schaefer,
                SWEEPS / "example_catch.csv",
                time="year",
                drive={"C": "catch"},
                observe={"cpue": "q*B"},
                free="r,K,q,B",
            ),
        ),
    }
