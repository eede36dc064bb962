"""A model's field, in the coordinates in which its cycles are followed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics.backends import Either, largest, namespace
from jaxfish.numerics.linearisation import ALMOST_ZERO, VANISHING_RATE
from jaxfish.solvers.continuation.kernels import slopes_kernel
from jaxfish.solvers.problem import Problem

DEEPEST = -280.0  # below this logarithm a rate per head is at its limit
_STEADY = 0.01  # the least amplitude of a state, as a share of the largest

# From the states and then the free parameters, and the axes, to the rates and their derivatives.
Linearised = Callable[[Either, Either], tuple[Either, Either]]


class Coordinates(NamedTuple):
    """A stock has its logarithm, unless it can be drained to zero. An absent state stays at 0.

    Each is a column, with the lanes last if there are any. The flags are 0 or 1.
    """

    origin: Either
    unit: Either
    logarithmic: Either
    present: Either

    def state(self, points: Either, deepest: float = -690.0) -> Either:
        xp = namespace(points)
        scaled = self.origin * xp.exp(xp.maximum(points * self.logarithmic, deepest))
        return xp.where(self.logarithmic > 0, scaled, self.origin + self.unit * points)

    def point(self, state: np.ndarray) -> np.ndarray:
        """The inverse of `state`."""
        log, even = np.log(state / self.origin), (state - self.origin) / self.unit
        return np.where(self.logarithmic > 0, log, even * self.present)

    def amplitudes(self, ends: Either) -> Either:
        """Of the states, given their extremes in these coordinates as (2, states, ...).

        A state that hardly varies has a share of the others', so that each can serve as a unit.
        """
        xp, (least, most) = namespace(ends), self.state(ends)
        spread = xp.minimum(largest(ends[1] - ends[0]), 1)
        return most - least + _STEADY * spread * xp.where(self.logarithmic > 0, most, self.unit)

    def is_clipped(self, state: np.ndarray) -> bool:
        """Whether a stock is so scarce that the field takes its rates from a larger one."""
        return bool(np.any(self.logarithmic * (state[:, None] < self.origin * np.exp(DEEPEST))))


@dataclass(eq=False)
class Field:
    """A model with one or two free parameters, and how its cycles are computed."""

    problem: Problem
    free: tuple[int, ...]
    tolerance: float  # of interpolation, relative to the amplitude
    compiles: bool = False  # whether there is work enough to repay that

    def linearised(self, points: np.ndarray, axes: Parameters) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        kernel = slopes_kernel(problem.system, self.free, problem.device)
        return kernel(points, axes, shared=problem.setting()[:2])

    def coordinates(
        self, origin: States, size: States, values: np.ndarray, axes: Parameters
    ) -> np.ndarray:
        """(4, states, 1, lanes): the Coordinates round some states, given their rough sizes."""
        n, zero_bounded = self.problem.n, self.problem.zero_bounded
        present = ~zero_bounded | (origin > 0)
        emptied = origin[:, None] * (1 - np.eye(n))[..., None] + ALMOST_ZERO * zero_bounded[:, None]
        points = np.vstack([emptied.reshape(n, -1), np.tile(values, n)])
        rates = self.linearised(points, np.tile(axes, n))[0].reshape(emptied.shape)
        logarithmic = zero_bounded & present & ~(np.diagonal(rates).T < -VANISHING_RATE)
        unit = np.where(logarithmic, origin, size)
        return np.array([origin, unit, logarithmic, present])[:, :, None]


def scaled_rates(
    linearised: Linearised, coordinates: Coordinates, points: Either, values: Either, axes: Either
) -> tuple[Either, Either]:
    """The rates at (places, states, intervals, lanes), and their derivatives on a third axis.

    Those are in the states and then in the free parameters, whose `values` are (free, lanes).
    """
    xp, (places, n, *batch) = namespace(points), points.shape
    state = coordinates.state(points, DEEPEST) + ALMOST_ZERO * (1 - coordinates.present)

    def spread(rows: Either) -> Either:
        return xp.broadcast_to(rows[:, None, None], (len(rows), places, *batch))

    arguments = xp.concatenate([xp.moveaxis(state, 1, 0), spread(values)]), spread(axes)
    rates, slopes = linearised(*(x.reshape(len(x), -1) for x in arguments))
    stretch = xp.where(coordinates.logarithmic > 0, state, coordinates.unit)
    rates = xp.moveaxis(rates.reshape(n, places, *batch), 1, 0) / stretch
    slopes = xp.moveaxis(slopes.reshape(n, -1, places, *batch), 2, 0) / stretch[:, :, None]
    own = np.eye(n)[..., None, None] * (rates * coordinates.logarithmic)[:, None]
    by_state = slopes[:, :, :n] * stretch[:, None] - own
    return rates, (xp.concatenate([by_state, slopes[:, :, n:]], axis=2))
