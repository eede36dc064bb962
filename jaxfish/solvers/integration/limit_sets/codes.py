"""What is known of where each trajectory ends. Codes are stored in results, so only append."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import States
from jaxfish.solvers.integration.limit_sets.kernels import SAMPLES


class Kind(IntEnum):
    UNDECIDED = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    TORUS = 3
    CHAOS = 4
    COLLAPSE = 5
    UNBOUNDED = 6


class Status(IntEnum):
    OK = 0
    NOT_SETTLED = 1
    STALLED = 2
    MAY_RECOVER = 3  # a lost state would grow again, but later than can be followed
    STARTS_UNDECIDED = 4
    HELD_AT_BOUND = 5  # by a min or a max other than zero
    LEFT_BOUNDS = 6  # which only a model that is no ODE can


class LimitSets(NamedTuple):
    """The trajectories are the last axis."""

    motion: np.ndarray  # the Kind of what the states that remain do
    status: np.ndarray
    collapsed: np.ndarray
    collapse_time: np.ndarray
    low: np.ndarray
    high: np.ndarray
    state: States
    period: np.ndarray
    lyapunov: np.ndarray
    lyapunov_error: np.ndarray
    horizon: np.ndarray
    maxima: np.ndarray

    @classmethod
    def unknown(cls, states: int, count: int, with_maxima: bool) -> "LimitSets":
        numbers = (np.full(shape, np.nan) for shape in [(states, count)] * 4 + [(count,)] * 4)
        return cls._make(
            [
                np.zeros(count, np.int8),
                np.full(count, Status.NOT_SETTLED, np.int8),
                np.zeros((states, count), bool),
                *numbers,
                np.full((SAMPLES if with_maxima else 0, states, count), np.nan),
            ]
        )

    @property
    def kind(self) -> np.ndarray:
        return np.where(self.collapsed.any(axis=0), Kind.COLLAPSE, self.motion).astype(np.int8)
