"""The branches of steady states along the control, as short segments with refined ends."""

from itertools import product
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices, Mask
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import joined, picked, sliced
from jaxfish.solvers.equilibria.stability_table import StabilityTable
from jaxfish.verbs.economics.bisection import counts
from jaxfish.verbs.economics.control_sweep import ControlSweep, Points

_POINTS_AT_ONCE = 2**16  # in one job: many batches, and still enough jobs for every thread
_TOUCHING = 1e-6  # intervals this near, as a share of the range, are one


class YieldCurves(NamedTuple):
    """A segment runs from a sampled point to the next, or to the end of its branch."""

    points: Points  # the sampled ones, then the ends
    sampled: int
    near: np.ndarray  # for each segment, the places of its points
    far: np.ndarray

    @property
    def fished(self) -> np.ndarray:
        return np.maximum(*self.at_ends(self.points.at.harvest)) > 0

    def at_ends(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[self.near], values[self.far]

    def ascending(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at each segment's lower control, and at its higher."""
        rising, (near, far) = np.less(*self.at_ends(self.points.control)), self.at_ends(values)
        return np.where(rising, near, far), np.where(rising, far, near)


def trace_curves(
    control_sweep: ControlSweep, stability: StabilityTable, samples: np.ndarray, executor: Executor
) -> YieldCurves:
    state, stable = stability.arrays["state"], stability.arrays["stable"]
    slots, cells = len(state), max(1, _POINTS_AT_ONCE // len(samples))

    def counting(job: tuple[int, slice]) -> tuple[Points, Indices, Mask]:
        """The points of a slot in some cells, their samples, and which are joined to the next."""
        slot, span = job
        place = span.start + np.flatnonzero(~np.isnan(state[slot, 0, span]))
        cell, k = np.divmod(place, len(samples))
        own = cell, np.full(len(cell), slot), samples[k], state[slot].take(place, axis=1)
        # Where nothing is caught, only a stable state matters.
        verdict = stable[slot, place].astype(float)
        wanted = (verdict == 1) | (control_sweep.harvest(cell, *own[2:]) > 0)
        points, k = control_sweep.points(*picked((*own, verdict), wanted)), k[wanted]
        kept = counts(points.at)
        points, k = points.pick(kept), k[kept]
        one, other = (sliced(points, part) for part in (slice(-1), slice(1, None)))
        linked = (one.cell == other.cell) & (np.diff(k) == 1) & control_sweep.continuous(one, other)
        return points, k, np.append(linked, False)[: len(k)]

    jobs = list(product(range(slots), spans(state.shape[-1], cells * len(samples))))
    if jobs:
        points, k, linked = joined(*executor.map(counting, jobs, "marginal values"))
    else:
        k, linked = np.zeros(0, int), np.zeros(0, bool)
        points = control_sweep.points(k, k, samples[k], np.zeros((state.shape[1], 0)), samples[k])

    links = np.flatnonzero(linked)
    last = np.flatnonzero(~linked & (k < len(samples) - 1))
    first = np.flatnonzero(~np.roll(linked, 1) & (k > 0))
    loose, toward = np.append(last, first), np.append(k[last] + 1, k[first] - 1)
    ends = control_sweep.judged(control_sweep.furthest(points.pick(loose), samples[toward]))
    far = np.append(links + 1, points.size + np.arange(ends.size))
    return YieldCurves(joined(points, ends), points.size, np.append(links, loose), far)


def fished_ranges(
    control_sweep: ControlSweep, curves: YieldCurves, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where a fished steady state exists and where one is stable, as (cells, intervals, 2)."""
    points, (near, far) = curves.points, curves.at_ends(curves.points.control)
    inside = curves.fished & (np.minimum(near, far) >= low)
    cell, (near_stable, far_stable) = points.cell[curves.near], curves.at_ends(points.stable == 1)
    exists = _merged(control_sweep.size, cell[inside], np.array([near, far])[:, inside], high - low)

    turns = inside & (near_stable != far_stable)
    turn = control_sweep.turning_points(points.pick(curves.near[turns]), far[turns])
    near[turns & ~near_stable] = turn[~near_stable[turns]]
    far[turns & near_stable] = turn[near_stable[turns]]
    inside &= near_stable | far_stable
    return exists, _merged(
        control_sweep.size, cell[inside], np.array([near, far])[:, inside], high - low
    )


def _merged(cells: int, cell: np.ndarray, ends: np.ndarray, span: float) -> np.ndarray:
    low, high = np.minimum(*ends), np.maximum(*ends)
    if not cell.size:
        return np.full((cells, 1, 2), np.nan)
    # Most segments begin where the one before ends, and joining those leaves little to sort.
    begins = np.append(True, (low[1:] != high[:-1]) | (cell[1:] != cell[:-1]))
    cell, low, high = cell[begins], low[begins], high[np.roll(begins, -1)]
    order = np.lexsort((low, cell))
    cell, low, high = cell[order], low[order], high[order]
    shift = 2 * span * cell  # lays the cells end to end
    gap = (low + shift)[1:] - np.maximum.accumulate(high + shift)[:-1]
    first = np.flatnonzero(np.append(True, gap > _TOUCHING * span))
    number = np.arange(len(first)) - np.searchsorted(cell[first], cell[first])
    intervals = np.full((cells, number.max() + 1, 2), np.nan)
    intervals[cell[first], number] = np.array([low[first], np.maximum.reduceat(high, first)]).T
    return intervals


def polylines(curves: YieldCurves, low: float) -> tuple[Points, np.ndarray]:
    """The points of one cell in drawing order, and the number of each one's line."""
    points = curves.points
    left, right = curves.ascending(np.arange(points.size))
    order = np.lexsort((points.control[left], points.slot[left]))
    order = order[points.control[left[order]] >= low]
    left, right = left[order], right[order]
    begins = left != np.roll(right, 1)
    kept = np.array([begins, np.ones_like(begins)]).T
    line = np.cumsum(begins).repeat(2)[kept.ravel()] - 1
    return points.pick(np.array([left, right]).T[kept]), line
