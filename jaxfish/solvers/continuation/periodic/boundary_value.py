"""The boundary-value problem of one cycle, as pseudo-arclength continuation sees it.

Its methods put their questions to `equations.py`, in step with those of all other cycles.
"""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxfish.batch.lockstep import ask
from jaxfish.numerics.pseudo_arclength import Node, unit_vector
from jaxfish.solvers.continuation.periodic import equations, segments
from jaxfish.solvers.continuation.periodic.batches import Batch, by_lane
from jaxfish.solvers.continuation.periodic.cycle import Cycle, cycles_of
from jaxfish.solvers.continuation.periodic.equations import Frame, Measures
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates, Field

FEWEST_INTERVALS = 32  # enough for the ellipse that a Hopf point sheds
# Which bounds the cost of a step. A family that needs several times as many ends, and says so.
MOST_INTERVALS = 512
# Of the intervals that are needed, to those there are. Outside this, their number changes.
_SHORTFALLS = (0.4, 1.15)
_OUTGROWN = 1.5  # a step is too long if its orbit wants this many times the intervals
_REMESHINGS = 2  # of a rough guess; the first is by the error of a poor mesh
_VANISHED = 1e-7  # of its origin. A stock whose peak is lower has left the cycle.


class Found(NamedTuple):
    y: np.ndarray
    tangents: np.ndarray  # one for each free parameter
    tests: np.ndarray
    cycle: Cycle
    needed: float


