"""Pseudo-arclength continuation of the curve through each seed that lies on no earlier one.

The equations are those of `curve_problem.py`, and the steps those of `numerics/pseudo_arclength.py`
(Allgower and Georg 2003).
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from jaxfish.batch import lockstep
from jaxfish.numerics.pseudo_arclength import Node, Step, StepLimits, Zero, follow
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.codim2.curve_problem import CurvePoint, CurveProblem, Kind, Seed
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField

# Short steps, since their points are drawn as the curve.
_STEP_LIMITS = StepLimits(longest=0.03, turn=0.08)
_MAX_STEPS = 3000  # enough to cross the box many times
_SAG = 0.05  # of a curve from its chord, as a share of the chord
# Of a range or a size. A stall this near an edge is put down to the edge.
_AT_THE_EDGE = 1e-4
_ESCAPED = 1e4  # times its size at the seed: a state this large is going to infinity
_FORCED = 1e-7  # the extra unknown of a crossing stays at rounding, if the branches really cross
# Of the sizes. Past a corner the curve must go on from where it arrived.
_SAME_PLACE = 1e-5
_STANDSTILL = 0.02  # the parameters' share of the tangent, which vanishes at a true cusp
# The eigenvalues on the imaginary axis, by the definition of each point.
_NEUTRAL_MODES = {Type.BT: 2, Type.GH: 2, Type.ZH: 3, Type.HH: 4}


class End(IntEnum):
    """The codes are stored in results, so only append."""

    RANGE_END = 0
    BOUND = 1
    CLOSED = 2
    ZERO_FREQUENCY = 3
    INFINITY = 4
    STALLED = 5
    CORNER = 6  # of the field: a smooth curve stops there, and one that lies on it leaves
    CODIMENSION_TWO = 7  # a curve of cycles shrinks into such a point
    INFINITE_PERIOD = 8
    RESONANCE = 9
    SADDLE_NODE = 10


@dataclass
class Curve:
    seed: Seed
    samples: list[CurvePoint] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    points: list[tuple[Type, CurvePoint, bool]] = field(default_factory=list)  # and whether refined

    @property
    def type(self) -> Type:
        return self.seed.kind.type


def trace_curves(plane: TwoParameterField, seeds: list[Seed]) -> list[Curve]:
    curves: list[Curve] = []
    for seed in seeds:
        if not any(c.seed.kind == seed.kind and _passes(plane, c.samples, seed) for c in curves):
            wasted = sum(len(curve.samples) for curve in curves if End.STALLED in curve.ends)
            is_worth = wasted < _MAX_STEPS
            curves.append(lockstep.run(_through(plane, seed)) if is_worth else _unfollowed(seed))
    return curves


def _unfollowed(seed: Seed) -> Curve:
    curve_point = CurvePoint(seed.place, seed.frequency, np.nan, np.zeros(0), False, 0.0)
    return Curve(seed, [curve_point], [End.STALLED] * 2)


async def _through(plane: TwoParameterField, seed: Seed) -> Curve:
    curve = Curve(seed)
    try:
        curve_problem = CurveProblem(plane, seed, seed.place, seed.frequency, seed.across)
        first = await curve_problem.node_at(curve_problem.start, curve_problem.normal_at_start())
    except np.linalg.LinAlgError:
        first = None
    if first is None:
        return _unfollowed(seed)
    curve.samples.append(first.facts)
    for sign in (1, -1):
        curve.samples.reverse()
        start = Node(first.y, sign * first.tangent, first.tests, first.facts)
        curve.ends.append(
            End.CLOSED
            if End.CLOSED in curve.ends
            else await _extend(plane, curve, curve_problem, start)
        )
    return curve


async def _extend(
    plane: TwoParameterField, curve: Curve, curve_problem: CurveProblem, start: Node[CurvePoint]
) -> End:
    seed, count = curve.seed, 0
    async for step in _steps(curve_problem, start):
        if (count := count + 1) > _MAX_STEPS:
            break
        if isinstance(step, Zero):
            curve.samples.append(_between(step))
            return End.CORNER
        curve_point = step.second.facts
        if abs(curve_point.force) > _FORCED:  # the branches cross only along the seed's own line
            return End.STALLED
        for zero in await step.zeros():
            if point := _confirmed(zero, step):
                curve.points.append(point)
                curve.samples.append(point[1])
        if count > 3 and _passes(plane, [step.first.facts, curve_point], seed):
            curve.samples.append(start.facts)
            return End.CLOSED
        curve.samples.append(curve_point)
        if (end := _ending(plane, step, seed)) is not None:
            if end == End.ZERO_FREQUENCY:
                curve.points.append((Type.BT, curve_point, True))
            return end
    # Equations are often degenerate where a parameter is zero, or next to the boundary.
    last = curve.samples[-1].place
    if np.any(abs(last[-2:] - plane.box) < _AT_THE_EDGE * np.ptp(plane.box, axis=0)):
        return End.RANGE_END
    return (
        End.BOUND
        if np.any(
            (last[:-2] > 0)
            & (last[:-2] < _AT_THE_EDGE * seed.floor)
            & plane.problem.zero_bounded[:, 0]
        )
        else End.STALLED
    )


async def _steps(
    curve_problem: CurveProblem, start: Node[CurvePoint]
) -> AsyncIterator[Step[CurvePoint] | Zero[CurvePoint]]:
    """Through every corner beyond which the curve goes on. At any other, its zero comes last."""
    smooth_tests = len(start.tests) - len(curve_problem.sides)
    first_ending = smooth_tests if curve_problem.seed.surface is None else 0
    while True:
        async for step in follow(curve_problem, start, _STEP_LIMITS):
            changes = np.any((step.first.tests * step.second.tests)[first_ending:] < 0)
            if (
                zeros := [x for x in await step.zeros() if x.test >= first_ending]
                if changes
                else []
            ):
                break
            yield step
        else:
            return
        zero = zeros[0]
        yield replace(step, second=zero.first, landed=None)
        assert isinstance(step.equations, CurveProblem)
        onward = await _past_corner(step.equations, zero) if zero.test >= smooth_tests else None
        if onward is None:
            yield zero
            return
        curve_problem, start = onward
        yield Step(curve_problem, start, start, None)


async def _past_corner(
    curve_problem: CurveProblem, zero: Zero[CurvePoint]
) -> tuple[CurveProblem, Node[CurvePoint]] | None:
    curve_point, seed, smooth_tests = (
        _between(zero),
        curve_problem.seed,
        len(zero.first.tests) - len(curve_problem.sides),
    )
    surfaces = (zero.first.tests * zero.second.tests)[smooth_tests:] < 0
    try:
        other, normal = curve_problem.past_corner(curve_point, surfaces)
        node = await other.node_at(other.start, normal)
    except np.linalg.LinAlgError:
        return None
    size = curve_problem.plane.size(curve_point.place, seed.floor)
    if node is None or np.any(abs(node.facts.place - curve_point.place) > _SAME_PLACE * size):
        return None
    if seed.surface is not None and np.any((node.tests * zero.first.tests)[:smooth_tests] < 0):
        return None
    node.tests[smooth_tests:][surfaces] = 0
    return other, node


def _confirmed(
    zero: Zero[CurvePoint], step: Step[CurvePoint]
) -> tuple[Type, CurvePoint, bool] | None:
    """At a cusp the parameters stand still. At the other points, LAPACK finds the eigenvalues."""
    curve_problem = step.equations
    assert isinstance(curve_problem, CurveProblem)
    kind, curve_point = _type_of(zero, curve_problem.seed.kind), _between(zero)
    if kind == Type.CP:
        speed = curve_problem.place(zero.nearer.tangent / curve_problem.size)[-2:]
        return (kind, curve_point, zero.refined) if np.linalg.norm(speed) < _STANDSTILL else None
    return (
        kind,
        curve_point,
        zero.refined and curve_problem.neutral_modes(curve_point.place) >= _NEUTRAL_MODES[kind],
    )


def _ending(plane: TwoParameterField, step: Step[CurvePoint], seed: Seed) -> End | None:
    before, place = (n.facts.place for n in (step.first, step.second))
    states = np.sum(~plane.absent(seed.place))
    if step.landed is not None:
        return (
            End.BOUND
            if step.landed < states
            else End.RANGE_END
            if step.landed < states + 2
            else End.RESONANCE
            if seed.kind == Kind.TORUS
            else End.ZERO_FREQUENCY
        )
    still = np.all(abs(place - before)[-2:] < 1e-6 * np.ptp(plane.box, axis=0))
    return (
        End.INFINITY
        if still and np.any(abs(place) > _ESCAPED * plane.size(seed.place, seed.floor))
        else None
    )


def _type_of(zero: Zero[CurvePoint], kind: Kind) -> Type:
    if zero.test == 0:
        return Type.CP if kind == Kind.FOLD else Type.GH
    is_pair = zero.nearer.facts.others[zero.test - 1].imag != 0
    if kind == Kind.HOPF:
        return Type.HH if is_pair else Type.ZH
    return Type.ZH if is_pair else Type.BT


def _between(zero: Zero[CurvePoint]) -> CurvePoint:
    first, second = zero.first.facts, zero.second.facts
    place = zero.blend(first.place, second.place)
    frequency = zero.blend(first.frequency, second.frequency)
    return zero.nearer.facts._replace(place=place, frequency=frequency, lyapunov=np.nan)


def _passes(plane: TwoParameterField, samples: list[CurvePoint], seed: Seed) -> bool:
    """Whether a seed lies on the curve that these points sample."""
    if np.any(plane.absent(samples[0].place) != plane.absent(seed.place)):
        return False
    offsets = (np.array([curve_point.place for curve_point in samples]) - seed.place) / plane.size(
        seed.place, seed.floor
    )
    chords = np.diff(offsets, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    share = np.nan_to_num(-np.sum(offsets[:-1] * chords, axis=1) / lengths**2).clip(0, 1)
    gaps = np.linalg.norm(offsets[:-1] + share[:, None] * chords, axis=1)
    return bool(np.any(gaps < _SAG * np.minimum(lengths, 0.1) + 1e-6))
