"""The periodic boundary-value problem u' = T f(u), u(0) = u(1), by orthogonal collocation.

An integral phase condition fixes the shift in time, and the mesh adapts at every step (Doedel et
al. 1991). The unknowns are the orbit, the logarithm of a time scale for each of its segments, and
the parameter. A smooth orbit is one segment, whose time scale is the period T. A relaxation cycle
is cut at its fronts, and each front has a phase condition. So the mesh moves with the fronts, where
on a fixed mesh a step could shift them by no more than their own width.
"""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import States
from jaxfish.numerics import collocation
from jaxfish.numerics.collocation import DEGREE, NODE_SLOPES, SLOPES, Rule, basis, closed
from jaxfish.numerics.floquet import RADAU, multipliers
from jaxfish.numerics.pseudo_arclength import Node, node_at
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.scaled_field import ScaledField

TESTS = (Type.LPC, Type.PD, Type.NS)
FEWEST_INTERVALS = 24  # enough for the ellipse that a Hopf point sheds
# Which bounds the cost of a step. A family that needs more ends, and says so.
MOST_INTERVALS = 400
# Of interpolation, relative to the amplitude. Periods and folds are more exact still.
_TOLERANCE = 1e-7
_MOST_GROWTH = 2.0  # the logarithm of how much a disturbance may grow in one interval
# A multiplier this large leaves too few digits in those near the unit circle.
_LARGEST_TESTED = 1e9
NEUTRAL = 1e-7  # a multiplier this near the circle is within the error of the orbit
_OUTGROWN = 1.5  # a step is too long if its orbit wants this many times the intervals
_STIFF = 10  # past this decay in an interval, Gauss points damp less the stiffer it is
_MOST_SEGMENTS = 64  # each is a dense row of the Newton matrix


class Cycle(NamedTuple):
    value: float
    period: float
    extremes: np.ndarray  # (2, states)
    state: States  # a point on it
    multipliers: np.ndarray
    least_speed: float = np.nan  # in amplitudes per period

    @property
    def stable(self) -> float:
        largest = abs(self.multipliers[0])
        return float(largest < 1) if abs(largest - 1) > NEUTRAL else np.nan


