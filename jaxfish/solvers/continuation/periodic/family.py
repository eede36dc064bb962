"""A family of cycles, the points on it, and the ways in which it ends."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.boundary_value import Solution
from jaxfish.solvers.continuation.periodic.cycle import Cycle
from jaxfish.solvers.continuation.periodic.infinite_period import Limit

# The first cycle is so small that its nonlinear terms, and its size beside the states, are a
# hundredth. The eigenvector is then a good guess for it.
_FIRST_DISTORTION, _FIRST_AMPLITUDE = 1e-2, 1e-2


class End(IntEnum):
    """The codes are stored in results, so only append."""

    NONE = 0
    RANGE_END = 1
    HOPF_POINT = 2
    BOUND = 3
    INFINITE_PERIOD = 4
    CANARD_EXPLOSION = 5
    STALLED = 6
    PERIOD_DOUBLING = 7
    BRANCH_POINT = 8
    CLOSED = 9


@dataclass(frozen=True, eq=False)
class HopfPoint:
    point: np.ndarray
    omega: float
    eigenvector: np.ndarray
    nonlinearity: float
    size: np.ndarray  # of the states and the parameter
    coordinates: np.ndarray
    multipliers: int  # how many its cycles have

    @property
    def first_radius(self) -> float:
        """That of a cycle which is still nearly an ellipse, in lengths of the eigenvector."""
        gentle = _FIRST_DISTORTION / np.sqrt(self.nonlinearity)
        return float(min(gentle, _FIRST_AMPLITUDE / np.max(abs(self.eigenvector) / self.size[:-1])))

    def as_cycle(self) -> Cycle:
        state, unknown = self.point[:-1], np.full(self.multipliers, np.nan, complex)
        return Cycle(
            self.point[-1],
            2 * np.pi / self.omega,
            np.array([state, state]),
            state,
            unknown,
            1e-6 * self.size[:-1],
        )

    def is_near(self, cycle: Cycle) -> bool:
        """Whether a cycle is as small as the first one of this Hopf point, and lies round it."""
        alike = abs(cycle.period * self.omega / (2 * np.pi) - 1) < 0.05
        if not alike or abs(cycle.value - self.point[-1]) > 0.01 * self.size[-1]:
            return False
        small = 8 * self.first_radius * np.max(abs(self.eigenvector) / self.size[:-1])
        return bool(np.max(abs(cycle.extremes - self.point[:-1]) / self.size[:-1]) < small)


class Point(NamedTuple):
    """A bifurcation. Where the period becomes infinite, the cycle is the last that was found."""

    type: Type
    cycle: Cycle
    confirmed: bool
    solution: Solution | None = None
    limit: Limit | None = None


@dataclass(eq=False)
class Family:
    cycles: list[Cycle]
    points: list[Point] = field(default_factory=list)
    start: End = End.NONE
    end: End = End.STALLED
    hopf_points: set[HopfPoint] = field(default_factory=set)  # those at its ends
    gaps: list[float] = field(default_factory=list)  # where it leaps over a canard explosion
    neutral: bool = False  # all its cycles exist at one value, as round a centre
    doublings: int = 0  # of the period, that lead to it
    intervals: int = 0  # of all its meshes, as a measure of work
    # Cycles of the families from which it was found to branch, at its ends.
    parents: list[Solution] = field(default_factory=list)

    @property
    def values(self) -> np.ndarray:
        return np.array([cycle.value for cycle in self.cycles])

    @property
    def stability(self) -> list[float]:
        """A bifurcation has a multiplier on the unit circle, whatever the nearest cycle had."""
        critical = {id(point.cycle) for point in self.points if not point.limit}
        return [np.nan if id(cycle) in critical else cycle.stable for cycle in self.cycles]

    @property
    def ends(self) -> list[tuple[End, Cycle]]:
        return [(self.start, self.cycles[0]), (self.end, self.cycles[-1])]

    def reversed(self) -> Self:
        cycles, points, gaps = self.cycles[::-1], self.points[::-1], self.gaps[::-1]
        return replace(
            self, cycles=cycles, points=points, start=self.end, end=self.start, gaps=gaps
        )

    def __add__(self, other: Self) -> Self:
        return replace(
            self,
            cycles=self.cycles + other.cycles,
            points=self.points + other.points,
            end=other.end,
            hopf_points=self.hopf_points | other.hopf_points,
            gaps=self.gaps + other.gaps,
            parents=self.parents + other.parents,
        )
