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
from jaxfish.batch.devices import batch_lanes
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.batch.kernel import Kernel
from jaxfish.batch.lists import by_cell, joined, picked, replaced
from jaxfish.solvers.control.ddp import Path, Search, improve, is_running
from jaxfish.solvers.control.intervals import LOG_FLOOR, Task, control_at
from jaxfish.solvers.control.meshes import FIRST_COUNT, Assessment, assess, first_path
from jaxfish.solvers.control.problems import NEARLY_ZERO, Controlled, ControlProblems
from jaxfish.solvers.control.steady_states import SteadyStates

_SETTLED = 5e-5  # the change of the value with a doubling, of which a third should remain
_RESIDUAL = 1e-3  # also the limit of the errors of integration, before they are corrected
_SHORT, _LONG = 4 * FIRST_COUNT, 64 * FIRST_COUNT  # the rows that kernels are compiled for
_FIRST_BARRIER, _RESTART = 0.03, 1e-5
_ROUND = 12  # iterations, after which the unfinished paths are regrouped
_FIRST_ROUNDS, _ROUNDS = 4, 12  # the first mesh also has the paths that lead nowhere
_TRESPASS = 1e-4  # of its size, by which a state may pass a bound
_NEVER = -1e9  # the logarithm of a stock that starts at zero, from which it cannot grow back
NEGLIGIBLE = 1e-3  # of the typical rent: a smaller value is found to an absolute accuracy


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
    late_state: PerLane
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
    task: Task
    path: Path
    search: Search
    value: PerLane  # on the mesh before


