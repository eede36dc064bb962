"""The best path from the initial state, among those toward each steady state.

Each path is optimised on a mesh that is doubled until its value settles. The best of several local
optima is evidence of a global one, and no proof.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.batch.lists import joined, picked, sliced
from jaxfish.engine.kernel import Kernel
from jaxfish.solvers.control.coordinates import Coordinates
from jaxfish.solvers.control.ddp import Path, Search, improve, is_running
from jaxfish.solvers.control.intervals import Task
from jaxfish.solvers.control.meshes import FIRST_COUNT, Assessment, assess, first_path
from jaxfish.solvers.control.problems import Controlled

_SETTLED = 5e-5  # the change of the value with a doubling, of which a third should remain
_RESIDUAL = 1e-3  # also the limit of the errors of integration, before they are corrected
_TRESPASS = 1e-6  # of its size, by which a state may pass a bound
_SHORT, _LONG = 4 * FIRST_COUNT, 64 * FIRST_COUNT  # the rows that kernels are compiled for
_SHOWN = 16 * FIRST_COUNT  # intervals, which time a smooth switch to better than 1%
# As shares of the rent, which is also about what a barrier costs. The control of a singular arc
# of second order hardly changes the value, so a path that is shown needs a far lower one.
_FIRST_BARRIER, _RESTART, _LAST_BARRIER, _POLISHED = 0.03, 1e-5, 1e-8, 1e-13
_LOW_BARRIER = 1e-3  # for a path that is to stay near its guess
# A high barrier makes exhaustion look far too costly, and a low one may stall the search.
_EXHAUSTING = ((1e-3, 1e-5), (3e-3, 1e-4), (3e-4, 3e-5), (3e-6, 1e-6))
ATTEMPTS = len(_EXHAUSTING)
_LEGS = 40  # half horizons, for which a path is followed to its steady state
_AT_ONCE = 8  # paths that a thread takes, as each is much work
_ROUND = 12  # iterations, after which the unfinished paths are regrouped
_FIRST_ROUNDS, _ROUNDS = 4, 12  # the first mesh also has the paths that lead nowhere


class Outcomes(NamedTuple):
    """A list of paths. `destination` is a place in the list of steady states, or -1."""

    cell: PerLane
    destination: PerLane
    value: PerLane
    error: PerLane  # relative, as is the residual
    residual: PerLane
    doubt: PerLane  # how far errors of integration may have raised the value
    is_feasible: PerLane
    is_converged: PerLane
    is_unbounded: PerLane
    control: PerLane  # at time 0
    late_point: PerLane  # two, in coordinates
    late_control: PerLane


class Course(NamedTuple):
    """One path, with a row for each interval. States and prices are those at its start."""

    length: np.ndarray
    state: np.ndarray
    prices: np.ndarray
    control: np.ndarray
    side: np.ndarray  # -1 or 1 if the control is on its lower or upper bound, and else 0


class _Running(NamedTuple):
    cell: PerLane
    target: PerLane
    task: Task
    path: Path
    search: Search
    value: PerLane  # on the mesh before


class PathFinder:
    """With `keeps_courses`, each outcome that is found has a `course`."""

    def __init__(self, coordinates: Coordinates, keeps_courses: bool) -> None:
        self.coordinates, self.problems = coordinates, coordinates.problems
        self.keeps_courses = keeps_courses
        self.lower_bounds = np.full(self.problems.size, -np.inf)  # from any path on any mesh
        self._kept: list[tuple[_Running, int]] = []

    def toward_steady_states(self, wanted: np.ndarray, attempt: int) -> Outcomes:
        """In the `wanted` cells. There are two starts toward each extinction."""
        steady, (low, high) = self.coordinates.steady, self.problems.ends
        is_zero = (steady.state == 0) & (self.problems.lower == 0)
        is_exhausted = is_zero[~self.problems.is_logarithmic].any(axis=0)
        first = np.flatnonzero(wanted[steady.cell])
        second = first[is_zero.any(axis=0)[first]]
        # The control that drives a stock down need not be that which ends there.
        opposite = np.where(
            is_exhausted, steady.control, np.where(steady.control < high, high, low)
        )
        barriers = [np.where(is_exhausted, x, _FIRST_BARRIER) for x in _EXHAUSTING[attempt]]
        target, control, barrier = joined(
            (first, steady.control[first], barriers[0][first]),
            (second, opposite[second], barriers[1][second]),
        )
        cell = steady.cell[target]
        task = self.coordinates.task(cell, target, self.coordinates.rent_scale[cell])
        return self._solved(self._begun(cell, target, task, control, barrier))

    def from_constant(self, cell: np.ndarray, control: np.ndarray) -> Outcomes:
        target = np.full(len(cell), -1)
        task = self.coordinates.task(cell, target, self.coordinates.rent_scale[cell])
        return self._solved(self._begun(cell, target, task, control, _LOW_BARRIER))

    def course(self, outcome: int) -> Course:
        running, count = self._kept[outcome]
        search = running.search._replace(is_converged=np.array([False]), last=np.array([_POLISHED]))
        search = search._replace(step=np.ones(1))
        path = self._optimised(running._replace(search=search), count).path
        length, start, _, setting, _, slopes, stiffness, _ = (rows[:count] for rows in path)
        states = (self.coordinates.states(start), self.coordinates.prices(start, slopes))
        controls = self.coordinates.controls(running.task, start, setting, stiffness)
        return Course(*(column[..., 0] for column in (length, *states, *controls)))

    def followed(self, outcomes: Outcomes) -> Outcomes:
        """With the destinations of paths that were still on their way at the horizon.

        The rest of an optimal path is optimal from where it has come to, so it is found in legs.
        """
        outcomes = jax.tree.map(np.array, outcomes)
        coordinates, left = self.coordinates, np.flatnonzero(outcomes.is_converged)
        for leg in range(_LEGS + 1):
            cell, late = outcomes.cell[left], outcomes.late_point[..., left]
            nearest, is_there = coordinates.nearest(cell, late)
            outcomes.destination[left] = np.where(is_there, nearest, -1)
            goes_on = ~is_there & ~coordinates.are_at_rest(cell, late)
            left, cell, late, nearest = picked((left, cell, late, nearest), goes_on)
            if leg == _LEGS or not left.size:
                break
            # A rent that has become tiny must still outweigh the barrier.
            rent = self.problems.flows(
                coordinates.states(late[0]), outcomes.late_control[left], cell
            )[-1]
            scale = np.fmax(abs(rent), 1e-60 * coordinates.rent_scale[cell])
            task = coordinates.task(cell, nearest, scale)._replace(initial=late[0])
            running = self._begun(cell, nearest, task, outcomes.late_control[left], _LOW_BARRIER)
            running = self._optimised(running, FIRST_COUNT)
            found, _ = self._assessed(running, FIRST_COUNT)
            outcomes.late_point[..., left] = found.late_point
            outcomes.late_control[left] = self._late_control(task, found)
        return outcomes

    def _begun(
        self, cell: np.ndarray, target: np.ndarray, task: Task, control: np.ndarray, barrier: Any
    ) -> _Running:
        search = _search(np.full(len(cell), barrier))
        setting = self.coordinates.first_setting(task, control)
        rows = _LONG if self.keeps_courses else _SHORT
        path = self._call(first_path, (task, setting, search.barrier), capacity=rows)
        return _Running(cell, target, task, path, search, control * np.nan)

    def _solved(self, running: _Running) -> Outcomes:
        finished, count, best = [], FIRST_COUNT, np.full(self.problems.size, -np.inf)
        while True:
            running = self._optimised(running, count)
            found, finer = self._assessed(running, count)
            # Gains and losses may cancel in the value.
            size, discounts = np.fmax(abs(found.value), found.turnover / 10), running.task.discount
            typical = self.coordinates.typical(size, running.cell)
            outcomes = self._outcomes(running, found, typical, count)
            is_over = outcomes.is_converged | outcomes.is_unbounded | ~np.isfinite(found.value)
            is_over |= (count == _LONG) | ~outcomes.is_feasible & (count >= _SHOWN)
            np.fmax.at(best, running.cell, np.where(outcomes.is_converged, found.value, np.nan))
            is_sure = (
                outcomes.is_feasible
                & (outcomes.doubt < _RESIDUAL * typical)
                & (count > FIRST_COUNT)
            )
            bounds = found.value - 3 * _RESIDUAL * typical
            np.fmax.at(self.lower_bounds, running.cell[is_sure], bounds[is_sure])
            is_kept = _are_wanted(running, outcomes, typical, best)
            finished.append(picked(outcomes, is_over & is_kept))
            if self.keeps_courses:
                places = np.flatnonzero(is_over & is_kept)
                self._kept += [(sliced(running, slice(k, k + 1)), count) for k in places]
            if not (goes_on := is_kept & ~is_over).any():
                return joined(*finished)
            is_there = running.search.is_converged & (outcomes.destination >= 0)
            target = np.where(is_there, outcomes.destination, running.target)
            running = running._replace(target=target, value=found.value)
            if count < len(running.path.length):
                running = picked(running._replace(path=finer), goes_on)
            else:
                running = self._with_more_rows(picked(running, goes_on), count)
            scale = self.coordinates.rent_scale[outcomes.cell]
            scale = np.where(outcomes.doubt < 0.1 * typical, typical * discounts, scale)
            task = self.coordinates.task(running.cell, running.target, scale[goes_on])
            search = _search(np.maximum(running.search.barrier, _RESTART))
            running, count = running._replace(task=task, search=search), 2 * count

    def _assessed(self, running: _Running, count: int) -> tuple[Assessment, Path]:
        return self._call(assess, (running.task, running.path), count)

    def _late_control(self, task: Task, found: Assessment) -> np.ndarray:
        return self.coordinates.controls(task, found.late_point[-1], found.late_control[-1], 1)[0]

    def _with_more_rows(self, running: _Running, count: int) -> _Running:
        """Refined. There are few lengths, since each is compiled."""
        rows = min(4 * count, _LONG)
        longer = jax.tree.map(lambda x: x[np.arange(rows).clip(max=count - 1)], running.path)
        return running._replace(path=self._assessed(running._replace(path=longer), count)[1])

    def _optimised(self, running: _Running, count: int) -> _Running:
        path, search = jax.tree.map(np.array, (running.path, running.search))
        for _ in range(_FIRST_ROUNDS if count == FIRST_COUNT else _ROUNDS):
            if not (left := np.flatnonzero(is_running(search))).size:
                break
            arguments = picked((running.task, path, search), left)
            better = self._call(improve, arguments, count, _ROUND)
            for table, part in zip(*map(jax.tree.leaves, ((path, search), better)), strict=True):
                table[..., left] = part
        return running._replace(path=path, search=search)

    def _call(self, function: Callable[..., Any], lists: Any, *numbers: int, **fixed: int) -> Any:
        kernel = _kernel(function, self.problems.system, self.problems.device, **fixed)
        return self.problems.in_batches(kernel, _AT_ONCE, lists, *map(np.int32, numbers))

    def _outcomes(
        self, running: _Running, found: Assessment, typical: np.ndarray, count: int
    ) -> Outcomes:
        coordinates, task, path = self.coordinates, running.task, running.path
        change, residual = abs(found.value - running.value) / typical, found.residual / typical
        is_feasible = np.all(found.trespass < _TRESPASS * task.size, axis=0)
        # Of a steady rent, the last quarter of the horizon holds 1e-4.
        is_unbounded = (found.late_turnover > 0.1 * typical) & (found.error < 0.1 * typical)
        is_unbounded &= (count >= _SHORT) & (change < 0.1)
        nearest, is_there = coordinates.nearest(running.cell, found.late_point)
        is_converged = (
            (running.search.is_converged & is_feasible & ~is_unbounded)
            & (change < _SETTLED)
            & (np.maximum(residual, found.error / typical) < _RESIDUAL)
            & (count >= _SHOWN or not self.keeps_courses)
        )
        return Outcomes(
            running.cell,
            np.where(is_there, nearest, -1),
            *(found.value, change, residual, 3 * found.error),
            *(is_feasible, is_converged, is_unbounded),
            coordinates.controls(task, path.start[0], path.control[0], path.stiffness[0])[0],
            found.late_point,
            self._late_control(task, found),
        )


def _are_wanted(
    running: _Running, outcomes: Outcomes, typical: np.ndarray, finished: np.ndarray
) -> np.ndarray:
    """All but unfinished paths that cannot catch up, and repeats of one local optimum."""
    is_optimised, best = running.search.is_converged, finished.copy()
    value = np.nan_to_num(outcomes.value, nan=-np.inf)
    is_sure = is_optimised & outcomes.is_feasible & (outcomes.doubt < 0.1 * typical)
    np.fmax.at(best, running.cell, np.where(is_sure, value - outcomes.doubt, np.nan))
    # The two barriers of the control cost at most twice their weight.
    barriers = running.search.barrier * running.task.scale / running.task.discount
    is_hopeless = value + outcomes.doubt / 3 + 5 * barriers < best[running.cell]
    order = np.lexsort((-value, ~is_optimised, outcomes.destination, outcomes.cell))
    is_repeat = np.zeros(len(order), bool)
    is_repeat[order[1:]] = (
        (np.diff(outcomes.cell[order]) == 0)
        & (np.diff(outcomes.destination[order]) == 0)
        & (abs(np.diff(value[order])) < 2 * _SETTLED * typical[order[1:]])
    )
    return ~np.where(is_optimised, is_repeat, is_hopeless)


def _search(barrier: np.ndarray) -> Search:
    zero = np.zeros(len(barrier))
    return Search(barrier, zero + _LAST_BARRIER, zero, zero, zero > 0)


@lru_cache(maxsize=32)
def _kernel(
    function: Callable[..., Any], system: Controlled, device: Device, **fixed: int
) -> Kernel:
    return Kernel(partial(function, system, **fixed), device)
