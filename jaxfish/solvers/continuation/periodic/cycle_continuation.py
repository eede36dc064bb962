"""Continuation of a family of cycles, and the reason why it ends.

The steps are pseudo-arclength ones on the collocation equations (Doedel et al. 1991). At a Hopf
point the first cycle is the small ellipse that its eigenvector spans.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.pseudo_arclength import Step, StepLimits, follow
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic import switching
from jaxfish.solvers.continuation.periodic.boundary_value import (
    FEWEST_INTERVALS,
    PeriodicProblem,
    Solution,
)
from jaxfish.solvers.continuation.periodic.cycle import NEUTRAL, Cycle, are_alike, are_between
from jaxfish.solvers.continuation.periodic.cycle_bifurcations import passed
from jaxfish.solvers.continuation.periodic.family import End, Family, HopfPoint, Point
from jaxfish.solvers.continuation.periodic.infinite_period import LINGERS, Fold, limit_of
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates, Field
from jaxfish.solvers.continuation.samples import parameter_size

MAX_STEPS = 1500  # which bounds the time spent on a family that never ends
_FIRST_STEP = 0.05
# How far the parameter may move, of the way that it has come, while the period grows by _LONGER.
_STILL, _STILL_AT_A_STALL, _LONGER = 1e-7, 1e-4, 1.3
# Below this least speed the orbit has reached a saddle. The parameter's noise then grows with the
# period, so it need only be still to some tolerances of the mesh. Any other end is unconfirmed.
_AT_REST, _TOLERANCES = 1e-5, 10
_NOISE = 1e-9  # of the parameter on a family, relative to its size
_MOST_SHORTFALL, _MOST_IN_A_CANARD = 3.2, 2.0  # past the second, the error exceeds the noise
_NEUTRAL, _GROWN = 1e-6, 30  # by that growth even a degenerate Hopf point shows its stability
# A family is reported from the first of these that it has. Any other end is the more telling.
_STARTS = (End.HOPF_POINT, End.PERIOD_DOUBLING, End.BRANCH_POINT, End.RANGE_END)


@dataclass(frozen=True)
class CycleContinuation:
    """In one cell."""

    field: Field
    axes: np.ndarray
    ends: tuple[float, float]
    limits: StepLimits
    at: list[float]
    hopf_points: list[HopfPoint]
    folds: list[Fold]
    branch_points: list[Cycle]  # of the families that are known so far

    def unit_at(self, value: float) -> float:
        return float(parameter_size(np.asarray(value), *self.ends))

    def problem(self, coordinates: np.ndarray, value: float) -> PeriodicProblem:
        box = np.array(self.ends)[:, None]
        return PeriodicProblem.over(self.field, coordinates, self.axes, box, [self.unit_at(value)])

    async def from_hopf(self, hopf: HopfPoint) -> Family:
        family = Family([hopf.as_cycle()], start=End.HOPF_POINT, hopf_points={hopf})
        widths, value = np.full(FEWEST_INTERVALS, 1 / FEWEST_INTERVALS), hopf.point[-1]
        coordinates = Coordinates(*hopf.coordinates)
        shape = hopf.eigenvector[:, None] / coordinates.unit * coordinates.present
        wave = 2 * (np.exp(2j * np.pi * node_times(widths))[:, None] * shape).real
        for shrinking in (1, 0.1, 0.01, 0.001):  # until the first cycle is inside the range
            orbit, times = shrinking * hopf.first_radius * wave, widths * 2 * np.pi / hopf.omega
            problem, guess = await self.problem(hopf.coordinates, value).around(times, orbit, value)
            first = await problem.node_at(guess, problem.normal(problem.unknowns(orbit, 0, 0)))
            if first and self.ends[0] < first.y[-1] < self.ends[1]:
                family.cycles.append(first.facts)
                return await self._extended(family, Solution(problem, first))
        family.end = End.RANGE_END if first else End.STALLED
        return family

    async def from_point(self, point: Point, first: Solution, doublings: int) -> Family:
        """A family that is born at a doubling or at a branch point."""
        origin, start = first.node.facts._replace(value=point.cycle.value), End.BRANCH_POINT
        origin = origin._replace(extremes=point.cycle.extremes, period=point.cycle.period)
        if point.type == Type.PD:
            origin, start = origin._replace(period=2 * origin.period), End.PERIOD_DOUBLING
        family = Family([_undecided(origin)], start=start, end=End.RANGE_END, doublings=doublings)
        if not self.ends[0] < first.node.y[-1] < self.ends[1]:
            return family
        family.cycles.append(first.node.facts)
        return await self._extended(family, first, switching.first_step(doublings))

    async def through(self, seed: Solution) -> Family:
        """Both ways from a cycle."""
        whole = await self._extended(Family([seed.node.facts]), seed)
        if whole.end == End.CLOSED:
            return replace(whole, start=End.CLOSED)
        back = Solution(seed.problem, replace(seed.node, tangent=-seed.node.tangent))
        whole = await self._extended(whole.reversed(), back)
        return min(whole.reversed(), whole, key=lambda x: (*_STARTS, x.start).index(x.start))

    async def _extended(
        self, family: Family, first: Solution, length: float = _FIRST_STEP
    ) -> Family:
        """The family, with all the cycles from its last one to its end."""
        family.end, last, most = End.STALLED, first, len(family.cycles) + MAX_STEPS
        limits = self.limits._replace(before_a_zero=2 * switching.first_step(family.doublings))
        async for step in follow(*first, limits, length):
            assert isinstance(step.equations, PeriodicProblem)
            last = Solution(step.equations, step.second)
            family.intervals += len(last.problem.frame.widths)
            if end := await self._take(family, step, last.problem) or self._ending(
                family, step, last.problem
            ):
                family.end = end
                break
            if len(family.cycles) > most:
                break
        unit = last.problem.size[-1]
        if family.end == End.STALLED and self._has_settled(family, _STILL_AT_A_STALL, unit):
            family.end = End.INFINITE_PERIOD
        elif family.end == End.STALLED and not family.neutral and _has_exploded(family):
            family.end = End.CANARD_EXPLOSION
        if family.end == End.INFINITE_PERIOD and not family.neutral:
            await self._locate_limit(family, last)
        return family

    async def _take(self, family: Family, step: Step[Cycle], problem: PeriodicProblem) -> End:
        """Add a step's cycles, up to an end if it passes one."""
        if family.neutral:
            return await _take_neutral(family, step, problem)
        if switching.passes_junction(step):
            end, cycle, parent = await switching.junction(step)
            points = await passed(await switching.before_junction(step), self.at)
            family.parents += [parent] if parent else []
            end = self._append(family, points, _undecided(cycle), problem) or end
            # Right beside it, the error of the multiplier can feign a fold.
            unit = problem.size[-1]
            family.points = [
                x for x in family.points if x.confirmed or not are_alike(x.cycle, cycle, unit)
            ]
            return end
        if family.start == End.NONE and _has_closed(family, step):
            first = family.cycles[0]._replace()
            shortened = replace(step, second=await step.at(-1, first.value) or step.first)
            return (
                self._append(family, await passed(shortened, self.at), first, problem) or End.CLOSED
            )
        end = self._append(family, await passed(step, self.at), step.second.facts, problem)
        family.neutral = not end and _surrounds_a_centre(family, problem.size[-1])
        return end

    def _append(
        self, family: Family, points: list[Point], last: Cycle, problem: PeriodicProblem
    ) -> End:
        for point in [*points, Point(Type.NONE, last, True)]:
            if not problem.allows(point.cycle):
                return End.BOUND
            may_loop = point.type == Type.BPC and family.start == End.BRANCH_POINT
            if may_loop and any(
                are_alike(x, point.cycle, problem.size[-1]) for x in self.branch_points
            ):
                family.cycles.append(_undecided(point.cycle))
                return End.BRANCH_POINT
            family.cycles.append(point.cycle)
            if point.type:
                family.points.append(point)
        return End.NONE

    def _ending(self, family: Family, step: Step[Cycle], problem: PeriodicProblem) -> End:
        last = family.cycles[-1]
        if step.landed is not None:
            return End.RANGE_END
        if problem.has_lost_a_stock(last):
            return End.BOUND
        for hopf in self.hopf_points if last.spread < step.first.facts.spread else []:
            if hopf.is_near(last):
                family.hopf_points.add(hopf)
                family.cycles.append(hopf.as_cycle())
                return End.HOPF_POINT
        if self._has_settled(family, _STILL, problem.size[-1]):
            return End.INFINITE_PERIOD
        too_coarse = problem.shortfall > _MOST_SHORTFALL or (
            problem.shortfall > _MOST_IN_A_CANARD and _has_exploded(family)
        )
        return End.STALLED if too_coarse else End.NONE

    def _has_settled(self, family: Family, stillness: float, unit: float) -> bool:
        """Whether the period grows only because a settled orbit lingers ever longer at a point."""
        last = family.cycles[-1]
        if not last.least_speed < LINGERS or not (latest := _latest_growth(family)):
            return False
        before, move = latest[0], _range_of(latest)
        # A period that is merely long at the end of the range is followed there.
        room = abs(self.ends[int(last.value > before.value)] - last.value)
        located = _TOLERANCES * self.field.tolerance * unit * (last.least_speed < _AT_REST)
        allowed = max(stillness * _range_of(family.cycles), located)
        if move > max(min(allowed, 0.01 * room), _NOISE * unit):
            return False
        settled = np.all(abs(last.extremes - before.extremes) < 0.02 * last.amplitudes)
        return bool(settled and last.least_speed < max(0.9 * before.least_speed, 1e-6))

    async def _locate_limit(self, family: Family, last: Solution) -> None:
        cycle, located = (
            family.cycles[-1],
            _TOLERANCES * self.field.tolerance * last.problem.size[-1],
        )
        # Where a parameter is zero the equations are often degenerate, and periods infinite.
        is_inside = min(abs(cycle.value - end) for end in self.ends) > located
        if is_inside and (limit := await limit_of(last.problem, last.node.y, cycle, self.folds)):
            is_exact = limit.type == Type.SNIC or _range_of(_latest_growth(family)) < located
            family.points.append(Point(limit.type, cycle, limit.refined and is_exact, last, limit))


