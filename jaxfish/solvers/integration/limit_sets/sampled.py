"""A window of a trajectory as a sequence, for the kinds of model that are not ODEs."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from jaxfish.arrays import Indices, PerLane, States
from jaxfish.solvers.problem import Problem

KEPT = 128  # of a sequence, which shows cycles of up to half as many points
_LONGEST_WINDOW = 128 * KEPT  # in steps, so that an interrupt is soon heard


class Sampled(NamedTuple):
    """Each has the lanes as its last axis. Times count from the start of the trajectory."""

    values: PerLane  # (KEPT, states), ending with the latest
    times: PerLane  # likewise
    low: PerLane
    high: PerLane
    state: PerLane
    fell: PerLane  # when each state last fell to its collapse level, or NaN
    clocks: PerLane  # (BLOCKS,)
    stretches: PerLane  # likewise: the logarithm of the tangent's growth in this window so far
    failure: PerLane  # a Status, or 0
    is_over: PerLane  # it has reached the last time


class Sampler(Protocol):
    def windows(self) -> Iterator[tuple[int, bool]]:
        """The steps of each, and whether it is the last."""

    def window(self, lanes: Indices, steps: int, level: np.ndarray) -> Sampled: ...

    def sequence(
        self, levels: np.ndarray, times: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What must repeat in a cycle, as (KEPT, coordinates, lanes), and its times."""

    def nudge(self, lanes: Indices, push: States) -> None: ...


def growing_windows(max_steps: float, first: int) -> Iterator[tuple[int, bool]]:
    """Each adds half to the horizon."""
    taken = 0
    while taken < max_steps:
        taken += (steps := first * int(np.clip(taken // 2 // first, 1, _LONGEST_WINDOW // first)))
        yield steps, taken >= max_steps


def uneven(problem: Problem, state: States) -> States:
    """A direction that no symmetry keeps to, and that leaves an absent state absent."""
    return problem.size(state) / np.sqrt(np.arange(1, problem.n + 1))[:, None]
