"""Meshes for a periodic orbit that spread the error of interpolation evenly (Doedel et al. 1991).

A mesh is the widths of its intervals, (intervals, lanes), which add up to 1.
"""

import numpy as np

from jaxfish.numerics.backends import (
    Either,
    combined,
    largest,
    namespace,
    ranks,
    rolled,
    running_minimum,
)
from jaxfish.numerics.collocation import DEGREE, NODE_SLOPES, closed, mesh_of

_ERROR_CONSTANT = 3e-5  # of interpolation at the nodes: max |prod(t - node)| / (DEGREE + 1)!
_HIGHEST_SLOPE = np.diff(np.eye(DEGREE + 1), DEGREE, axis=0) * DEGREE**DEGREE
# The logarithm of the largest ratio of neighbouring intervals. The tail of a front may move on into
# the next one.
_GRADING = 0.8
_ABRUPT = 3  # the pace of a smooth orbit varies by less than this factor


def density(widths: Either, orbit: Either, tolerance: Either) -> Either:
    """For each interval, the intervals per unit time that would interpolate within a tolerance."""
    top = combined(_HIGHEST_SLOPE, closed(orbit))[0] / widths**DEGREE
    beyond = abs(top - rolled(top, 1, axis=1)) / (widths + rolled(widths, 1, axis=0))
    beyond = beyond + rolled(beyond, -1, axis=1)
    return largest(_ERROR_CONSTANT * beyond / tolerance) ** (1 / (DEGREE + 1))


def equidistributed(widths: Either, wanted: Either, count: int) -> tuple[Either, Either]:
    """A graded mesh that follows a density, and how many intervals would meet that density."""
    xp, mesh = namespace(widths), mesh_of(widths)
    spacing = 2 / (wanted + rolled(wanted, 1, axis=0))
    spacing = _graded(mesh, xp.concatenate([spacing, spacing[:1]]))
    # The spacing is linear within an old interval, so the new ones grow geometrically there.
    rise = spacing[1:] / spacing[:-1] - 1
    rise = xp.where(abs(rise) < 1e-9, 1e-9, rise)
    growth = xp.log1p(rise)
    masses = widths / spacing[:-1] * growth / rise
    reached = mesh_of(masses)
    marks = np.arange(1, count)[:, None] / count * reached[-1]
    old = ranks(reached[1:-1], marks)
    start, width, rise, growth, before, mass = (
        xp.take_along_axis(x, old, 0) for x in (mesh, widths, rise, growth, reached, masses)
    )
    inner = start + width * xp.expm1((marks - before) / mass * growth) / rise
    return xp.diff(xp.concatenate([mesh[:1], inner, mesh[-1:]]), axis=0), reached[-1]


def _graded(mesh: Either, spacing: Either) -> Either:
    """The largest spacing, below a given one, that changes slowly enough all round the orbit."""
    xp = namespace(mesh)
    for _ in range(2):  # forward, and then backward
        ramp = _GRADING * mesh
        spacing = xp.minimum(spacing, running_minimum(spacing - ramp) + ramp)
        spacing, mesh = (xp.minimum(spacing, spacing[-1] + ramp)[::-1]), mesh[-1] - mesh[::-1]
    return spacing


def fronts(widths: np.ndarray, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one orbit of size 1, the intervals where it changes abruptly, and the calmest between."""
    velocity = combined(NODE_SLOPES, closed(orbit)) / widths
    acceleration = combined(NODE_SLOPES, velocity) / widths
    pace = 1 + np.max(abs(velocity) + np.sqrt(abs(acceleration)), axis=(0, 1))
    calm = peak = int(pace.argmin())
    found = []
    for k in np.roll(np.arange(len(pace)), -1 - calm).tolist():
        passed = pace[peak] > _ABRUPT * max(pace[calm], pace[k])
        if passed:
            found.append((peak, calm))
        if passed or pace[k] < pace[calm]:
            calm = peak = k
        elif pace[k] > pace[peak]:
            peak = k
    peaks, calms = np.sort(np.array(found, int).reshape(-1, 2), axis=0).T
    return peaks, calms