async def _take_neutral(family: Family, step: Step[Cycle], problem: PeriodicProblem) -> End:
    last = step.second.facts
    if (drift := abs(last.value - family.cycles[0].value)) > _NEUTRAL * problem.size[-1]:
        finer = await problem.halved(step.second)
        if not (finer and abs(finer.y[-1] - last.value) < 0.01 * drift):
            return End.STALLED
        family.neutral = False  # the drift is real, so it was only nearly neutral
    elif not _is_neutral(last, NEUTRAL):  # so its multipliers are only error
        last = _undecided(last)
    if not problem.allows(last):
        return End.BOUND
    family.cycles.append(last)
    return End.NONE


def _undecided(cycle: Cycle) -> Cycle:
    return cycle._replace(multipliers=cycle.multipliers * np.nan)


def _latest_growth(family: Family) -> list[Cycle]:
    """The last cycles, over which the period grew by _LONGER, if it did."""
    shorter = family.cycles[-1].period / _LONGER
    for k in reversed(range(len(family.cycles))):
        if family.cycles[k].period < shorter:
            return family.cycles[k:]
    return []


def _range_of(cycles: list[Cycle]) -> float:
    values = [cycle.value for cycle in cycles]
    return max(values) - min(values)


def _has_closed(family: Family, step: Step[Cycle]) -> bool:
    """Whether a step passes the family's first cycle again, the same way."""
    if len(family.cycles) < 3:
        return False
    first, second, ends = *family.cycles[:2], [step.first.facts, step.second.facts]
    way = second.value - first.value
    passes = (ends[0].value - first.value) * way < 0 <= (ends[1].value - first.value) * way
    return passes and bool(are_between(ends, [first], 0.01)[0])


def _surrounds_a_centre(family: Family, unit: float) -> bool:
    first, last = family.cycles[1], family.cycles[-1]
    return (
        last.spread > _GROWN * first.spread
        and abs(last.value - first.value) < 10 * _NOISE * unit
        and _range_of(family.cycles) < 10 * _NOISE * unit
        and all(_is_neutral(cycle, _NEUTRAL) for cycle in family.cycles[1:])
    )


def _is_neutral(cycle: Cycle, within: float) -> bool:
    return bool(np.any(abs(cycle.multipliers - 1) < within))


def _has_exploded(family: Family) -> bool:
    """Whether the last cycles grew tenfold while the parameter all but stood still."""
    values = family.values
    amplitudes = np.array([np.ptp(cycle.extremes, axis=0) for cycle in family.cycles])
    moving = np.flatnonzero(abs(values - values[-1]) > 1e-3 * abs(values[-1] - values[0]))
    return bool(moving.size and np.any(amplitudes[-1] > 10 * amplitudes[moving[-1] + 1]))