class PeriodicProblem:
    """For a step from one orbit, to whose phase the next is held."""

    def __init__(
        self,
        field: ScaledField,
        mesh: np.ndarray,
        orbit: np.ndarray,
        ends: tuple[float, float],
        unit: float,
    ) -> None:
        self.field, self.mesh, self._ends, self._unit = field, mesh, ends, unit
        self.shortfall = 1.0  # how many times as many intervals the orbit would like
        self._widths = np.diff(mesh)[:, None, None]
        self._rule = Rule.for_intervals(np.zeros(len(mesh) - 1, bool))
        orbit = orbit.reshape(len(mesh) - 1, DEGREE, -1)
        # Lengths are relative to the amplitude, so that small cycles are followed like large ones.
        amplitude = np.ptp(orbit, axis=(0, 1))
        self._amplitude = amplitude + 0.05 * min(amplitude.max(), 1)
        self._segment, phases = self._cut(orbit)
        self.segments = len(phases)
        self._phases = np.pad(phases, [(0, 0), (0, self.segments + 1)])
        reach = self._amplitude + 0.3 * abs(orbit).min(axis=(0, 1))
        size = np.broadcast_to(reach * np.sqrt(DEGREE / self._widths), orbit.shape)
        self.size = self.unknowns(size, np.sqrt(self.segments), unit)
        self.lower, self.upper = np.full((2, len(self.size)), [[-np.inf], [np.inf]])
        self.lower[-1], self.upper[-1] = ends

    def _cut(self, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The segment of each interval, and for each segment the row of a phase condition."""
        fronts, lulls = collocation.fronts(self.mesh, orbit / self._amplitude)
        intervals, motion = np.arange(len(orbit)), NODE_SLOPES @ closed(orbit) / self._amplitude**2
        if not 1 < len(fronts) <= _MOST_SEGMENTS:
            return 0 * intervals, motion[:, :-1].reshape(1, -1) / np.linalg.norm(motion)
        # The velocity changes as little as it can, which holds corners in place as well as fronts.
        pull = SLOPES.T @ (SLOPES @ motion) / self._widths**2
        around = (np.searchsorted(lulls, intervals, "right") - 1) % len(fronts)
        rows = (around == np.arange(len(fronts))[:, None])[..., None, None] * pull
        rows[:, :, 0] += np.roll(rows[:, :, -1], 1, axis=1)
        rows = rows[:, :, :-1].reshape(len(fronts), -1)
        segment = (np.searchsorted(fronts, intervals, "right") - 1) % len(fronts)
        return segment, rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def unknowns(self, orbit: np.ndarray, log_period: float, value: float) -> np.ndarray:
        return np.concatenate([orbit.ravel(), np.full(self.segments, log_period), [value]])

    def orbit(self, y: np.ndarray) -> np.ndarray:
        return y[: -1 - self.segments].reshape(len(self.mesh) - 1, DEGREE, -1)

    def _scales(self, y: np.ndarray) -> np.ndarray:
        return y[-1 - self.segments : -1][self._segment, None, None]

    def _times(self, y: np.ndarray) -> np.ndarray:
        """How long each interval lasts."""
        return np.exp(self._scales(y)) * self._widths

    def newton(self, y: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        orbit, present, times = closed(self.orbit(y)), self.field.present, self._times(y)
        rates, slopes = self.field(self._rule.values @ orbit, y[-1])
        rates, slopes = times * rates[..., present], times[..., None] * slopes[:, :, present]
        return collocation.solve_bordered(
            self._rule,
            slopes[..., :-1][..., present],
            np.stack([rates, slopes[..., -1]], axis=-1),
            self._rule.slopes @ orbit - rates,
            np.vstack([self._phases, normal]),
            self._segment,
        )

    def examine(self, y: np.ndarray) -> tuple[np.ndarray, Cycle]:
        orbit, times = self.orbit(y), self._times(y)
        needed = self._density(y) @ times.ravel() / times.sum()
        if needed > _OUTGROWN * len(orbit) * max(self.shortfall, 1):
            raise np.linalg.LinAlgError("the orbit has outgrown its mesh")
        period, values = float(times.sum()), self._multipliers(orbit, times, y[-1])
        extremes, states = self.field.state(collocation.extremes(orbit)), self.field.state(orbit)
        chords = (np.roll(states[:, 0], -1, axis=0) - states[:, 0]) / amplitudes_of(extremes)
        speed = period * np.min(np.linalg.norm(chords, axis=1) / times.ravel())
        return _tests(values), Cycle(y[-1], period, extremes, states[0, 0], values, speed)

    def _multipliers(self, orbit: np.ndarray, times: np.ndarray, value: float) -> np.ndarray:
        flow, slopes = self.field(orbit[:, 0], value)
        pace = times * np.nan_to_num(abs(np.diagonal(slopes, 0, 1, 2)))[:, None]
        steps = int(np.clip(2 * pace.max(), 2, 12))
        places = (np.arange(steps)[:, None] + RADAU).ravel() / steps
        slopes = self.field(basis(places) @ closed(orbit), value)[1][..., :-1]
        slopes = (times[..., None] / steps * slopes).reshape(-1, steps, 3, *slopes.shape[2:])
        values = multipliers(slopes, flow * self.field.present)
        if level := self.field.level_set:  # those of the pull back to it are not the model's
            gaps = abs(np.log(values + 1e-300) + min(level.pull * times.sum(), 690))
            values = np.delete(values, np.argsort(gaps)[: level.totals])
        return values

    def renewed(
        self, y: np.ndarray, tangent: np.ndarray
    ) -> tuple["PeriodicProblem", np.ndarray, np.ndarray]:
        """On a mesh that spreads the error evenly, and has as many intervals as that takes."""
        times = self._times(y).ravel()
        period, widths, before = times.sum(), times / times.sum(), self._mesh_at(y)
        growth = self._growth_rates(y).max(axis=1)
        wanted = np.maximum(self._density(y), period * growth / _MOST_GROWTH)
        wanted = (2 * wanted + np.roll(wanted, 1) + np.roll(wanted, -1)) / 4 + 0.1 * wanted @ widths
        needed = wanted @ widths
        count = int(np.clip(8 * np.ceil(needed / 8), FEWEST_INTERVALS, MOST_INTERVALS))
        following, y, tangent = self._moved(
            y, tangent, collocation.equidistributed(before, wanted, count)
        )
        following.shortfall = needed / count
        return following, y, tangent

    def _growth_rates(self, y: np.ndarray) -> np.ndarray:
        """(intervals, states): the real parts of the Jacobian's eigenvalues."""
        slopes = self.field(self.orbit(y)[:, DEGREE // 2], y[-1])[1][..., :-1]
        return np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).real

    def _density(self, y: np.ndarray) -> np.ndarray:
        # A stock near its peak needs its logarithm exactly, and far below it only roughly.
        orbit, logarithmic = self.orbit(y), self.field.logarithmic[self.field.present]
        depth = (orbit.max(axis=(0, 1)) - orbit.max(axis=1)) * logarithmic
        tolerance = _TOLERANCE * np.minimum(self._amplitude, 1) * (1 + depth)
        return collocation.density(self._mesh_at(y), orbit, tolerance)

    def halved(self, node: Node[Cycle]) -> Node[Cycle] | None:
        """The same cycle, solved again with twice as many intervals."""
        mesh = self._mesh_at(node.y)
        mesh = np.interp(np.arange(2 * len(mesh) - 1) / 2, np.arange(len(mesh)), mesh)
        finer, y, tangent = self._moved(node.y, node.tangent, mesh)
        return node_at(finer, y, finer.normal(tangent))

    def normal(self, tangent: np.ndarray) -> np.ndarray:
        return tangent / self.size**2 / np.linalg.norm(tangent / self.size)

    def _mesh_at(self, y: np.ndarray) -> np.ndarray:
        elapsed = np.append(0, np.cumsum(self._times(y)))
        return elapsed / elapsed[-1]

    def _moved(
        self, y: np.ndarray, tangent: np.ndarray, mesh: np.ndarray
    ) -> tuple["PeriodicProblem", np.ndarray, np.ndarray]:
        times, before, nodes = self._times(y), self._mesh_at(y), collocation.node_times(mesh)
        orbit, change = (collocation.evaluate(before, self.orbit(v), nodes) for v in (y, tangent))
        following = PeriodicProblem(self.field, mesh, orbit, self._ends, self._unit)
        lengthening = np.sum(times * self._scales(tangent)) / times.sum()
        y = following.unknowns(orbit, np.log(times.sum()), y[-1])
        decay = -following._growth_rates(y).min(axis=1) * following._times(y).ravel()
        following._rule = Rule.for_intervals(decay > _STIFF)
        tangent = following.unknowns(change, lengthening, tangent[-1])
        if max(self.segments, following.segments) > 1:  # other phase conditions, another tangent
            with suppress(np.linalg.LinAlgError):
                step, tangent = following.newton(y, following._across(y, tangent))
                y = y - step
        return following, y, tangent

    def _across(self, y: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """A normal that points the way of a tangent, and is blind to shifts along the orbit."""
        size = self.orbit(self.size)
        motion, change = NODE_SLOPES[:-1] @ closed(self.orbit(y)) / size, self.orbit(tangent) / size
        motion /= np.linalg.norm(motion, axis=2, keepdims=True) + 1e-300
        change -= motion * np.sum(motion * change, axis=2, keepdims=True)
        shares = np.bincount(self._segment, self._widths.ravel())
        period = shares * (shares @ tangent[-1 - self.segments : -1])
        normal = np.concatenate([(change / size).ravel(), period, [tangent[-1] / self._unit**2]])
        return normal / np.linalg.norm(normal * self.size)


def amplitudes_of(extremes: np.ndarray) -> np.ndarray:
    """The amplitude of each state, with a floor for those that do not vary."""
    return np.ptp(extremes, axis=0) + 1e-6 * abs(extremes).max(axis=0) + 1e-300


def is_testable(values: np.ndarray) -> bool:
    """Whether no multiplier swamps the others."""
    return len(values) == 1 or abs(values[0]) < _LARGEST_TESTED


def _tests(values: np.ndarray) -> np.ndarray:
    """They vanish with a multiplier at 1, one at -1, and two whose product is 1."""
    if not is_testable(values):
        return np.full(len(TESTS), np.nan)
    pairs = np.array([a * b for a, b in combinations(values, 2)])
    factors = [(x + shift) / (abs(x) + 1) for x, shift in ((values, -1), (values, 1), (pairs, -1))]
    return np.array([np.prod(x).real for x in factors])
