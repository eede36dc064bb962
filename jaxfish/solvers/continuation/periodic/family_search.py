"""Finding all the families of cycles in one cell, each once.

First come those of the Hopf points, then those that branch from a known family, and last those
through a stable cycle that simulation finds and no known family holds.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.batch.lockstep import together
from jaxfish.numerics.pseudo_arclength import StepLimits
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic import switching
from jaxfish.solvers.continuation.periodic.boundary_value import Solution
from jaxfish.solvers.continuation.periodic.canards import (
    LOST,
    joined_across_explosions,
    with_hidden_folds,
)
from jaxfish.solvers.continuation.periodic.cycle import Cycle, are_alike, are_between
from jaxfish.solvers.continuation.periodic.cycle_continuation import MAX_STEPS, CycleContinuation
from jaxfish.solvers.continuation.periodic.family import End, Family, Point
from jaxfish.solvers.continuation.periodic.simulated_seeds import (
    Turn,
    attracting_cycle,
    closed_turns,
)
from jaxfish.solvers.equilibria.faces import Faces, to_masks

_MAX_FAILURES = 24  # of turns that are no stable cycle; round a centre, every turn is one
# From a lost end, in units of the parameter's size. The far ones clear any mixed modes.
_OFFSETS = np.array([1e-3, -1e-3, 0.03, -0.03])
_ROUGHLY, _EXACTLY = 0.05, 0.01  # how well a turn, or a solved cycle, must fit a family that has it
_RETRACED = 0.8  # the share of its cycles that another must hold, for a family to be a copy


class Effort(NamedTuple):
    """Chaos has families without end, so the last two bound the search of one cell."""

    tolerance: float  # of interpolation, relative to the amplitude
    limits: StepLimits  # relative to the amplitude too
    seeds: int  # families through a simulated cycle
    intervals: int  # in all the meshes of the families that branch from others


class Omission(IntEnum):
    """Why a family that is known to exist was not followed."""

    DOUBLINGS = 0
    NOT_STARTED = 1
    TOO_MANY = 2


class FamilySearch:
    def __init__(
        self,
        cell: CycleContinuation,
        faces: Faces,
        floor: np.ndarray,
        doublings: int,
        effort: Effort,
    ) -> None:
        self.families: list[Family] = []
        self.omissions: list[tuple[Omission, float]] = []
        self._cell, self._faces, self._floor, self._doublings = cell, faces, floor, doublings
        self._turns: list[Turn] = []
        self._done: list[Cycle] = []  # the points and the lost ends that were followed up
        self._seeds_left, self._intervals_left, self._failures = effort.seeds, effort.intervals, 0

    async def run(self, starts: np.ndarray, values: np.ndarray) -> None:
        """`starts` are (states, values), for the simulations."""
        await self._simulate(starts, values)
        for hopf in self._cell.hopf_points:
            is_known = any(hopf in family.hopf_points for family in self.families)
            if np.isfinite(hopf.nonlinearity) and not is_known:
                self._add(await self._cell.from_hopf(hopf))
        while await self._go_on():
            pass
        kept = [family for family in self.families if family.doublings <= self._doublings]
        kept.sort(key=lambda family: (family.doublings, family.start == End.BRANCH_POINT))
        self.families = list(map(with_hidden_folds, kept))
        self._done.clear()  # a branch point lies on two families, and is reported with the first
        for family in self.families:
            family.points = [
                x for x in family.points if x.type != Type.BPC or self._is_new(x.cycle)
            ]

    async def _go_on(self) -> bool:
        """Take up the next lead, if there is one."""
        self.families = joined_across_explosions(self.families, self._cell)
        if orphan := next((family for family in self.families if family.parents), None):
            await self._follow(orphan.parents.pop())
        elif branchings := self._next_branchings():
            await together(self._switch(*branching) for branching in branchings)
        elif lost := self._next_lost_end():
            values = lost.value + _OFFSETS * self._cell.unit_at(lost.value)
            values = values[(self._cell.ends[0] < values) & (values < self._cell.ends[1])]
            await self._simulate(lost.state[:, None].repeat(len(values), axis=1), values)
        elif turn := self._next_turn():
            seed = await attracting_cycle(self._cell, turn)
            if not (seed and await self._follow(seed)):
                self._failures += 1
                # A slow spiral seems to close at every value, and must not use up all the tries.
                self._turns.sort(key=turn.resembles)
        else:
            return False
        return True

    async def _simulate(self, starts: np.ndarray, values: np.ndarray) -> None:
        size = abs(starts) + self._floor[:, None]
        self._turns[:0] = await closed_turns(self._cell, starts, size, values, 2**self._doublings)

    async def _follow(self, seed: Solution) -> bool:
        cycle, (low, high) = seed.node.facts, self._cell.ends
        if self._are_known([cycle], is_rough=False)[0] or not low < cycle.value < high:
            return False
        if self._seeds_left:
            self._seeds_left -= 1
            self._add(await self._cell.through(seed))
        else:
            self.omissions.append((Omission.TOO_MANY, cycle.value))
            self._turns.clear()
        return True

    async def _switch(self, family: Family, point: Point) -> None:
        is_doubling, value = point.type == Type.PD, point.cycle.value
        doublings, sides = family.doublings + is_doubling, 1 if is_doubling else 2
        if family.doublings > self._doublings or self._count_ends_at(point) >= sides:
            return
        if doublings > self._doublings:
            self.omissions.append((Omission.DOUBLINGS, value))
        elif self._intervals_left < 0:
            self.omissions.append((Omission.TOO_MANY, value))
        elif firsts := await self._first_cycles(point, family.doublings):
            related = [family]
            for first in firsts:
                child = await self._cell.from_point(point, first, doublings)
                self._intervals_left -= child.intervals
                self._add(child, related)
                related.append(child)
        else:
            self.omissions.append((Omission.NOT_STARTED, value))

    async def _first_cycles(self, point: Point, doublings: int) -> list[Solution]:
        """At a branch point absent states may come in, or else the family lies on the same face."""
        at = point.solution
        assert at is not None
        if point.type == Type.PD:
            first = await switching.doubled(at, doublings)
            return [first] if first else []
        absent = at.problem.coordinates.present == 0
        face = self._faces.owner(int(to_masks(absent)[0]))
        for invasion in self._faces.invasions(face) if absent.any() else ():
            invaders = np.isin(np.arange(len(absent)), invasion.let_in)
            if first := await switching.invaded(at, invaders, self._floor):
                return [first]
        return await switching.crossing(at)

    def _add(self, new: Family, related: list[Family] | None = None) -> None:
        """Of two families that retrace each other, keep the longer. `related` ones only touch."""
        others = [x for x in self.families if x not in (related or [])]
        if any(_retraces(new, other) for other in others):
            return
        self.families = [x for x in self.families if not (x in others and _retraces(x, new))]
        self.families.append(new)
        self._cell.branch_points.extend(x.cycle for x in new.points if x.type == Type.BPC)

    def _next_branchings(self) -> list[tuple[Family, Point]]:
        """One for each family, since a family often joins two neighbouring points of its parent.

        A family that a seed led to learns here how many doublings it has.
        """
        forks = [(f, x) for f in self.families for x in f.points if x.type in (Type.PD, Type.BPC)]
        for family in reversed(self.families):
            for parent, point in [] if family.hopf_points else forks:
                if parent is not family and self._count_ends_at(point, [family]):
                    count = parent.doublings + (point.type == Type.PD)
                    family.doublings = max(family.doublings, count)
        chosen: dict[Family, Point] = {}
        for family, point in forks:
            if family not in chosen and self._is_new(point.cycle):
                chosen[family] = point
        return list(chosen.items())

    def _next_lost_end(self) -> Cycle | None:
        """A family that has used up its steps would do so again."""
        lost = (
            cycle
            for family in self.families
            if not family.neutral and 1 < len(family.cycles) < MAX_STEPS
            for end, cycle in family.ends
            if end in LOST and self._seeds_left
        )
        return next(filter(self._is_new, lost), None)

    def _next_turn(self) -> Turn | None:
        if self._turns:
            known = self._are_known([turn.cycle for turn in self._turns], is_rough=True)
            self._turns = [turn for turn, x in zip(self._turns, known, strict=True) if not x]
        if not self._turns or self._failures >= _MAX_FAILURES:
            return None
        turn, *rest = self._turns
        twins = are_between([turn.cycle] * 2, [x.cycle for x in self._turns], _EXACTLY)[1:]
        self._turns = [other for other, is_twin in zip(rest, twins, strict=True) if not is_twin]
        return turn

    def _is_new(self, cycle: Cycle) -> bool:
        """Which it then is no longer."""
        unit = self._cell.unit_at(cycle.value)
        if is_new := not any(x is cycle or are_alike(x, cycle, unit) for x in self._done):
            self._done.append(cycle)
        return is_new

    def _are_known(self, cycles: list[Cycle], is_rough: bool) -> np.ndarray:
        slack = _ROUGHLY if is_rough else _EXACTLY
        held = [are_between(family.cycles, cycles, slack, is_rough) for family in self.families]
        return np.any([np.zeros(len(cycles), bool), *held], axis=0)

    def _count_ends_at(self, point: Point, families: list[Family] | None = None) -> int:
        """How many ends of families lie on a doubling or a branch point."""
        cycle, kinds = point.cycle, (End.BRANCH_POINT, End.BOUND)
        if point.type == Type.PD:
            cycle, kinds = cycle._replace(period=2 * cycle.period), (End.PERIOD_DOUBLING,) * 2
        unit = self._cell.unit_at(cycle.value)
        return sum(
            2 if end == End.BOUND else 1  # an invader has only one side
            for family in families or self.families
            for end, last in family.ends
            if end in kinds and are_alike(cycle, last, unit)
        )


def _retraces(family: Family, other: Family) -> bool:
    return bool(are_between(other.cycles, family.cycles, _EXACTLY).mean() >= _RETRACED)