@dataclass(slots=True)
class PeriodicProblem:
    field: Field
    frame: Frame
    lower: np.ndarray  # of the free parameters
    upper: np.ndarray
    most_intervals: int = MOST_INTERVALS
    shortfall: float = 1.0  # how many times as many intervals the orbit would like

    @classmethod
    def over(
        cls, field: Field, coordinates: np.ndarray, axes: np.ndarray, box: np.ndarray, units: Any
    ) -> "PeriodicProblem":
        """With no orbit yet, which `around` gives it. `units` are the sizes of the parameters."""
        none = np.zeros(0)
        frame = Frame(coordinates, axes, field.tolerance, none, none, none, none, np.array(units))
        return cls(field, frame, *box)

    @property
    def size(self) -> np.ndarray:
        return self.frame.size

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(*self.frame.coordinates)

    def unknowns(self, orbit: np.ndarray, log_period: float, values: Any) -> np.ndarray:
        scales = np.full(len(self.frame.phases), log_period)
        return np.concatenate([orbit.ravel(), scales, np.atleast_1d(values)])

    def along(self, parameter: int) -> np.ndarray:
        """The direction in which one free parameter alone rises."""
        return np.eye(1, len(self.size), len(self.size) - len(self.lower) + parameter)[0]

    def normal(self, tangent: np.ndarray) -> np.ndarray:
        return unit_vector(tangent, self.size) / self.size**2

    async def around(
        self, times: np.ndarray, orbit: np.ndarray, values: Any
    ) -> tuple["PeriodicProblem", np.ndarray]:
        """For steps from a guess whose intervals last these `times`, and its unknowns."""
        whole = self.frame._replace(
            widths=times / times.sum(),
            stiff=np.zeros(len(times), bool),
            membership=np.ones((1, len(times))),
            phases=orbit.reshape(1, -1),
        )
        draft = replace(self, frame=whole._replace(size=self.size[-len(self.lower) :]), shortfall=1)
        y = draft.unknowns(orbit, np.log(times.sum()), values)
        stiff, phases, size = await draft._ask(equations.framed, y)
        draft.frame, (y,) = segments.cut(
            whole._replace(stiff=stiff, phases=phases, size=size), y[None]
        )
        return draft, y

    async def settled(
        self, times: np.ndarray, orbit: np.ndarray, value: float
    ) -> "Solution | None":
        """The cycle near a rough guess, at one value, on a mesh that suits it."""
        problem, y = await self.around(times, orbit, value)
        for remeshings in range(_REMESHINGS + 1):
            rising = problem.normal(problem.along(0))
            found = await problem._ask(equations.corrected, y, rising[None], finish=_found)
            if found is None:
                return None
            if remeshings < _REMESHINGS:
                problem, y, _ = await problem.remeshed(found.y, found.tangents)
        return Solution(problem, problem._node(found))

    async def solve(self, guess: np.ndarray, normals: np.ndarray) -> Found | None:
        """The cycle in the planes through a guess, one for each free parameter."""
        found = await self._ask(equations.corrected, guess, normals, finish=_found)
        most = _OUTGROWN * len(self.frame.widths) * max(self.shortfall, 1)
        return found if found and found.needed <= most else None

    async def node_at(self, guess: np.ndarray, normal: np.ndarray) -> Node[Cycle] | None:
        found = await self.solve(guess, normal[None])
        return self._node(found) if found else None

    async def newton(self, y: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One step's new unknowns, and the tangents."""
        found = await self._ask(equations.newton, y, normals, finish=_rows)
        return y - found[0], found[1:]

    async def tests_at(self, y: np.ndarray) -> np.ndarray:
        return await self._ask(equations.measured, y, finish=_tests)

    async def renewed(self, node: Node[Cycle]) -> tuple["PeriodicProblem", np.ndarray, np.ndarray]:
        following, y, tangents = await self.remeshed(node.y, node.tangent[None])
        return following, y, tangents[0]

    async def halved(self, node: Node[Cycle]) -> Node[Cycle] | None:
        """The same cycle, solved again with twice as many intervals."""
        count = 2 * len(self.frame.widths)
        finer, y, tangents = await self.remeshed(node.y, node.tangent[None], count)
        return await finer.node_at(y, finer.normal(tangents[0]))

    async def remeshed(
        self, y: np.ndarray, tangents: np.ndarray, count: int = 0
    ) -> tuple["PeriodicProblem", np.ndarray, np.ndarray]:
        """On a mesh that spreads the error evenly, with as many intervals as that takes."""
        intervals = count or len(self.frame.widths)
        needed, moved, turned, widths, stiff, phases, size = await self._ask(
            equations.remeshed, y, tangents, options=(intervals,)
        )
        is_poor = needed < _SHORTFALLS[0] * intervals or needed > _SHORTFALLS[1] * intervals
        if is_poor and not count and (better := self.intervals_for(needed)) != intervals:
            return await self.remeshed(y, tangents, better)
        whole = np.ones((1, intervals))
        frame = Frame(*self.frame[:3], widths, stiff, whole, phases, size)
        following = PeriodicProblem(
            self.field, frame, self.lower, self.upper, self.most_intervals, needed / intervals
        )
        if len(self.frame.phases) == 1 and not segments.has_fronts(frame):
            return following, moved, turned
        following.frame, vectors = segments.cut(frame, np.vstack([moved, turned]))
        # Other phase conditions, other tangents.
        normals = np.array(
            [segments.shiftless_normal(following.frame, vectors[0], x) for x in vectors[1:]]
        )
        moved, turned = await following.newton(vectors[0], normals)
        if np.isfinite(moved).all():
            return following, moved, turned
        return following, vectors[0], vectors[1:]

    def intervals_for(self, needed: float) -> int:
        enough = min(max(needed / _SHORTFALLS[1], FEWEST_INTERVALS), self.most_intervals)
        return 2 ** math.ceil(math.log2(enough))

    def allows(self, cycle: Cycle) -> bool:
        ends = zip(self.field.problem.bounds, *cycle.extremes.tolist(), strict=True)
        return all(low <= least and most <= high for (low, high), least, most in ends)

    def has_lost_a_stock(self, cycle: Cycle) -> bool:
        origin, _, logarithmic, _ = self.frame.coordinates[..., 0].tolist()
        peaks = zip(cycle.extremes[1].tolist(), origin, logarithmic, strict=True)
        return any(is_stock and peak < _VANISHED * usual for peak, usual, is_stock in peaks)

    def _node(self, found: Found) -> Node[Cycle]:
        return Node(found.y, unit_vector(found.tangents[0], self.size), found.tests, found.cycle)

    def _ask(
        self,
        function: Callable[..., Any],
        *arrays: np.ndarray,
        options: tuple[int, ...] = (),
        finish: Callable[[Field, Any], Sequence[Any]] = by_lane,
    ) -> Awaitable[Any]:
        batch = Batch(self.field, function, options, self.frame.membership.shape, finish)
        question: tuple[Any, ...] = (self.frame, *arrays)
        return ask(batch, question)


class Solution(NamedTuple):
    """A cycle with its whole orbit, from which continuation can go on."""

    problem: PeriodicProblem
    node: Node[Cycle]


def _found(field: Field, result: tuple[Any, ...]) -> list[Found | None]:
    converged, y, tangents, measures = result
    tests, cycles = cycles_of(field, y[-1], measures)
    each = map(Found, _rows(field, y), _rows(field, tangents), tests, cycles, measures.needed)
    return [found if is_cycle else None for found, is_cycle in zip(each, converged, strict=True)]


def _rows(_: Field, result: np.ndarray) -> list[np.ndarray]:
    return list(np.moveaxis(result, -1, 0).copy())


def _tests(field: Field, measures: Measures) -> list[np.ndarray]:
    return list(cycles_of(field, measures.period, measures)[0])
