"""Continuation of a family of cycles, and the reason why it ends.

The steps are pseudo-arclength ones on the collocation equations (Doedel et al. 1991). At a Hopf
point the first cycle is the small ellipse that its eigenvector spans.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.pseudo_arclength import Step, StepLimits, follow
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic import endings, switching
from jaxfish.solvers.continuation.periodic.boundary_value import (
    FEWEST_INTERVALS,
    PeriodicProblem,
    Solution,
)
from jaxfish.solvers.continuation.periodic.cycle import NEUTRAL, Cycle, are_alike
from jaxfish.solvers.continuation.periodic.cycle_bifurcations import passed
from jaxfish.solvers.continuation.periodic.family import End, Family, HopfPoint, Point
from jaxfish.solvers.continuation.periodic.infinite_period import Fold, limit_of
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates, Field
from jaxfish.solvers.continuation.samples import parameter_size

MAX_STEPS = 1500  # which bounds the time spent on a family that never ends
_FIRST_STEP = 0.05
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
        family = Family([origin.undecided()], start=start, end=End.RANGE_END, doublings=doublings)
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
        end, last, most = End.NONE, first, len(family.cycles) + MAX_STEPS
        limits = self.limits._replace(before_a_zero=2 * switching.first_step(family.doublings))
        async for step in follow(*first, limits, length):
            problem = step.equations
            assert isinstance(problem, PeriodicProblem)
            last = Solution(problem, step.second)
            family.intervals += len(problem.frame.widths)
            end = await self._take(family, step, problem) or self._ending(family, step, problem)
            if end or len(family.cycles) > most:
                break
        is_stalled = end in (End.NONE, End.STALLED)
        family.end = endings.cause_of_stall(family, last.problem) if is_stalled else end
        if family.end == End.INFINITE_PERIOD and not family.neutral:
            await self._locate_limit(family, last)
        return family

    async def _take(self, family: Family, step: Step[Cycle], problem: PeriodicProblem) -> End:
        """Add a step's cycles, up to an end if it passes one."""
        if family.neutral:
            return await _take_neutral(family, step, problem)
        if switching.passes_junction(step):
            return await self._take_junction(family, step, problem)
        last, end = step.second.facts, End.NONE
        if endings.closes(family, step):
            last, end = family.cycles[0]._replace(), End.CLOSED
            step = replace(step, second=await step.at(-1, last.value) or step.first)
        end = self._append(family, await passed(step, self.at), last, problem) or end
        family.neutral = not end and endings.surrounds_a_centre(family, problem)
        return end

    async def _take_junction(
        self, family: Family, step: Step[Cycle], problem: PeriodicProblem
    ) -> End:
        end, cycle, parent = await switching.junction(step)
        points, unit = (
            await passed(await switching.before_junction(step), self.at),
            problem.size[-1],
        )
        family.parents += [parent] if parent else []
        end = self._append(family, points, cycle.undecided(), problem) or end
        # Right beside it, the error of the multiplier can feign a fold.
        family.points = [
            x for x in family.points if x.confirmed or not are_alike(x.cycle, cycle, unit)
        ]
        return end

    def _append(
        self, family: Family, points: list[Point], last: Cycle, problem: PeriodicProblem
    ) -> End:
        for point in [*points, Point(Type.NONE, last, True)]:
            if not problem.allows(point.cycle):
                return End.BOUND
            # A family from one branch point to another might otherwise go round for ever.
            may_loop = point.type == Type.BPC and family.start == End.BRANCH_POINT
            for known in self.branch_points if may_loop else []:
                if are_alike(known, point.cycle, problem.size[-1]):
                    family.cycles.append(point.cycle.undecided())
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
        if endings.has_settled(family, problem):
            return End.INFINITE_PERIOD
        return End.STALLED if endings.has_outgrown_its_mesh(family, problem) else End.NONE

    async def _locate_limit(self, family: Family, last: Solution) -> None:
        cycle, resolution = family.cycles[-1], endings.resolution(last.problem)
        # Where a parameter is zero the equations are often degenerate, and periods infinite.
        is_inside = min(abs(cycle.value - end) for end in self.ends) > resolution
        if is_inside and (limit := await limit_of(last.problem, last.node.y, cycle, self.folds)):
            is_exact = limit.type == Type.SNIC or endings.latest_move(family) < resolution
            family.points.append(Point(limit.type, cycle, limit.refined and is_exact, last, limit))


async def _take_neutral(family: Family, step: Step[Cycle], problem: PeriodicProblem) -> End:
    last = step.second.facts
    drift = abs(last.value - family.cycles[0].value)
    if drift > endings.NEUTRAL_DRIFT * problem.size[-1]:
        finer = await problem.halved(step.second)
        if not (finer and abs(finer.y[-1] - last.value) < 0.01 * drift):
            return End.STALLED
        family.neutral = False  # the drift is real, so it was only nearly neutral
    elif not last.is_neutral(NEUTRAL):  # so its multipliers are only error
        last = last.undecided()
    if not problem.allows(last):
        return End.BOUND
    family.cycles.append(last)
    return End.NONE
