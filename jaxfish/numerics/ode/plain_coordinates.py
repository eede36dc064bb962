"""The coordinates of a calm step, in which each state simply moves by addition.

A step that moves every state by a small share of its distance from the bounds needs none of the
logarithms and guards of `log_coordinates.py`, and takes a quarter of their arithmetic. Most steps
of a trajectory that settles are such.
"""

import math
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.log_coordinates import Position
from jaxfish.programs.derivatives import with_quotients
from jaxfish.programs.scalars import Condition, Scalar, Vector, every

# Times the fifth root of the tolerance. Tsit5 follows an exponential in steps of over twice this,
# so a steady decay soon outgrows these coordinates, for logarithms in which it is exact.
_CALM, _MOST_CALM = 1.5, 0.1
_SMALLEST = 1e-200  # a state that is nearer to its bound is left to the logarithms


class PlainCoordinates:
    """With the attributes of `LogCoordinates`."""

    def __init__(
        self, system: System, position: Position, parameters: Vector, drained: Sequence[Condition]
    ) -> None:
        self._system, self._parameters, self._drained = system, parameters, drained
        self.start, self._depth = position
        self.slope = self.speed = with_quotients(system.rates, [*self.start, *parameters])
        self.logarithmic = [np.False_] * len(self.start)
        self._room = {
            i: reduce(jnp.minimum, [abs(u - end) for end in ends if math.isfinite(end)])
            for i, (u, ends) in enumerate(zip(self.start, system.bounds, strict=True))
            if any(map(math.isfinite, ends))
        }

    def is_calm(self, h: Scalar, rtol: Scalar) -> Scalar:
        share = jnp.minimum(_CALM * rtol**0.2, _MOST_CALM)
        calm = (
            (h * abs(self.speed[i]) + _SMALLEST < share * room) & (self._depth[i] == 0)
            for i, room in self._room.items()
        )
        return every([jnp.asarray(True), *calm])

    def rates(self, move: Vector) -> Vector:
        return with_quotients(self._system.rates, [*self.position(move).base, *self._parameters])

    def position(self, move: Vector) -> Position:
        return Position.of([u + step for u, step in zip(self.start, move, strict=True)])

    def tolerances(self, move: Vector, rtol: Scalar, atol: Vector) -> Vector:
        """A stock is held to `rtol` alone. A step that proves far from calm is allowed no error."""
        allowed = []
        for i, (u, step, floor) in enumerate(zip(self.start, move, atol, strict=True)):
            is_stock = self._system.bounds[i][0] == 0
            own = rtol * jnp.maximum(abs(u), abs(u + step))
            own += jnp.where(self._drained[i], floor, 0.0) if is_stock else floor
            allowed.append(own * (2 * abs(step) < self._room[i]) if i in self._room else own)
        return allowed

    def pressures(self) -> Vector:
        return []
