"""Whether two results of one call give the same answer, on two devices or in two releases.

Codes and counts must be equal. Numbers must agree as closely as their verb finds them.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

import jaxfish as jf

# A number below this is held to an absolute error, since it may be what rounding left of zero.
FLOOR = 0.01


class Standard(NamedTuple):
    """`incidental` begins the names of variables that tell of the solver's way, not of its answer.

    A change in the last digit can move an adaptive step, and with it every later sample.
    """

    tolerance: float
    incidental: tuple[str, ...] = ()


_SAMPLES = ("value", "state", "stable", "sample", "branch", "sliding")
# Each tolerance is about the accuracy at which its verb stops. Compiling for another processor,
# which rounds otherwise, changed the jobs of `benchmarks.workloads` by under a hundredth of it.
_STANDARDS = {
    "equilibria": Standard(1e-8),
    "scan": Standard(1e-8),
    "simulate": Standard(1e-5, ("stiff", "nullcline")),
    "attractors": Standard(
        1e-3, ("state", "orbit", "time", "maxima", "horizon", "lyapunov", "attractor_lyapunov")
    ),
    "global_stability": Standard(1e-3, ("counterexample", "rate", "opposite", "plane")),
    "noise": Standard(1e-6),
    "economics": Standard(1e-6, ("curve_",)),
    "calibrate": Standard(1e-5),
    "policy": Standard(1e-3, ("path_", "time", "residual", "error")),
    "fit": Standard(1e-4),
    "branches": Standard(1e-5, (*_SAMPLES, "cycle", "multipliers", "point_state")),
    "curves": Standard(1e-5, (*_SAMPLES, "lyapunov", "criticality", "bounds_stability")),
}
# In float32 the abscissa is good to a few percent, and rounding decides which cells are redone.
_MIXED_PRECISION = Standard(1e-4, ("abscissa", "redone", "outputs"))
# Two runs of a sampler part ways, so their medians agree only to within their sampling errors.
_POSTERIOR = Standard(0.1)
_MEDIANS = ("estimate", "observed", "predicted", "state", "drive")


class Gap(NamedTuple):
    """Of one variable. `largest` is the largest relative error, or None if it holds no reals."""

    name: str
    size: int
    differing: int
    largest: float | None = None


def standard(result: xr.Dataset) -> Standard:
    if "divergent" in result:
        return _POSTERIOR
    return _MIXED_PRECISION if "redone" in result else _STANDARDS[result.attrs["verb"]]


def gaps(found: xr.Dataset, expected: xr.Dataset) -> list[Gap]:
    """For each variable of `expected` that is part of the answer."""
    own = standard(expected)
    names = _MEDIANS if own is _POSTERIOR else map(str, expected.variables)
    return [
        _gap(name, found[name], expected[name], own.tolerance)
        for name in names
        if not name.startswith(own.incidental)
    ]


def _gap(name: str, found: xr.DataArray, expected: xr.DataArray, tolerance: float) -> Gap:
    if found.shape != expected.shape:
        size = max(found.size, expected.size)
        return Gap(name, size, size)
    if found.attrs.get("labels") != expected.attrs.get("labels"):  # a code may mean another word
        found, expected = jf.labels(found), jf.labels(expected)
    ours, theirs = found.to_numpy(), expected.to_numpy()
    if theirs.dtype.kind not in "fc":
        return Gap(name, theirs.size, int(np.sum(ours != theirs)))
    unequal = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    with np.errstate(invalid="ignore"):
        errors = abs(ours[unequal] - theirs[unequal]) / np.maximum(abs(theirs[unequal]), FLOOR)
    errors[np.isnan(errors)] = np.inf  # only one of the two is finite
    return Gap(name, theirs.size, int(np.sum(errors > tolerance)), float(errors.max(initial=0)))
