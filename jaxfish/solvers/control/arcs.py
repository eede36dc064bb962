"""Naming the arcs of an optimal path, and timing the switches between them.

Where the Hamiltonian is linear in the control, an arc inside the range is singular (Clark 1990). It
is of second order or higher if the control first shows in the fourth derivative of H_u or later, as
a tax that acts through effort does. A path joins such an arc by chattering.
"""

from enum import IntEnum
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.kernel import Kernel
from jaxfish.solvers.control.meshes import LATE
from jaxfish.solvers.control.paths import Course
from jaxfish.solvers.control.problems import NEARLY_ZERO, Controlled, ControlProblems
from jaxfish.solvers.control.steady_states import SteadyStates, expansion

_ARRIVED = 1e-3  # of a state's size
_GONE = 1e-6
_RESOLVED = 3  # intervals. A shorter run is the mesh's way to switch between two nodes
_SHRINKING = 0.6  # chattering arcs shorten by more than this; Fuller's by a factor of 0.24


class ArcKind(IntEnum):
    """The codes are stored in results, so only append."""

    LOWER_BOUND = 0
    UPPER_BOUND = 1
    INTERIOR = 2
    SINGULAR = 3
    CHATTERING = 4


class Arcs(NamedTuple):
    kinds: list[ArcKind]
    starts: list[float]  # the last arc has no end
    switches: list[float]  # with those that the mesh resolves within a chattering arc


class _Run(NamedTuple):
    side: int
    first: int
    stop: int


def until_arrival(
    problems: ControlProblems, course: Course, size: np.ndarray, end: SteadyStates | None
) -> Course:
    """The part that is worth showing. The last part of the horizon feels its end."""
    times = np.cumsum(course.length) - course.length
    count = int(np.searchsorted(times, LATE[-1] * course.length.sum()))
    if end is not None:
        is_away = np.any(abs(course.state[:count] - end.state.T) > _ARRIVED * size.T, axis=1)
        arrival = int(np.flatnonzero(is_away).max(initial=0)) + 1
        shown = int(np.searchsorted(times, 1.5 * times[arrival])) + 4 * _RESOLVED
        count = min(count, shown if is_away.any() else count)
        low, high = problems.ends
        if (is_zero := end.state[:, 0] == 0).any() and (control := end.control[0]) in (low, high):
            # With a stock all but gone the control hardly counts, so the optimiser lets it drift.
            is_gone = np.all((abs(course.state) < _GONE * size.T)[:, is_zero], axis=1)
            is_late = np.logical_or.accumulate(is_gone & (times >= times[arrival]))
            course = course._replace(
                control=np.where(is_late, control, course.control),
                side=np.where(is_late, 1 if control == high else -1, course.side),
            )
    return Course(*(column[:count] for column in course))


def arcs_of(
    problems: ControlProblems,
    course: Course,
    end: SteadyStates | None,
    size: np.ndarray,
    rent_scale: float,
) -> Arcs:
    runs = _runs(course.side)
    order = _order(problems, course, runs, end, size, rent_scale)
    if order == 1:
        runs = _without_ringing(course, runs)
    times = np.append(0, np.cumsum(course.length))
    switches = [_switch(problems, course, times, *pair, order > 0) for pair in pairwise(runs)]
    inside = ArcKind.SINGULAR if order else ArcKind.INTERIOR
    kinds = [(inside, ArcKind.UPPER_BOUND, ArcKind.LOWER_BOUND)[run.side] for run in runs]
    starts = [0.0, *switches]
    if order > 1 and len(runs) > 1 and runs[-1].side == 0:
        lengths, first = np.diff(starts), len(runs) - 1
        bangs = [k for k, run in enumerate(runs) if run.side]
        for earlier, later in reversed(list(pairwise(bangs))):
            if lengths[later] > _SHRINKING * lengths[earlier]:
                break
            first = earlier + 1
        settled = times[min(runs[-1].first + _RESOLVED, len(times) - 1)]
        kinds[first:], starts[first + 1 :] = [ArcKind.CHATTERING, inside], [settled]
    return Arcs(kinds, starts, switches)


