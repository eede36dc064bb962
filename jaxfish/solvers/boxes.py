"""A box of states, and points that fill it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.model.quantities import check_initial
from jaxfish.values import Interval


class Box(NamedTuple):
    """Each is a column. A logarithmic side is filled evenly in the logarithm."""

    low: np.ndarray
    high: np.ndarray
    logarithmic: np.ndarray

    def at(self, shares: np.ndarray) -> np.ndarray:
        spread = self.low * np.exp(shares * np.log(self.high / self.low))
        if not self.logarithmic.all():
            spread = np.where(self.logarithmic, spread, self.low + shares * (self.high - self.low))
        return np.minimum(spread, self.high, out=spread)

    def shares(self, state: np.ndarray) -> np.ndarray:
        even = (state - self.low) / (self.high - self.low)
        return np.where(
            self.logarithmic, np.log(state / self.low) / np.log(self.high / self.low), even
        )

    def near(self, points: np.ndarray, factor: float) -> "Box":
        """The part within a factor of the points, along the logarithmic sides."""
        inside = np.where(points >= self.low, points, np.nan)
        low = np.fmax(self.low, np.fmin.reduce(inside, axis=1, keepdims=True) / factor)
        high = np.fmin(self.high, np.fmax.reduce(inside, axis=1, keepdims=True) * factor)
        log = self.logarithmic
        return Box(np.where(log, low, self.low), np.where(log, high, self.high), log)

    def sides(self, model: Model) -> dict[str, list[float]]:
        return dict(zip(model.states, np.hstack([self.low, self.high]).tolist(), strict=True))


def check_sides(model: Model, sides: Mapping[str, Interval]) -> None:
    for name, ends in sides.items():
        if name not in model.states:
            raise JaxfishError(f"the box has an {unknown('state', name, model.states)}")
        for end in ends:
            check_initial(name, model._states[name], end)


def box_around(
    model: Model,
    centre: np.ndarray,
    factors: tuple[float, float],
    sides: Mapping[str, tuple[float, float]],
) -> Box:
    """The given sides, and for other states a factor down and one up, within their bounds.

    A signed state reaches either way by its size times the root of the second factor.
    """
    (down, up), rows = factors, []
    for (name, state), middle in zip(model._states.items(), centre, strict=True):
        if name in sides:
            rows.append((*sides[name], False))
        elif state.lower >= 0:
            middle = middle or state.scale
            rows.append((max(middle / down, state.lower), min(middle * up, state.upper), True))
        else:
            reach = up**0.5 * max(abs(middle), state.scale)
            rows.append((max(middle - reach, state.lower), min(middle + reach, state.upper), False))
    return Box(*(np.array(column)[:, None] for column in zip(*rows, strict=True)))
