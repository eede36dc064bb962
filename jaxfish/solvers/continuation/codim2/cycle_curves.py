"""The curve through each bifurcation of cycles that lies on no earlier one, and why it ends.

The equations are those of `cycle_curve_problem.py`, and the steps those of
`numerics/pseudo_arclength.py` (Allgower and Georg 2003).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxfish.batch import lockstep
from jaxfish.numerics.pseudo_arclength import Node, StepLimits, follow
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve, End
from jaxfish.solvers.continuation.codim2.curve_problem import CurvePoint
from jaxfish.solvers.continuation.codim2.cycle_curve_problem import (
    CurveCycle,
    CycleCurveProblem,
    first_node,
)
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.periodic.boundary_value import Solution
from jaxfish.solvers.continuation.periodic.cycle import TESTS, Cycle
from jaxfish.solvers.continuation.periodic.scaled_field import Field

# The points of codimension two at which each type of curve shrinks to an equilibrium.
ORIGINS = {
    Type.LPC: (Type.GH,),
    Type.PD: (),
    Type.NS: (Type.ZH, Type.HH),
    Type.HOM: (Type.BT, Type.ZH),
    Type.HET: (Type.BT, Type.ZH),
}
# A chord then strays from the curve by under a thousandth of the box.
_STEP_LIMITS = StepLimits(longest=0.12, turn=0.1, shortest=2e-4)
_MAX_STEPS = 400  # each way, which is enough to cross the box several times
TOLERANCE = 3e-6  # of the meshes. A sample is then still far nearer to its curve than a chord is.
# Of each type, since in chaos they are without number. One curve of plain cycles has about 3,000
# intervals in all its samples.
_MAX_CURVES, _MAX_INTERVALS = 24, 60_000
_NEAR = 2e-3  # of the box: a point on a curve, or an end beside its cause
_SAME_PERIOD = 0.02  # between samples, a period changes by up to ten times as much
_MOST_SHORTFALL = 2.0  # of the mesh; past it the error shows in the curve
_SMALL = 0.3  # of the sizes of the states, a cycle that is about to shrink into a point
_STILL, _LONGER = 1e-4, 1.5  # of the box, while the period grows by that factor
_RESONANT = 0.2  # the imaginary part of the pair, where an NS curve stalls since it turns real


class CycleSeed(NamedTuple):
    type: Type
    solution: Solution
    values: np.ndarray
    along: int  # the parameter of its diagram


@dataclass
class CycleCurve:
    type: Type
    samples: list[CurvePoint] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    intervals: int = 0  # of all its meshes, as a measure of work


def trace_cycle_curves(
    plane: TwoParameterField, seeds: list[CycleSeed], known: list[Curve]
) -> tuple[list[CycleCurve], list[CycleSeed]]:
    """And the seeds that the limit of work leaves over. `known` are the curves of equilibria."""
    tracer, left_over = _Tracer(plane, known), []

    async def of_type(kind: Type) -> list[CycleCurve]:
        curves: list[CycleCurve] = []
        for seed in (seed for seed in seeds if seed.type == kind):
            period = seed.solution.node.facts.period
            if any(tracer.passes(kind, x.samples, seed.values, period) for x in curves):
                continue
            if len(curves) < _MAX_CURVES and sum(x.intervals for x in curves) < _MAX_INTERVALS:
                curves.append(await tracer.through(seed))
            else:
                left_over.append(seed)
        return curves

    async def of_all() -> list[CycleCurve]:
        return [curve for own in await lockstep.together(map(of_type, ORIGINS)) for curve in own]

    return lockstep.run(of_all()), left_over


class _Tracer:
    def __init__(self, plane: TwoParameterField, known: list[Curve]) -> None:
        self._box, self._sides = plane.box, np.ptp(plane.box, axis=0)
        self._field = Field(
            plane.problem, tuple(map(plane.problem.index_of, plane.names)), TOLERANCE
        )
        self._points = [(kind, point) for curve in known for kind, point, _ in curve.points]
        self._folds = [curve.samples for curve in known if curve.type in (Type.LP, Type.BP)]

    async def through(self, seed: CycleSeed) -> CycleCurve:
        problem, first = await first_node(*seed, self._field, self._box)
        if first is None:
            cycle = seed.solution.node.facts
            alone = _sample(
                seed.type, seed.values, CurveCycle(cycle, cycle.state, False, seed.values)
            )
            return CycleCurve(seed.type, [alone], [End.STALLED] * 2)
        middle = _sample(seed.type, first.y[-2:], first.facts)
        back, forth = halves = [CycleCurve(seed.type, [middle]) for _ in range(2)]
        ends = await lockstep.together(
            self._extend(half, problem, replace(first, tangent=sign * first.tangent))
            for half, sign in zip(halves, (-1, 1), strict=True)
        )
        if ends[1] == End.CLOSED:
            return replace(forth, ends=[End.CLOSED] * 2)
        samples = back.samples[::-1] + forth.samples[1:]
        return CycleCurve(seed.type, samples, ends, back.intervals + forth.intervals)

    def passes(
        self, kind: Type, samples: Sequence[CurvePoint], values: np.ndarray, period: float
    ) -> bool:
        """Whether a point lies on a curve. Mirror images share one curve, and doublings do not."""
        gaps, shares = self._gaps(samples, values)
        if kind not in TESTS:
            return bool(np.any(gaps < _NEAR))
        own = np.array([x.frequency for x in (*samples, samples[-1])])
        there = own[:-1] + shares * np.diff(own)
        is_alike = abs(there * period / (2 * np.pi) - 1) < _SAME_PERIOD + abs(np.diff(own) / there)
        return bool(np.any((gaps < _NEAR) & is_alike))

    async def _extend(
        self, curve: CycleCurve, problem: CycleCurveProblem, start: Node[CurveCycle]
    ) -> End:
        last, taken = start, curve.samples
        problem, y, tangent = await problem.renewed(start)
        async for step in follow(problem, replace(start, y=y, tangent=tangent), _STEP_LIMITS):
            assert isinstance(step.equations, CycleCurveProblem)
            surface, last, cycle = step.equations.surface, step.second, step.second.facts.cycle
            if not surface.allows(cycle) or surface.has_lost_a_stock(cycle):
                return End.BOUND
            curve.intervals += len(surface.frame.widths)
            taken.append(_sample(curve.type, last.y[-2:], last.facts))
            if self._has_closed(curve.type, taken, start):
                taken[-1] = taken[0]
                return End.CLOSED
            if step.landed is not None:
                return End.RANGE_END
            small = min(step.first.facts.cycle.spread, max(_SMALL, start.facts.cycle.spread / 2))
            if cycle.spread < small and self._reach(curve, cycle, _NEAR):
                return End.CODIMENSION_TWO
            if curve.type in TESTS and self._has_settled(taken):
                return End.INFINITE_PERIOD
            if len(taken) > _MAX_STEPS or surface.shortfall > _MOST_SHORTFALL:
                break
        return self._cause_of_stall(curve, last.facts.cycle)

    def _cause_of_stall(self, curve: CycleCurve, cycle: Cycle) -> End:
        values, multipliers = curve.samples[-1].place[-2:], cycle.multipliers
        if self._reach(curve, cycle, (5 if cycle.spread < _SMALL else 1) * _NEAR):
            return End.CODIMENSION_TWO
        if np.any(abs(values - self._box) < _NEAR * self._sides):
            return End.RANGE_END  # equations are often degenerate where a parameter is zero
        critical = multipliers[abs(abs(multipliers) - 1) < 0.01]
        if curve.type == Type.NS and np.any(abs(critical.imag) < _RESONANT):
            return End.RESONANCE
        meets_fold = any(self._gaps(fold, values)[0].min() < _NEAR for fold in self._folds)
        return End.SADDLE_NODE if curve.type not in TESTS and meets_fold else End.STALLED

    def _reach(self, curve: CycleCurve, cycle: Cycle, within: float) -> bool:
        """Join a curve to the point of codimension two that its cycle is shrinking into, if any."""
        last, room = curve.samples[-1], np.ptp(cycle.extremes, axis=0) * [[-1], [1]]
        low, high = cycle.extremes + room
        for kind, point in self._points:
            state, values = point.place[:-2], point.place[-2:]
            is_near = np.linalg.norm((values - last.place[-2:]) / self._sides) < within
            if kind in ORIGINS[curve.type] and is_near and np.all((low <= state) & (state <= high)):
                curve.samples.append(last._replace(place=point.place))
                return True
        return False

    def _has_closed(self, kind: Type, taken: list[CurvePoint], start: Node[CurveCycle]) -> bool:
        """Whether the last step passes the start again, the same way."""
        way = start.tangent[-2:] / self._sides**2
        before, after = ((x.place[-2:] - start.y[-2:]) @ way for x in taken[-2:])
        period = start.facts.cycle.period
        return before < 0 <= after and self.passes(kind, taken[-2:], start.y[-2:], period)

    def _has_settled(self, taken: list[CurvePoint]) -> bool:
        shorter = [k for k, x in enumerate(taken) if x.frequency > _LONGER * taken[-1].frequency]
        latest = [x.place[-2:] for x in taken[shorter[-1] :]] if shorter else self._box
        return bool(np.all(np.ptp(latest, axis=0) < _STILL * self._sides))

    def _gaps(
        self, samples: Sequence[CurvePoint], values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the chord after each sample: how far a point is from it, and beside which share."""
        offsets = (np.array([x.place[-2:] for x in (*samples, samples[-1])]) - values) / self._sides
        chords = np.diff(offsets, axis=0)
        shares = -np.sum(offsets[:-1] * chords, axis=1) / np.sum(chords**2, axis=1)
        shares = np.nan_to_num(shares).clip(0, 1)
        return np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1), shares


def _sample(kind: Type, values: np.ndarray, facts: CurveCycle) -> CurvePoint:
    frequency = 2 * np.pi / facts.cycle.period if kind in TESTS else 0.0
    place = np.append(facts.state, values)
    return CurvePoint(place, frequency, np.nan, np.zeros(0), facts.bounds_stability, 0.0)
