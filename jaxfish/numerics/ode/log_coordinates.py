"""The coordinates of one step, which keep positive states positive.

A positive state moves by a logarithm: it becomes `state * exp(move)`. So it cannot cross zero,
keeps its relative accuracy at any size, and decays in long steps. Any other state moves by
addition. So does one that is about to reach zero in finite time, where its logarithm has a pole.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.linearisation import VANISHING_RATE, Point, System, residual
from jaxfish.numerics.ode.filippov import Resolution, field_for_step
from jaxfish.programs.derivatives import quotient
from jaxfish.programs.scalars import Condition, Scalar, Vector, choose, every

# Added to a state before the field sees it. Rates per head are then defined at zero and below
# the range of floating point, and x log x is not NaN.
_TRACE = 1e-290
_DEEP = 1e-250  # below this a state is held as a logarithm, well before it would underflow
# Loosens the tolerance as that logarithm grows, since it is itself rounded.
_DEPTH_TOLERANCE = 1e-5
SMALLEST = 1e-300  # is reported for any positive state that is smaller


class Position(NamedTuple):
    """The state is `base * exp(depth)`. The depth is zero unless the state would underflow."""

    base: Vector
    depth: Vector

    @classmethod
    def of(cls, state: Vector) -> "Position":
        return cls(list(state), [jnp.zeros_like(u) for u in state])

    def state(self) -> Vector:
        return [
            jnp.where(depth == 0, base, jnp.maximum(base * jnp.exp(depth), SMALLEST))
            for base, depth in zip(self.base, self.depth, strict=True)
        ]


def drained(system: System, state: Vector, parameters: Vector) -> list[Condition]:
    """Which states would go on falling at zero, as a stock does under a fixed quota."""
    inside = _inside(system, state)
    return [
        system.field([*inside[:i], jnp.asarray(_TRACE), *inside[i + 1 :]], parameters)[i]
        < -VANISHING_RATE
        if lower == 0
        else jnp.asarray(False)
        for i, (lower, _) in enumerate(system.bounds)
    ]


class LogCoordinates:
    """Coordinates with their origin at a position. `instant` is a time too short to resolve."""

    def __init__(
        self,
        system: System,
        position: Position,
        parameters: Vector,
        drained: Sequence[Condition],
        instant: Scalar,
        resolution: Resolution,
    ) -> None:
        self._system, self._position, self._parameters = system, position, parameters
        self.start = [
            base * jnp.exp(depth) if lower == 0 else base
            for base, depth, (lower, _) in zip(*position, system.bounds, strict=True)
        ]
        self._rates = field_for_step(system, _inside(system, self.start), parameters, resolution)
        seen, self.speed = self._field(self.start)
        self.logarithmic = [
            (position.base[i] > 0) & (seen[i] > instant * abs(self.speed[i])) & ~drained[i]
            if lower == 0
            else np.False_
            for i, (lower, _) in enumerate(system.bounds)
        ]
        lower, upper = zip(*system.bounds, strict=True)
        self._low = list(map(_is_on, lower, position.base))
        self._high = list(map(_is_on, upper, position.base))
        self.slope = self._transformed(seen, self.speed)

    def rates(self, move: Vector) -> Vector:
        return self._transformed(*self._field(self.state(move)))

    def state(self, move: Vector) -> Vector:
        return [
            choose(log, base * jnp.exp(depth + step), start + step)
            for base, depth, start, step, log in zip(
                *self._position, self.start, move, self.logarithmic, strict=True
            )
        ]

    def position(self, move: Vector) -> Position:
        base, depth = [], []
        for i, u in enumerate(_clipped(self._system, self.state(move))):
            u = choose(self._low[i], jnp.where(abs(u) < _DEEP, _zeroed(u), u), u)
            deep = choose(self.logarithmic[i], u < _DEEP, np.False_)
            base.append(choose(deep, self._position.base[i], u))
            depth.append(choose(deep, self._position.depth[i] + move[i], jnp.zeros(())))
        return Position(base, depth)

    def tolerances(self, move: Vector, rtol: Scalar, atol: Vector) -> Vector:
        """A logarithm far below the range of floating point is itself held to a relative error."""
        return [
            choose(
                log,
                rtol * (1 - _DEPTH_TOLERANCE * depth),
                floor + rtol * jnp.maximum(abs(start), abs(start + step)),
            )
            for start, depth, log, step, floor in zip(
                self.start, self._position.depth, self.logarithmic, move, atol, strict=True
            )
        ]

    def pressures(self) -> Vector:
        """How fast each state would leave its bounds if it were not held there."""
        return [
            choose(low, -speed - VANISHING_RATE, choose(high, speed, 0.0))
            for speed, low, high in zip(self.speed, self._low, self._high, strict=True)
        ]

    def rounding_only(self) -> list[Scalar]:
        """The states whose rates are mere rounding, if all others are on their way to zero."""
        point = Point(_inside(self._system, self.start), self._parameters, (), ())
        rates, roundings = residual(self._system, point)
        quiet = [abs(rate) <= rounding for rate, rounding in zip(rates, roundings, strict=True)]
        gone = [
            (u < _DEEP) & (u >= 0) & (x <= 0) for u, x in zip(self.start, self.slope, strict=True)
        ]
        at_rest = every(a | b for a, b in zip(quiet, gone, strict=True))
        return [at_rest & a & ~b for a, b in zip(quiet, gone, strict=True)]

    def _field(self, state: Vector) -> tuple[Vector, Vector]:
        seen = _inside(self._system, state)
        return seen, self._rates(seen)

    def _transformed(self, seen: Vector, speed: Vector) -> Vector:
        rates = []
        for i, (rate, low, high) in enumerate(zip(speed, self._low, self._high, strict=True)):
            if low is not np.False_:
                # The trace must not seed an absent state, whose rate of invasion is still a slope.
                absent = jnp.where(self.speed[i] > -VANISHING_RATE, 1.0, 0.0)
                least = jnp.where(low, VANISHING_RATE, -jnp.inf)
                rate = jnp.where(rate < least, absent * _zeroed(rate), rate)
            if high is not np.False_:
                rate = jnp.where(high & (rate > 0), 0.0, rate)
            log = self.logarithmic[i]
            rates.append(rate if log is np.False_ else quotient(rate, jnp.where(log, seen[i], 1.0)))
        return rates


def _zeroed(value: Scalar) -> Scalar:
    """Zero, with the derivative of `value`."""
    return value - jax.lax.stop_gradient(value)


def _is_on(bound: float, state: Scalar) -> Condition:
    return state == bound if math.isfinite(bound) else np.False_


def _inside(system: System, state: Vector) -> Vector:
    pairs = zip(_clipped(system, state), system.bounds, strict=True)
    return [u + _TRACE if lower == 0 else u for u, (lower, _) in pairs]


def _clipped(system: System, state: Vector) -> Vector:
    """Unlike `jnp.clip`, this has slope 1 on a bound."""
    clipped = []
    for u, (lower, upper) in zip(state, system.bounds, strict=True):
        u = jnp.where(u < lower, lower, u) if math.isfinite(lower) else u
        clipped.append(jnp.where(u > upper, upper, u) if math.isfinite(upper) else u)
    return clipped
