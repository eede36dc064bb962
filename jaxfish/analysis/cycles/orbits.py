"""The equations of a periodic orbit. The unknowns are the orbit, log period and the parameter."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxfish.analysis.bifurcation import Type
from jaxfish.analysis.cycles.field import Field
from jaxfish.numerics import collocation
from jaxfish.numerics.collocation import DEGREE, SLOPES, VALUES, basis, closed
from jaxfish.numerics.floquet import RADAU, multipliers

TESTS = (Type.LPC, Type.PD, Type.NS)
FEWEST_INTERVALS, MOST_INTERVALS = 24, 400
_TOLERANCE = 1e-7  # of interpolation, relative to the amplitude
_MOST_GROWTH = 2.0  # the logarithm of how much a disturbance may grow in one interval
_LARGEST_TESTED, _NEUTRAL = 1e9, 1e-7


class Cycle(NamedTuple):
    value: float
    period: float
    extremes: np.ndarray  # (2, states)
    state: np.ndarray  # a point on it
    multipliers: np.ndarray

    @property
    def stable(self) -> float:
        largest = abs(self.multipliers[0])
        return float(largest < 1) if abs(largest - 1) > _NEUTRAL else np.nan


class Orbits:
    """For a step from one orbit, to whose phase the next is held."""

    def __init__(
        self, field: Field, mesh: np.ndarray, y: np.ndarray, ends: tuple[float, float], unit: float
    ) -> None:
        self.field, self.mesh, self._ends, self._unit = field, mesh, ends, unit
        self.shortfall = 1.0  # how many times as many intervals the orbit would like
        self._widths, orbit = np.diff(mesh)[:, None, None], self.orbit(y)
        # Lengths are relative to the amplitude, so that small cycles are followed like large ones.
        amplitude = np.ptp(orbit, axis=(0, 1))
        self._amplitude = amplitude + 0.05 * min(amplitude.max(), 1)
        reach = self._amplitude + 0.3 * abs(orbit).min(axis=(0, 1))
        size = np.broadcast_to(reach * np.sqrt(DEGREE / self._widths), orbit.shape)
        self.size = np.append(size, [1, unit])
        self.lower, self.upper = np.full((2, len(y)), [[-np.inf], [np.inf]])
        self.lower[-1], self.upper[-1] = ends
        motion = basis(collocation.NODES[:-1], slope=True) @ closed(orbit) / self._amplitude**2
        self._phase = np.append(motion / np.linalg.norm(motion), [0, 0])

    def orbit(self, y: np.ndarray) -> np.ndarray:
        return y[:-2].reshape(len(self.mesh) - 1, DEGREE, -1)

    def newton(self, y: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        orbit = closed(self.orbit(y))
        present = self.field.present
        times = np.exp(y[-2]) * self._widths
        rates, slopes = self.field(VALUES @ orbit, y[-1])
        rates, slopes = times * rates[..., present], times[..., None] * slopes[:, :, present]
        pushes = np.stack([rates, slopes[..., -1]], axis=-1)
        residual, borders = SLOPES @ orbit - rates, np.array([self._phase, normal])
        return collocation.solve_bordered(slopes[..., :-1][..., present], pushes, residual, borders)

    def examine(self, y: np.ndarray) -> tuple[np.ndarray, Cycle]:
        orbit, period = self.orbit(y), float(np.exp(y[-2]))
        flow, slopes = self.field(orbit[:, 0], y[-1])
        pace = period * self._widths * np.nan_to_num(abs(np.diagonal(slopes, 0, 1, 2)))[:, None]
        steps = int(np.clip(2 * pace.max(), 2, 12))
        places = (np.arange(steps)[:, None] + RADAU).ravel() / steps
        slopes = self.field(basis(places) @ closed(orbit), y[-1])[1][..., :-1]
        slopes = (period * self._widths[..., None] / steps * slopes).reshape(
            -1, steps, 3, *slopes.shape[2:]
        )
        values = multipliers(slopes, flow * self.field.present)
        if level := self.field.level_set:  # those of the pull back to it are not the model's
            gaps = abs(np.log(values + 1e-300) + min(level.pull * period, 690))
            values = np.delete(values, np.argsort(gaps)[: level.totals])
        extremes = self.field.state(collocation.extremes(orbit))
        return _tests(values), Cycle(y[-1], period, extremes, self.field.state(orbit[0, 0]), values)

    def renewed(
        self, y: np.ndarray, tangent: np.ndarray
    ) -> tuple["Orbits", np.ndarray, np.ndarray]:
        """On a mesh that spreads the error evenly, and has as many intervals as that takes."""
        orbit, widths = self.orbit(y), np.diff(self.mesh)
        # A stock near its peak needs its logarithm exactly, and far below it only roughly.
        depth = (orbit.max(axis=(0, 1)) - orbit.max(axis=1)) * self.field.logarithmic[
            self.field.present
        ]
        wanted = collocation.density(
            self.mesh, orbit, _TOLERANCE * np.minimum(self._amplitude, 1) * (1 + depth)
        )
        slopes = self.field(orbit[:, DEGREE // 2], y[-1])[1][..., :-1]
        growth = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).real.max(axis=1)
        wanted = np.maximum(wanted, np.exp(y[-2]) * growth / _MOST_GROWTH)
        wanted = (2 * wanted + np.roll(wanted, 1) + np.roll(wanted, -1)) / 4 + 0.1 * wanted @ widths
        needed = wanted @ widths
        count = int(np.clip(8 * np.ceil(needed / 8), FEWEST_INTERVALS, MOST_INTERVALS))
        mesh = collocation.equidistributed(self.mesh, wanted, count)

        def moved(vector: np.ndarray) -> np.ndarray:
            values = collocation.evaluate(
                self.mesh, self.orbit(vector), collocation.node_times(mesh)
            )
            return np.append(values, vector[-2:])

        following = Orbits(self.field, mesh, moved(y), self._ends, self._unit)
        following.shortfall = needed / count
        return following, moved(y), moved(tangent)


def _tests(values: np.ndarray) -> np.ndarray:
    """They vanish with a multiplier at 1, one at -1, and two whose product is 1."""
    if not abs(values[0]) < _LARGEST_TESTED:
        return np.full(len(TESTS), np.nan)
    pairs = np.array([a * b for a, b in combinations(values, 2)])
    factors = [(x + shift) / (abs(x) + 1) for x, shift in ((values, -1), (values, 1), (pairs, -1))]
    return np.array([np.prod(x).real for x in factors])
