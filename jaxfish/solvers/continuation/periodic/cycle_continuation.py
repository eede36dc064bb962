"""Continuation of a family of cycles one way, and the reason why it ends.

The first cycle is the small ellipse that the Hopf point's eigenvector spans. Pseudo-arclength steps
on the collocation equations follow (Doedel et al. 1991).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.pseudo_arclength import Node, Step, StepLimits, follow, node_at
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.boundary_value import (
    FEWEST_INTERVALS,
    NEUTRAL,
    Cycle,
    PeriodicProblem,
    amplitudes_of,
)
from jaxfish.solvers.continuation.periodic.cycle_bifurcations import passed
from jaxfish.solvers.continuation.periodic.family import End, Family, HopfPoint
from jaxfish.solvers.continuation.periodic.scaled_field import ScaledField

MAX_STEPS = 1500  # which bounds the time spent on a family that never ends
# Relative to the amplitude, so a cycle grows by about a tenth in a step.
_STEP_LIMITS = StepLimits(longest=0.12, turn=0.15)
# How far the parameter may move, of the way that it has come, while the period grows by _LONGER.
_STILL, _STILL_AT_A_STALL, _LONGER = 1e-7, 1e-4, 1.3
_NOISE = 1e-9  # of the parameter on a family, relative to its size
_MOST_SHORTFALL, _MOST_IN_A_CANARD = 4, 2.5  # past the second, the error exceeds the noise
# Of its value at the Hopf point. A stock whose peak is lower has left the cycle.
_VANISHED = 1e-7
_NEUTRAL, _GROWN = 1e-6, 30  # by that growth even a degenerate Hopf point shows its stability


@dataclass(frozen=True)
class CycleContinuation:
    field: ScaledField
    hopf: HopfPoint  # the Hopf point that gives the field its origin
    hopf_points: Sequence[HopfPoint]
    limits: np.ndarray  # the lower and upper bounds of the states and the parameter
    at: np.ndarray

    @property
    def unit(self) -> float:
        return float(self.hopf.size[-1])

    def periodic_problem(self, mesh: np.ndarray, orbit: np.ndarray) -> PeriodicProblem:
        return PeriodicProblem(self.field, mesh, orbit, tuple(self.limits[:, -1]), self.unit)

    def allows(self, cycle: Cycle) -> bool:
        least, most = cycle.extremes
        return not np.any((least < self.limits[0, :-1]) | (most > self.limits[1, :-1]))

    def from_hopf(self) -> Family:
        hopf, mesh = self.hopf, np.linspace(0, 1, FEWEST_INTERVALS + 1)
        family = Family([hopf.as_cycle()], start=End.HOPF_POINT, hopf_points={hopf})
        shape = (hopf.eigenvector / self.field.unit)[self.field.present]
        wave = 2 * np.outer(np.exp(2j * np.pi * node_times(mesh)), shape).real
        for shrinking in (1, 0.1, 0.01, 0.001):  # until the first cycle is inside the range
            orbit = shrinking * hopf.first_radius * wave
            periodic_problem = self.periodic_problem(mesh, orbit)
            guess = periodic_problem.unknowns(orbit, np.log(2 * np.pi / hopf.omega), hopf.point[-1])
            first = node_at(
                periodic_problem,
                guess,
                periodic_problem.normal(periodic_problem.unknowns(orbit, 0, 0)),
            )
            if first and self.limits[0, -1] < first.y[-1] < self.limits[1, -1]:
                family.cycles.append(first.facts)
                return self.extended(family, periodic_problem, first)
        family.end = End.RANGE_END if first else End.STALLED
        return family

    def extended(
        self, family: Family, periodic_problem: PeriodicProblem, first: Node[Cycle]
    ) -> Family:
        """The family, with all the cycles from a node to its end."""
        for step in islice(follow(periodic_problem, first, _STEP_LIMITS), MAX_STEPS):
            if end := self._take(family, step) or self._ending(family, step):
                family.end = end
                break
        if family.end == End.STALLED and self._nears_infinite_period(family, _STILL_AT_A_STALL):
            family.end = End.INFINITE_PERIOD
        elif family.end == End.STALLED and not family.neutral and _has_exploded(family):
            family.end = End.CANARD_EXPLOSION
        return family

    def _take(self, family: Family, step: Step[Cycle]) -> End:
        last, drift = step.second.facts, abs(step.second.y[-1] - self.hopf.point[-1])
        if family.neutral and drift > _NEUTRAL * self.unit:
            assert isinstance(step.equations, PeriodicProblem)
            finer = step.equations.halved(step.second)
            if not (finer and abs(finer.y[-1] - last.value) < 0.01 * drift):
                return End.STALLED
            family.neutral = False  # the drift is real, so it was only nearly neutral
        if family.neutral and not _is_neutral(last, NEUTRAL):  # so they are only error
            last = last._replace(multipliers=last.multipliers * np.nan)
        for kind, cycle, confirmed in (
            [(Type.NONE, last, True)] if family.neutral else passed(step, self.at)
        ):
            if not self.allows(cycle):
                return End.BOUND
            family.cycles.append(cycle)
            if kind:
                family.points.append((kind, cycle, confirmed))
        family.neutral = family.neutral or self._surrounds_a_centre(family)
        return End.NONE

    def _surrounds_a_centre(self, family: Family) -> bool:
        cycles = family.cycles[1:]
        return (
            len(cycles) > 1
            and self._amplitude(cycles[-1]) > _GROWN * self._amplitude(cycles[0])
            and np.ptp(family.values) < 10 * _NOISE * self.unit
            and all(_is_neutral(cycle, _NEUTRAL) for cycle in cycles)
        )

    def _ending(self, family: Family, step: Step[Cycle]) -> End:
        last, periodic_problem = family.cycles[-1], step.equations
        assert isinstance(periodic_problem, PeriodicProblem)
        if step.landed is not None:
            return End.RANGE_END
        if np.any(self.field.logarithmic & (last.extremes[1] < _VANISHED * self.field.origin)):
            return End.BOUND
        shrinking = self._amplitude(last) < self._amplitude(step.first.facts)
        for hopf in self.hopf_points:
            if shrinking and hopf.is_near(last):
                family.hopf_points.add(hopf)
                family.cycles.append(hopf.as_cycle())
                return End.HOPF_POINT
        if self._nears_infinite_period(family, _STILL):
            return End.INFINITE_PERIOD
        too_coarse = periodic_problem.shortfall > _MOST_SHORTFALL or (
            periodic_problem.shortfall > _MOST_IN_A_CANARD and _has_exploded(family)
        )
        return End.STALLED if too_coarse else End.NONE

    def _nears_infinite_period(self, family: Family, stillness: float) -> bool:
        """Whether the period grows only because a settled orbit lingers ever longer at a point."""
        last, values = family.cycles[-1], family.values
        shorter = [k for k, c in enumerate(family.cycles) if c.period < last.period / _LONGER]
        if not shorter:
            return False
        before, move = family.cycles[shorter[-1]], np.ptp(values[shorter[-1] :])
        # A period that is merely long at the end of the range is followed there.
        room = abs(self.limits[int(last.value > before.value), -1] - last.value)
        still = move <= max(min(stillness * np.ptp(values), 0.01 * room), _NOISE * self.unit)
        settled = np.all(abs(last.extremes - before.extremes) < 0.02 * amplitudes_of(last.extremes))
        return bool(still and settled and last.least_speed < max(0.9 * before.least_speed, 1e-6))

    def _amplitude(self, cycle: Cycle) -> float:
        return float(np.max(np.ptp(cycle.extremes, axis=0) / self.hopf.size[:-1]))


def _is_neutral(cycle: Cycle, within: float) -> bool:
    return bool(np.any(abs(cycle.multipliers - 1) < within))


def _has_exploded(family: Family) -> bool:
    """Whether the last cycles grew tenfold while the parameter all but stood still."""
    values = family.values
    amplitudes = np.array([np.ptp(cycle.extremes, axis=0) for cycle in family.cycles])
    moving = np.flatnonzero(abs(values - values[-1]) > 1e-3 * abs(values[-1] - values[0]))
    return bool(moving.size and np.any(amplitudes[-1] > 10 * amplitudes[moving[-1] + 1]))
