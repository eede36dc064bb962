"""Between the problems as they are posed, and the coordinates and scales that paths have."""

import numpy as np

from jaxfish.batch.lists import by_cell, picked
from jaxfish.solvers.control.intervals import LOG_FLOOR, Task, control_at
from jaxfish.solvers.control.problems import NEARLY_ZERO, ControlProblems
from jaxfish.solvers.control.steady_states import SteadyStates

_NEVER = -1e9  # the logarithm of a stock that starts at zero, from which it cannot grow back
_NEGLIGIBLE = 1e-3  # of the typical rent: a smaller value is found to an absolute accuracy
_THERE, _GONE = 2e-2, 1e-3  # of a steady state, and of the size of a stock
_NEAR_BOUND = 1e-3  # of the range


class Coordinates:
    """`size` has that of each state in each problem, and `rent_scale` that of its rent."""

    def __init__(self, problems: ControlProblems, steady: SteadyStates) -> None:
        self.problems, self.steady = problems, steady
        self._is_log = problems.is_logarithmic[:, None]
        self._rivals = by_cell(steady.cell, np.arange(len(steady.cell)), problems.size, -1)
        cases, every = problems.cases, np.arange(problems.size)
        sizes = abs(cases.initial)
        np.maximum.at(sizes.T, steady.cell, abs(steady.state.T))
        self.size = np.where(sizes > 0, sizes, problems.scale)
        start = np.maximum(cases.initial, np.where(self._is_log, NEARLY_ZERO, -np.inf))
        at_start = problems.flows(start[:, steady.cell], steady.control, steady.cell)[-1]
        rents = np.zeros(problems.size)
        for rent in (steady.rent, at_start):
            np.maximum.at(rents, steady.cell, np.nan_to_num(abs(rent), posinf=0))
        middle = abs(problems.flows(start, (cases.low + cases.high) / 2, every)[-1])
        middle = np.where(middle > 1e-30, middle, 1)
        self.rent_scale = np.where(rents > 1e-9 * middle, rents, middle)

    def typical(self, value: np.ndarray, cell: np.ndarray | slice = slice(None)) -> np.ndarray:
        """What errors of a value are measured against."""
        floor = _NEGLIGIBLE * self.rent_scale / self.problems.cases.discount
        return np.fmax(abs(value), floor[cell])

    def task(self, cell: np.ndarray, target: np.ndarray, scale: np.ndarray) -> Task:
        """`target` is a place in the list of steady states, or -1."""
        parameters, initial, discount, low, high = picked(self.problems.cases, cell)
        aimed = target >= 0
        aim = picked(self.steady, target[aimed])
        state, prices, rent = initial.copy(), 0 * initial, 0 * discount
        state[:, aimed], prices[:, aimed], rent[aimed] = aim.state, aim.prices, aim.rent
        start = np.where(self._is_log & (initial == 0), _NEVER, self._of(initial))
        return Task(
            *(parameters, discount, low, high, start, self.size[:, cell], scale),
            target=self._of(state),
            aims=np.where(self._is_log & (state == 0), -1.0, 1.0) * aimed,
            final_value=np.nan_to_num(rent / discount, neginf=0),
            final_prices=np.nan_to_num(prices * np.where(self._is_log, state, 1)),
        )

    def _of(self, state: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(np.maximum(state, NEARLY_ZERO)), state)

    def states(self, point: np.ndarray) -> np.ndarray:
        alive = np.where(point > LOG_FLOOR, np.exp(np.minimum(point, -LOG_FLOOR)), 0)
        return np.where(self._is_log, alive, point).clip(self.problems.lower, self.problems.upper)

    def prices(self, point: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """A stock that is all but gone has none, since rounding would decide it."""
        state = self.states(point)
        return np.where(self._is_log, slopes / np.where(state > 1e-30, state, np.nan), slopes)

    def first_setting(self, task: Task, control: np.ndarray) -> np.ndarray:
        """For a path at rest, and strictly inside the range."""
        (low, high), span = self.problems.ends, task.high - task.low
        rest = self.states(np.asarray(np.where(task.aims > 0, task.target, task.initial)))
        setting = control_at(self.problems.system, rest, control, task, power=-1)
        inside = np.fmin(np.fmax(setting, low + _NEAR_BOUND * span), high - _NEAR_BOUND * span)
        return np.where(np.minimum(setting - low, high - setting) > 1e-9 * span, setting, inside)

    def controls(
        self, task: Task, point: np.ndarray, setting: np.ndarray, stiffness: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put on a bound if they are near it and only the barrier keeps them off, and the side."""
        low, high = self.problems.ends
        near = np.where(stiffness > 0.5, _NEAR_BOUND * (high - low), 0)
        side = (high - setting < near).astype(np.int8) - (setting - low < near)
        state = np.moveaxis(np.maximum(self.states(point), NEARLY_ZERO), -2, 0)
        control = control_at(self.problems.system, state, setting, task)
        return np.choose(side + 1, [low, control, high]), side

    def nearest(self, cell: np.ndarray, late: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From two late points of each path: the nearest steady state, and whether it is there."""
        nearest, least = np.full(len(cell), -1), np.full(len(cell), np.inf)
        size, (before, after) = self.size[:, cell], late
        rivals = [(places, self.steady.state[:, places]) for places in self._rivals[cell].T]
        # A stock is dying out only once it is well below any level at which it could live.
        gone = _GONE * size
        for places, state in rivals:
            gone = np.where((places >= 0) & (state > 0), np.minimum(gone, state / 10), gone)
        for places, state in rivals:
            living = abs(late - self._of(state)).max(axis=0) / np.where(self._is_log, 1, size)
            dying = np.maximum(after - np.log(gone), 0) + (after > np.maximum(before, LOG_FLOOR))
            distance = np.max(np.where(self._is_log & (state == 0), dying, living), axis=0)
            is_nearer = (places >= 0) & (distance < least)
            nearest[is_nearer], least[is_nearer] = places[is_nearer], distance[is_nearer]
        return nearest, least < _THERE

    def are_at_rest(self, cell: np.ndarray, late: np.ndarray) -> np.ndarray:
        before, after = self.states(late)
        unit = np.where(self._is_log, before, self.size[:, cell])
        return np.all(abs(after - before) <= 1e-5 * unit, axis=0)
