"""The curve through each seed that lies on no earlier one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import islice

import numpy as np

from jaxfish.numerics.pseudo_arclength import Node, Pace, Stride, Zero, follow, node_at
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.codim2.curve_problem import Kind, Locus, Seed, Spot
from jaxfish.solvers.continuation.codim2.two_parameter_field import Plane

_PACE, _MAX_STRIDES = Pace(longest=0.03, turn=0.08), 3000
_SAG = 0.05  # of a curve from its chord, as a share of the chord
_AT_THE_EDGE, _ESCAPED, _FORCED = 1e-4, 1e4, 1e-7
_SAME_PLACE, _STANDSTILL = 1e-5, 0.02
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


@dataclass
class Curve:
    seed: Seed
    spots: list[Spot] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    points: list[tuple[Type, Spot, bool]] = field(default_factory=list)  # and whether refined


def trace_curves(plane: Plane, seeds: list[Seed]) -> list[Curve]:
    curves: list[Curve] = []
    for seed in seeds:
        if not any(c.seed.kind == seed.kind and _passes(plane, c.spots, seed) for c in curves):
            wasted = sum(len(curve.spots) for curve in curves if End.STALLED in curve.ends)
            curves.append(_through(plane, seed) if wasted < _MAX_STRIDES else _unfollowed(seed))
    return curves


def _unfollowed(seed: Seed) -> Curve:
    spot = Spot(seed.place, seed.frequency, np.nan, np.zeros(0), False, 0.0)
    return Curve(seed, [spot], [End.STALLED] * 2)


def _through(plane: Plane, seed: Seed) -> Curve:
    curve = Curve(seed)
    try:
        locus = Locus(plane, seed, seed.place, seed.frequency, seed.across)
        first = node_at(locus, locus.start, locus.normal_at_start())
    except np.linalg.LinAlgError:
        first = None
    if first is None:
        return _unfollowed(seed)
    curve.spots.append(first.facts)
    for sign in (1, -1):
        curve.spots.reverse()
        start = Node(first.y, sign * first.tangent, first.tests, first.facts)
        curve.ends.append(
            End.CLOSED if End.CLOSED in curve.ends else _extend(plane, curve, locus, start)
        )
    return curve


def _extend(plane: Plane, curve: Curve, locus: Locus, start: Node[Spot]) -> End:
    seed = curve.seed
    for count, stride in enumerate(islice(_strides(locus, start), _MAX_STRIDES)):
        if isinstance(stride, Zero):
            curve.spots.append(_between(stride))
            return End.CORNER
        spot = stride.second.facts
        if abs(spot.force) > _FORCED:  # the branches cross only along the seed's own line
            return End.STALLED
        for zero in stride.zeros():
            if point := _confirmed(zero, stride):
                curve.points.append(point)
                curve.spots.append(point[1])
        if count > 2 and _passes(plane, [stride.first.facts, spot], seed):
            curve.spots.append(start.facts)
            return End.CLOSED
        curve.spots.append(spot)
        if (end := _ending(plane, stride, seed)) is not None:
            curve.points += [(Type.BT, spot, True)] * (end == End.ZERO_FREQUENCY)
            return end
    # Equations are often degenerate where a parameter is zero, or next to a wall.
    last = curve.spots[-1].place
    if np.any(abs(last[-2:] - plane.box) < _AT_THE_EDGE * np.ptp(plane.box, axis=0)):
        return End.RANGE_END
    return (
        End.BOUND
        if np.any(
            (last[:-2] > 0) & (last[:-2] < _AT_THE_EDGE * seed.floor) & plane.problem.walled[:, 0]
        )
        else End.STALLED
    )


def _strides(locus: Locus, start: Node[Spot]) -> Iterator[Stride[Spot] | Zero[Spot]]:
    """Through every corner beyond which the curve goes on. At any other, its zero comes last."""
    smooth_tests = len(start.tests) - len(locus.sides)
    first_ending = smooth_tests if locus.seed.surface is None else 0
    while True:
        for stride in follow(locus, start, _PACE):
            changes = np.any((stride.first.tests * stride.second.tests)[first_ending:] < 0)
            if zeros := [x for x in stride.zeros() if x.test >= first_ending] if changes else []:
                break
            yield stride
        else:
            return
        zero = zeros[0]
        yield replace(stride, second=zero.first, landed=None)
        assert isinstance(stride.equations, Locus)
        onward = _past_corner(stride.equations, zero) if zero.test >= smooth_tests else None
        if onward is None:
            yield zero
            return
        locus, start = onward
        yield Stride(locus, start, start, None)


def _past_corner(locus: Locus, zero: Zero[Spot]) -> tuple[Locus, Node[Spot]] | None:
    spot, seed, smooth_tests = _between(zero), locus.seed, len(zero.first.tests) - len(locus.sides)
    surfaces = (zero.first.tests * zero.second.tests)[smooth_tests:] < 0
    try:
        other, normal = locus.past_corner(spot, surfaces)
        node = node_at(other, other.start, normal)
    except np.linalg.LinAlgError:
        return None
    size = locus.plane.size(spot.place, seed.floor)
    if node is None or np.any(abs(node.facts.place - spot.place) > _SAME_PLACE * size):
        return None
    if seed.surface is not None and np.any((node.tests * zero.first.tests)[:smooth_tests] < 0):
        return None
    node.tests[smooth_tests:][surfaces] = 0
    return other, node


def _confirmed(zero: Zero[Spot], stride: Stride[Spot]) -> tuple[Type, Spot, bool] | None:
    """At a cusp the parameters stand still. At the other points, LAPACK finds the eigenvalues."""
    locus = stride.equations
    assert isinstance(locus, Locus)
    kind, spot = _type_of(zero, locus.seed.kind), _between(zero)
    if kind == Type.CP:
        speed = locus.place(zero.nearer.tangent / locus.size)[-2:]
        return (kind, spot, zero.refined) if np.linalg.norm(speed) < _STANDSTILL else None
    return kind, spot, zero.refined and locus.neutral_modes(spot.place) >= _NEUTRAL_MODES[kind]


def _ending(plane: Plane, stride: Stride[Spot], seed: Seed) -> End | None:
    before, place = (n.facts.place for n in (stride.first, stride.second))
    states = np.sum(~plane.absent(seed.place))
    if stride.landed is not None:
        return (
            End.BOUND
            if stride.landed < states
            else End.RANGE_END
            if stride.landed < states + 2
            else End.ZERO_FREQUENCY
        )
    still = np.all(abs(place - before)[-2:] < 1e-6 * np.ptp(plane.box, axis=0))
    return (
        End.INFINITY
        if still and np.any(abs(place) > _ESCAPED * plane.size(seed.place, seed.floor))
        else None
    )


def _type_of(zero: Zero[Spot], kind: Kind) -> Type:
    if zero.test == 0:
        return Type.CP if kind == Kind.FOLD else Type.GH
    swings = zero.nearer.facts.others[zero.test - 1].imag != 0
    return (Type.BT, Type.ZH, Type.HH)[(kind == Kind.HOPF) + int(swings)]


def _between(zero: Zero[Spot]) -> Spot:
    first, second = zero.first.facts, zero.second.facts
    place = zero.blend(first.place, second.place)
    frequency = zero.blend(first.frequency, second.frequency)
    return zero.nearer.facts._replace(place=place, frequency=frequency, lyapunov=np.nan)


def _passes(plane: Plane, spots: list[Spot], seed: Seed) -> bool:
    """Whether a seed lies on the curve that these points sample."""
    if np.any(plane.absent(spots[0].place) != plane.absent(seed.place)):
        return False
    offsets = (np.array([spot.place for spot in spots]) - seed.place) / plane.size(
        seed.place, seed.floor
    )
    chords = np.diff(offsets, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    share = np.nan_to_num(-np.sum(offsets[:-1] * chords, axis=1) / lengths**2).clip(0, 1)
    gaps = np.linalg.norm(offsets[:-1] + share[:, None] * chords, axis=1)
    return bool(np.any(gaps < _SAG * np.minimum(lengths, 0.1) + 1e-6))