class PathFinder:
    """With `keeps_courses`, `courses` has one for each outcome, on a mesh fit for a picture."""

    def __init__(
        self,
        problems: ControlProblems,
        steady: SteadyStates,
        executor: Executor,
        keeps_courses: bool,
    ) -> None:
        self.problems, self.steady, self.executor = problems, steady, executor
        self.keeps_courses = keeps_courses
        self.courses: list[Course] = []
        self._is_log = problems.is_logarithmic[:, None]
        self._rivals = by_cell(steady.cell, np.arange(len(steady.cell)), problems.size, -1)
        cases, every = problems.cases, np.arange(problems.size)
        sizes = abs(cases.initial)
        np.maximum.at(sizes.T, steady.cell, abs(steady.state.T))
        self.size = np.where(sizes > 0, sizes, problems.scale)
        self.rent_scale = np.zeros(problems.size)
        start = np.where(self._is_log, np.maximum(cases.initial, NEARLY_ZERO), cases.initial)
        at_start = problems.flows(start[:, steady.cell], steady.control, steady.cell)[-1]
        for rent in (steady.rent, at_start):
            np.maximum.at(self.rent_scale, steady.cell, np.nan_to_num(abs(rent), posinf=0))
        middle = abs(problems.flows(start, (cases.low + cases.high) / 2, every)[-1])
        middle = np.where(middle > 0, middle, 1)
        self.rent_scale = np.where(self.rent_scale > 1e-9 * middle, self.rent_scale, middle)

    def toward_steady_states(self) -> Outcomes:
        return self._solved(self.steady.cell, np.arange(len(self.steady.cell)), self.steady.control)

    def from_constant(self, cell: np.ndarray, control: np.ndarray) -> Outcomes:
        return self._solved(cell, np.full(len(cell), -1), control)

    def _solved(self, cell: np.ndarray, target: np.ndarray, control: np.ndarray) -> Outcomes:
        low, high = self.problems.ends
        task, count = self._task(cell, target, self.rent_scale[cell]), FIRST_COUNT
        rest = self._states(np.where(task.aims > 0, task.target, task.initial))
        control = control_at(self.problems.system, rest, control, task, power=-1)
        inside = control.clip(low + 1e-3 * (high - low), high - 1e-3 * (high - low))
        control = np.where(
            np.minimum(control - low, high - control) > 1e-9 * (high - low), control, inside
        )
        capacity = _LONG if self.keeps_courses else _SHORT
        path = self._call(first_path, capacity, (task, control), capacity=capacity)
        slacks = np.array([control - low, high - control])
        path = path._replace(multipliers=path.multipliers + _FIRST_BARRIER * task.scale / slacks)
        running = _Running(
            cell, task, path, _search(np.full(len(cell), _FIRST_BARRIER)), control * np.nan
        )
        finished, best = [], np.full(self.problems.size, -np.inf)
        while True:
            running = self._optimised(running, count)
            rows = len(running.path.length)
            found, finer = self._call(assess, rows, (running.task, running.path), count)
            outcomes = self._outcomes(running, found, count)
            is_over = outcomes.is_converged | outcomes.is_unbounded | (count == _LONG)
            is_over |= ~np.isfinite(found.value)
            is_optimised = running.search.is_converged
            is_over |= is_optimised & ~outcomes.is_feasible & (count > _SHORT)
            sure = np.where(
                is_optimised & outcomes.is_feasible, found.value - outcomes.doubt, np.nan
            )
            np.fmax.at(best, running.cell, sure)
            # The barriers cost twice their weight, so an unfinished path may still gain that.
            hope = (
                found.error
                + 5 * running.search.barrier * running.task.scale / running.task.discount
            )
            is_hopeless = ~is_optimised & (found.value + hope < best[running.cell])
            is_kept = ~is_hopeless & ~_are_repeats(outcomes, is_optimised, self._typical(running, found))
            finished.append(picked(outcomes, is_over & is_kept))
            if self.keeps_courses:
                for k in np.flatnonzero(is_over & is_kept):
                    self.courses.append(self._course(picked(running, np.array([k])), count))
            goes_on = is_kept & ~is_over
            if not goes_on.any():
                return joined(*finished)
            if count == rows:
                longer = jax.tree.map(_lengthened, picked(running.path, goes_on))
                finer = self._call(assess, _LONG, (picked(running.task, goes_on), longer), count)[1]
            else:
                finer = picked(finer, goes_on)
            cell, count = running.cell[goes_on], 2 * count
            scale = self._typical(running, found)[goes_on] * self.problems.cases.discount[cell]
            target = np.where(is_optimised, outcomes.destination, target)[goes_on]
            search = _search(np.maximum(running.search.barrier[goes_on], _RESTART))
            running = _Running(
                cell, self._task(cell, target, scale), finer, search, found.value[goes_on]
            )

    def _optimised(self, running: _Running, count: int) -> _Running:
        path, search = jax.tree.map(np.array, (running.path, running.search))
        for _ in range(_FIRST_ROUNDS if count == FIRST_COUNT else _ROUNDS):
            if not (left := np.flatnonzero(is_running(search))).size:
                break
            arguments = picked((running.task, path, search), left)
            better = self._call(improve, len(path.length), arguments, count, _ROUND)
            for table, part in zip(*map(jax.tree.leaves, ((path, search), better)), strict=True):
                table[..., left] = part
        return running._replace(path=path, search=search)

    def _call(
        self, function: Callable[..., Any], rows: int, lists: Any, *numbers: int, **fixed: int
    ) -> Any:
        leaves, tree = jax.tree.flatten(lists)
        device = self.problems.device
        kernel = _kernel(function, self.problems.system, tree, device, **fixed)
        lanes = batch_lanes(device, 32, 2**12) if rows == _SHORT else batch_lanes(device, 4, 2**8)
        shared = tuple(map(np.int32, numbers))

        def batch(span: slice) -> Any:
            return kernel(lanes, *(leaf[..., span] for leaf in leaves), shared=shared)

        return joined(*self.executor.map(batch, spans(leaves[0].shape[-1], lanes), "paths"))

    def _task(self, cell: np.ndarray, target: np.ndarray, scale: np.ndarray) -> Task:
        parameters, initial, discount, low, high = picked(self.problems.cases, cell)
        none = SteadyStates(cell, initial, 0 * initial, low, 0 * low)
        aim = (
            replaced(none, target >= 0, picked(self.steady, target)) if target.max() >= 0 else none
        )
        dies = self._is_log & (aim.state == 0)
        prices = aim.prices * np.where(self._is_log, aim.state, 1)
        start = np.where(self._is_log & (initial == 0), _NEVER, self._coordinates(initial))
        return Task(
            *(parameters, discount, low, high, start, self.size[:, cell], scale),
            target=self._coordinates(aim.state),
            aims=np.where(dies, -1.0, 1.0) * (target >= 0),
            final_value=np.nan_to_num(aim.rent / discount, neginf=0),
            final_prices=np.nan_to_num(prices),
        )

    def _coordinates(self, state: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(np.maximum(state, NEARLY_ZERO)), state)

    def _states(self, point: np.ndarray) -> np.ndarray:
        alive = np.where(point > LOG_FLOOR, np.exp(np.minimum(point, -LOG_FLOOR)), 0)
        return np.where(self._is_log, alive, point).clip(self.problems.lower, self.problems.upper)

    def _prices(self, point: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """A stock that is all but gone has none, since rounding would decide it."""
        state = self._states(point)
        return np.where(self._is_log, slopes / np.where(state > 1e-30, state, np.nan), slopes)

    def _typical(self, running: _Running, found: Assessment) -> np.ndarray:
        """What errors are measured against: the value, unless gains and losses cancel in it."""
        floor = NEGLIGIBLE * self.rent_scale[running.cell] / running.task.discount
        return np.fmax(abs(found.value), np.fmax(found.turnover / 10, floor))

    def _outcomes(self, running: _Running, found: Assessment, count: int) -> Outcomes:
        typical, path = self._typical(running, found), running.path
        change, residual = abs(found.value - running.value) / typical, found.residual / typical
        is_converged = (
            running.search.is_converged
            & (change < _SETTLED)
            & (np.maximum(residual, found.error / typical) < _RESIDUAL)
            & (count > 2 * _SHORT or not self.keeps_courses)
        )
        # Of a steady rent, the last quarter of the horizon holds 1e-4.
        is_huge = found.value * running.task.discount > 1e9 * self.rent_scale[running.cell]
        is_unbounded = is_huge | (found.late_turnover > 0.1 * typical) & (count > 2 * FIRST_COUNT)
        is_feasible = np.all(found.trespass < _TRESPASS * running.task.size, axis=0)
        return Outcomes(
            running.cell,
            self._destinations(running.cell, found.late_state),
            found.value,
            change,
            residual,
            3 * found.error,
            is_feasible,
            is_converged & is_feasible & ~is_unbounded,
            is_unbounded,
            self._controls(running.task, path.start[0], path.control[0], path.stiffness[0])[0],
            self._states(found.late_state),
            self._controls(running.task, found.late_state[-1], found.late_control[-1], 1)[0],
        )

    def _controls(
        self, task: Task, point: np.ndarray, setting: np.ndarray, stiffness: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put on a bound if they are near it and only the barrier keeps them off, and the side."""
        low, high = self.problems.ends
        near = np.where(stiffness > 0.5, 1e-3 * (high - low), 0)
        side = (high - setting < near).astype(np.int8) - (setting - low < near)
        state = np.moveaxis(np.maximum(self._states(point), NEARLY_ZERO), -2, 0)
        control = control_at(self.problems.system, state, setting, task)
        return np.choose(side + 1, [low, control, high]), side

    def _destinations(self, cell: np.ndarray, late: np.ndarray) -> np.ndarray:
        """The nearest steady state that each path is at or is closing in on."""
        nearest, least = np.full(len(cell), -1), np.full(len(cell), np.inf)
        size = self.size[:, cell]
        for rival in self._rivals[cell].T:
            state = self.steady.state[:, rival]
            dies = self._is_log & (state == 0)
            gaps = abs(late - self._coordinates(state)) / np.where(self._is_log, 1, size)
            before, after = np.where(dies, self._states(late) / size, gaps)
            is_there = np.where(dies, after < 1e-12, after < 1e-2)
            is_closing = np.all(is_there | (after < 0.9 * before), axis=0)
            # An extinction is the end only if no living steady state can be.
            distance = np.sum(after + 1e3 * dies, axis=0)
            is_nearer = (rival >= 0) & is_closing & (distance < least)
            nearest, least = (
                np.where(is_nearer, rival, nearest),
                np.where(is_nearer, distance, least),
            )
        return nearest

    def _course(self, running: _Running, count: int) -> Course:
        length, start, _, control, _, prices, stiffness, _ = (x[:count] for x in running.path)
        states = (self._states(start), self._prices(start, prices))
        columns = (length, *states, *self._controls(running.task, start, control, stiffness))
        return Course(*(x[..., 0] for x in columns))


def _search(barrier: np.ndarray) -> Search:
    return Search(barrier, 0 * barrier, 0 * barrier, barrier < 0)


def _lengthened(table: np.ndarray) -> np.ndarray:
    return table[np.arange(_LONG).clip(max=len(table) - 1)]


def _are_repeats(outcomes: Outcomes, is_optimised: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Whether a better path of the same problem has the same destination and value."""
    value = np.nan_to_num(outcomes.value, nan=-np.inf)
    order = np.lexsort((-value, ~is_optimised, outcomes.destination, outcomes.cell))
    keys = np.array([outcomes.cell, outcomes.destination])[:, order]
    is_repeat = np.zeros(len(order), bool)
    is_repeat[order[1:]] = np.all(keys[:, 1:] == keys[:, :-1], axis=0)
    is_repeat[order[1:]] &= abs(np.diff(value[order])) < _RESIDUAL * typical[order[1:]]
    return is_repeat & is_optimised


@lru_cache(maxsize=32)
def _kernel(
    function: Callable[..., Any], system: Controlled, tree: Any, device: Device, **fixed: int
) -> Kernel:
    skeleton = tree.unflatten([0] * tree.num_leaves)
    return Kernel(
        partial(_with_records, function, system, skeleton, **fixed), device, keeps_barriers=True
    )


def _with_records(
    function: Callable[..., Any],
    system: Controlled,
    skeleton: Any,
    *arrays: jax.Array,
    **fixed: int,
) -> Any:
    tree = jax.tree.structure(skeleton)
    records = tree.unflatten(arrays[: tree.num_leaves])
    return function(system, *records, *arrays[tree.num_leaves :], **fixed)