def _runs(side: np.ndarray) -> list[_Run]:
    """Those that the mesh resolves. Gaps between them hold the switches."""
    edges = [0, *(np.flatnonzero(np.diff(side)) + 1).tolist(), len(side)]
    runs: list[_Run] = []
    for first, stop in pairwise(edges):
        if stop - first >= _RESOLVED or (first == 0 and side[0]):
            if runs and runs[-1].side == side[first]:
                first = runs.pop().first
            runs.append(_Run(int(side[first]), first, stop))
    return runs or [_Run(0, 0, len(side))]


def _without_ringing(course: Course, runs: list[_Run]) -> list[_Run]:
    """A jump to a singular arc overshoots a little, which may last long on a nearby bound."""
    if len(runs) < 3 or runs[-1].side or runs[-2].side * runs[-3].side != -1:
        return runs
    effects = abs(course.control - course.control[-1]) * course.length
    jump, overshoot = (effects[run.first : run.stop].sum() for run in runs[-3:-1])
    return runs if overshoot > 1e-2 * jump else [*runs[:-2], runs[-1]]


def _switch(
    problems: ControlProblems,
    course: Course,
    times: np.ndarray,
    before: _Run,
    after: _Run,
    is_linear: bool,
) -> float:
    control, last = course.control, len(course.control) - 1
    if is_linear or (before.side and after.side):
        # A jump, placed so that the control has the same integral.
        first = max(before.stop - (0 if before.side else _RESOLVED), 1)
        stop = min(after.first + (0 if after.side else _RESOLVED), last)
        old, new = control[first - 1], control[stop]
        excess = np.sum((control[first:stop] - new) * course.length[first:stop])
        time = times[first] + (excess / (old - new) if old != new else 0)
        return float(np.clip(time, times[first], times[stop]))
    # A smooth control is followed in a straight line to its bound.
    near, far = (
        (after.first, after.first + 1) if before.side else (before.stop - 1, before.stop - 2)
    )
    middles, bound = times[:-1] + course.length / 2, problems.ends[before.side + after.side > 0]
    slope = (control[far] - control[near]) / (middles[far] - middles[near])
    time = middles[near] + ((bound - control[near]) / slope if slope else 0)
    return float(np.clip(time, middles[before.stop - 1], middles[after.first]))


def _order(
    problems: ControlProblems,
    course: Course,
    runs: list[_Run],
    end: SteadyStates | None,
    size: np.ndarray,
    rent_scale: float,
) -> int:
    """Of the last arc inside the range: 0 if it is not singular, and 2 for any order past 1."""
    inside = [run for run in runs if run.side == 0]
    if not inside:
        return 1
    k, (low, high) = (inside[-1].first + inside[-1].stop) // 2, problems.ends
    at = (course.state[k][:, None], np.nan_to_num(course.prices[k][:, None]), course.control[[k]])
    if end is not None and runs[-1].side == 0 and np.isfinite(end.prices).all():
        at = (end.state, end.prices, end.control)
    at = (np.where(at[0] == 0, NEARLY_ZERO, at[0]), *at[1:])
    kernel = _expansion_kernel(problems.system, problems.device)
    _, slopes, hessian = (x[..., 0] for x in kernel(at, problems.cases.parameters))
    if abs(hessian[-1, -1]) * (high - low) ** 2 > 1e-9 * rent_scale:
        return 0
    push, drift = slopes[:-1, -1], slopes[:-1, :-1]
    kelley = push @ hessian[:-1, :-1] @ push - 2 * hessian[-1, :-1] @ drift @ push
    kelley += problems.cases.discount[0] * hessian[-1, :-1] @ push
    return 1 if abs(kelley) > 1e-6 * rent_scale * np.sum(abs(push) / size[:, 0]) ** 2 else 2


@lru_cache(maxsize=16)
def _expansion_kernel(system: Controlled, device: Device) -> Kernel:
    return Kernel(partial(expansion, system), device)
