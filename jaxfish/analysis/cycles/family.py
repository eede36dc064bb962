"""One family of cycles, from its Hopf point to its end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import islice

import numpy as np

from jaxfish.analysis.bifurcation import Type
from jaxfish.analysis.cycles.field import Field
from jaxfish.analysis.cycles.orbits import FEWEST_INTERVALS, TESTS, Cycle, Orbits
from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.path import Pace, Stride, Zero, follow, node_at

_PACE, _MAX_STRIDES = Pace(longest=0.12, turn=0.15), 1500
_FIRST_DISTORTION, _FIRST_AMPLITUDE = 1e-2, 1e-2
_NEUTRAL = 1e-6  # a test that stays this small is noise, as on the orbits round a centre
_STILL = 1e-7  # of the way that the parameter has come
_LONGEST_PERIOD, _MOST_SHORTFALL = 2000, 4
_VANISHED = 1e-7


class End(IntEnum):
    """The codes are stored in results, so only append."""

    NONE = 0
    RANGE_END = 1
    HOPF_POINT = 2
    BOUND = 3
    INFINITE_PERIOD = 4
    CANARD_EXPLOSION = 5
    STALLED = 6


@dataclass(frozen=True)
class Birth:
    """A Hopf point."""

    point: np.ndarray
    omega: float
    eigenvector: np.ndarray
    nonlinearity: float
    size: np.ndarray  # of the states and the parameter
    multipliers: int  # how many its cycles have

    def as_cycle(self) -> Cycle:
        state, unknown = self.point[:-1], np.full(self.multipliers, np.nan, complex)
        return Cycle(
            self.point[-1], 2 * np.pi / self.omega, np.array([state, state]), state, unknown
        )


@dataclass
class Family:
    cycles: list[Cycle]
    points: list[tuple[Type, Cycle, bool]] = field(default_factory=list)  # and whether refined
    end: End = End.STALLED
    last_hopf: int | None = None  # the place, among the births, of the one that it ends on


def follow_family(
    flow: Field, births: Sequence[Birth], which: int, limits: np.ndarray, at: np.ndarray
) -> Family:
    """`limits` are the lower and upper bounds of the states and the parameter."""
    birth = births[which]
    family, mesh = Family([birth.as_cycle()]), np.linspace(0, 1, FEWEST_INTERVALS + 1)
    wave = np.outer(
        np.exp(2j * np.pi * node_times(mesh)), (birth.eigenvector / flow.unit)[flow.present]
    )
    direction = np.append(2 * wave.real, [0, 0])
    # The first cycle is small enough to be nearly an ellipse, and to be inside the range.
    for shrinking in (1, 0.1, 0.01, 0.001):
        guess = shrinking * _first_radius(birth) * direction
        guess[-2:] = np.log(2 * np.pi / birth.omega), birth.point[-1]
        orbits = Orbits(flow, mesh, guess, tuple(limits[:, -1]), birth.size[-1])
        normal = direction / orbits.size**2
        first = node_at(orbits, guess, normal / np.linalg.norm(normal * orbits.size))
        if first and limits[0, -1] < first.y[-1] < limits[1, -1]:
            break
    else:
        family.end = End.RANGE_END if first else End.STALLED
        return family

    family.cycles.append(first.facts)
    for stride in islice(follow(orbits, first, _PACE), _MAX_STRIDES):
        for kind, cycle, refined in _passed(stride, at):
            least, most = cycle.extremes
            if np.any((least < limits[0, :-1]) | (most > limits[1, :-1])):
                family.end = End.BOUND
                return family
            family.cycles.append(cycle)
            if kind:
                family.points.append((kind, cycle, refined))
        if end := _ending(family, stride, births):
            family.end = end
            break
    if family.end in (End.STALLED, End.INFINITE_PERIOD) and _exploded(family.cycles):
        family.end = End.CANARD_EXPLOSION
    return family


def _first_radius(birth: Birth) -> float:
    gentle = _FIRST_DISTORTION / np.sqrt(birth.nonlinearity)
    return float(min(gentle, _FIRST_AMPLITUDE / np.max(abs(birth.eigenvector) / birth.size[:-1])))


def _passed(stride: Stride[Cycle], at: np.ndarray) -> Iterator[tuple[Type, Cycle, bool]]:
    """The bifurcations, the cycles asked for and the last cycle of a stride, in order."""
    start = stride.first
    # Between bifurcations the parameter runs one way, so it meets each value once.
    for zero in stride.zeros():
        if kind := _type_of(zero, stride):
            yield from _asked_for(replace(stride, first=start, second=zero.nearer), at)
            yield kind, Cycle(*map(zero.blend, zero.first.facts, zero.second.facts)), zero.refined
            start = zero.nearer
    yield from _asked_for(replace(stride, first=start), at)
    yield Type.NONE, stride.second.facts, True


def _asked_for(stride: Stride[Cycle], at: np.ndarray) -> Iterator[tuple[Type, Cycle, bool]]:
    first, last = stride.first.y[-1], stride.second.y[-1]
    for value in sorted(at[(at - first) * (at - last) < 0], reverse=bool(last < first)):
        if node := stride.at(-1, value):
            yield Type.NONE, node.facts._replace(value=value), True


def _type_of(zero: Zero[Cycle], stride: Stride[Cycle]) -> Type:
    ends, kind = (stride.first, stride.second), TESTS[zero.test]
    if max(abs(end.tests[zero.test]) for end in ends) < _NEUTRAL:
        return Type.NONE
    if kind == Type.NS:  # two real multipliers whose product is 1 make no torus
        values = zero.nearer.facts.multipliers
        return kind if np.any((abs(abs(values) - 1) < 0.05) & (values.imag != 0)) else Type.NONE
    if kind == Type.LPC:  # at a branch point the parameter goes straight on
        before, after, there = (
            n.tangent[-1] / stride.equations.size[-1] for n in (*ends, zero.nearer)
        )
        onward = before * after > 0 and abs(there) > max(0.1 * min(abs(before), abs(after)), 1e-8)
        return Type.BPC if onward else kind
    return kind


def _ending(family: Family, stride: Stride[Cycle], births: Sequence[Birth]) -> End:
    cycles, last, equations = family.cycles, family.cycles[-1], stride.equations
    if stride.landed is not None:
        return End.RANGE_END
    assert isinstance(equations, Orbits)
    if np.any(equations.field.logarithmic & (last.extremes[1] < _VANISHED * cycles[0].state)):
        return End.BOUND
    if _amplitude(last, births[0]) < _amplitude(stride.first.facts, births[0]):
        for place, birth in enumerate(births):
            if _is_near(last, birth):
                family.last_hopf = place
                cycles.append(birth.as_cycle())
                return End.HOPF_POINT

    values, periods = np.array([(cycle.value, cycle.period) for cycle in cycles]).T
    since = np.flatnonzero(periods < periods[-1] / 1.3)
    still = since.size and np.ptp(values[since[-1] :]) <= _STILL * np.ptp(values)
    if still and _amplitude(last, births[0]) < 1.02 * _amplitude(cycles[since[-1]], births[0]):
        return End.INFINITE_PERIOD
    if periods[-1] > _LONGEST_PERIOD * periods.min():
        return End.INFINITE_PERIOD
    return End.STALLED if equations.shortfall > _MOST_SHORTFALL else End.NONE


def _amplitude(cycle: Cycle, birth: Birth) -> float:
    return float(np.max(np.ptp(cycle.extremes, axis=0) / birth.size[:-1]))


def _is_near(cycle: Cycle, birth: Birth) -> bool:
    """Whether a cycle is as small as the first one of this Hopf point, and lies round it."""
    small = 8 * _first_radius(birth) * np.max(abs(birth.eigenvector) / birth.size[:-1])
    gap = abs(cycle.extremes - birth.point[:-1]) / birth.size[:-1]
    alike = abs(cycle.period * birth.omega / (2 * np.pi) - 1) < 0.05
    return bool(
        alike and gap.max() < small and abs(cycle.value - birth.point[-1]) < 0.01 * birth.size[-1]
    )


def _exploded(cycles: list[Cycle]) -> bool:
    """Whether the last cycles grew tenfold while the parameter all but stood still."""
    values = np.array([cycle.value for cycle in cycles])
    amplitudes = np.array([np.ptp(cycle.extremes, axis=0) for cycle in cycles])
    moving = np.flatnonzero(abs(values - values[-1]) > 1e-3 * abs(values[-1] - values[0]))
    return bool(moving.size and np.any(amplitudes[-1] > 10 * amplitudes[moving[-1] + 1]))
