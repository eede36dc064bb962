"""One ordinary job for each verb, as the checks of a GPU and the host's share use them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import jaxfish as jf

CLASSICS = Path(__file__).parents[2] / "tests/reference/classics"
SMALL_SIDE = 3


class Job(NamedTuple):
    """`verb` takes `device` and `progress`."""

    cells: int
    verb: Callable[..., xr.Dataset]


def jobs(small: bool = False) -> dict[str, Job]:
    """Each takes seconds on two cores. If `small`, every axis has only a few values."""

    def over(side: int, ranges: dict[str, tuple[float, float]], verb: Callable, **options) -> Job:
        side = SMALL_SIDE if small else side
        grid = {name: np.linspace(*ends, side) for name, ends in ranges.items()}
        return Job(side ** len(grid), partial(verb, grid=grid, **options))

    zones, fleet, late, schaefer = map(
        jf.load_model, ("two_zone", "open_access", "late_fleet", "schaefer")
    )
    catalytic = jf.load_model(CLASSICS / "catalytic.toml")
    cycling = jf.load_model(CLASSICS / "rosenzweig_macarthur.toml")
    plane, costs = {"tau": (10, 14), "r1": (6, 10)}, {"r1": (6, 10), "c": (5, 10)}
    tax, fleet_tax = {"tau": (0, 15)}, {"tau": (0, 9)}
    scan, simulate = partial(jf.scan, zones), partial(jf.simulate, zones, until=50, times=2)
    noise = partial(jf.noise, zones.set(noise_x=0.5), until=10, times=2)
    fit = partial(jf.fit, schaefer, "example_catch", drive={"C": "catch"}, observe={"cpue": "q*B"})
    return {
        "equilibria": Job(1, partial(jf.equilibria, zones)),
        "scan": over(2048, plane, scan),
        "scan-mixed": over(1024, plane, scan, precision="mixed"),
        "scan-delay": over(512, fleet_tax | {"lag": (0, 4)}, partial(jf.scan, late)),
        "simulate": over(256, plane, simulate),
        "simulate-diffrax": over(256, plane, simulate, solver="Tsit5"),
        "attractors": over(128, {"K": (1, 6), "E": (0, 0.5)}, partial(jf.attractors, cycling)),
        "noise": over(8, plane, noise, paths=16 if small else 2000),
        "branches": over(
            4000, {"k": (0.35, 0.45)}, partial(jf.branches, catalytic, {"q2": (0.5, 2)})
        ),
        "cycles": over(200, {"A": (7, 18)}, partial(jf.branches, fleet, fleet_tax), cycles=True),
        "curves": Job(1, partial(jf.curves, fleet, fleet_tax | {"A": (0, 60)})),
        "economics": over(32, costs, partial(jf.economics, zones), control=tax),
        "global-stability": over(16, plane, partial(jf.global_stability, zones)),
        "calibrate": Job(1, partial(jf.calibrate, zones, control=tax, maximize="rent")),
        "policy": over(4, costs, partial(jf.policy, zones), control=tax),
        "fit": Job(1, partial(fit, free="r,K,q,B")),
    }
