"""Integrating u' = f(u) in every cell of a grid, to its last time.

Each cell starts with an explicit method, and changes to a stiff one if that would be quicker
(Hairer and Wanner 1996). The stiff method is compiled only if some cell needs it.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import States
from jaxfish.batch.grid import Grid, spans
from jaxfish.numerics.ode.step_control import Mode
from jaxfish.solvers.integration.trajectories.kernels import (
    STOPS,
    Shared,
    integrate_kernel,
    packed,
    padded,
    tile_length,
    unpacked,
)
from jaxfish.solvers.problem import Problem


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    OK = 0
    HELD_AT_BOUND = 1
    DIVERGED = 2
    STALLED = 3
    TOO_MANY_STEPS = 4
    LEFT_BOUNDS = 5
    LAG_TOO_LONG = 6


class Accuracy(NamedTuple):
    rtol: float
    atol: np.ndarray
    max_steps: int
    longest_step: float


class Trajectories:
    """The arrays have the cells as their last axis. `fill` may run on many spans at once."""

    def __init__(self, problem: Problem, grid: Grid, times: np.ndarray, accuracy: Accuracy) -> None:
        self.problem, self.grid, self.times, self.accuracy = problem, grid, times, accuracy
        self.state = np.full((len(times), problem.n, grid.size), np.nan)
        self.status, self.stiff = np.zeros((2, grid.size), np.int8)
        self.reached = np.zeros(grid.size)
        self.outputs = self.state[:, :0]

    def keep_outputs(self) -> None:
        """Call this before `fill`, and `fill_outputs` after it."""
        self.outputs = np.full(
            (len(self.times), len(self.problem.model.outputs), self.grid.size), np.nan
        )

    def fill_outputs(self, cells: slice) -> None:
        problem, state = self.problem, self.state[..., cells]
        points, parameters = (
            np.hstack(list(state)),
            np.tile(problem.parameters(self.grid, cells), len(state)),
        )
        time = self.times.repeat(state.shape[2])[None]
        found = np.where(np.isnan(points[0]), np.nan, self._outputs_at(points, parameters, time))
        self.outputs[..., cells] = found.reshape(len(found), len(state), -1).swapaxes(0, 1)

    def _outputs_at(self, state: States, parameters: np.ndarray, time: np.ndarray) -> np.ndarray:
        return self.problem.outputs(state, parameters)

    def tiles(self) -> list[slice]:
        return spans(self.grid.size, tile_length(self.grid.size, self.problem.device))

    def fill(self, cells: slice) -> None:
        values, state = self.grid.values(cells), self.state[..., cells]
        axes = self.problem.parameters_at(values, state.shape[-1])
        initial = self.problem.initial_at(values, state.shape[-1])
        state[self.times == 0] = initial

        table = packed(initial)
        lane = unpacked(table)
        for block in spans(len(self.times), STOPS):
            for mode in (Mode.EXPLICIT, Mode.STIFF):
                last = self.times[block][-1]
                while (which := np.flatnonzero((lane.mode == mode) & (lane.time < last))).size:
                    lanes = which if len(which) < len(lane.time) else slice(None)  # with no copy
                    self._advance(mode, table, axes, lanes, self.times[block], state[block])
                    self.stiff[cells][which] = mode == Mode.STIFF

        ends = {Mode.DIVERGED: Status.DIVERGED, Mode.STALLED: Status.STALLED}
        status = np.where(lane.time < self.times[-1], Status.TOO_MANY_STEPS, lane.held)
        for mode, meaning in ends.items():
            status[lane.mode == mode] = meaning
        self.status[cells], self.reached[cells] = status, lane.time

    def _advance(
        self,
        mode: Mode,
        table: np.ndarray,
        axes: np.ndarray,
        which: np.ndarray | slice,
        stops: np.ndarray,
        state: States,
    ) -> None:
        """One call of a kernel, which writes into `table` and `state`."""
        rtol, atol, max_steps, longest = self.accuracy
        defaults, axis_of, *_ = self.problem.setting()
        numbers = (self.times[-1], rtol, atol, float(max_steps), longest)
        shared = Shared(defaults, axis_of, padded(stops), *map(np.asarray, numbers))
        kernel = integrate_kernel(self.problem.system, mode, self.problem.device)
        after, saved = kernel(table[:, which], axes[:, which], shared=[shared])
        times = unpacked(table).time[which], unpacked(after).time
        passed = (times[0] < stops[:, None]) & (stops[:, None] <= times[1])
        table[:, which] = after
        state[..., which] = np.where(passed[:, None], saved[: len(stops)], state[..., which])
