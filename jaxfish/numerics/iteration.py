"""Iterating a map u -> F(u, t), with a tangent that its derivative carries (Kuznetsov 2004)."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.programs.scalars import Field, Vector

_WHOLE = 1e-9  # a time so near a whole number of steps is that number


class Iteration(NamedTuple):
    """A `Scheme`. Its arguments are the states, the parameters, and the first and the last time.

    `field` reads the states and then the time. It gives the next states, and terms that are summed.
    """

    field: Field
    floors: tuple[float, ...]
    results: int

    def with_tangent(self, values: Vector, direction: Vector) -> tuple[Vector, Vector]:
        n, sums = len(self.floors), [jnp.zeros_like(values[0])] * (self.results - len(self.floors))
        first, last = (jnp.floor(x + _WHOLE) for x in values[-2:])
        step = partial(self._step, list(values[n:-2]), list(direction[n:-2]))
        start = first, [*values[:n], *sums], [*direction[:n], *sums]
        return jax.lax.while_loop(lambda x: x[0] < last, step, start)[1:]

    def _step(self, parameters: Vector, push: Vector, now: Any) -> Any:
        n, (time, state, tangent) = len(self.floors), now

        def following(state: Vector, parameters: Vector) -> Vector:
            values = self.field([*state[:n], time], parameters)
            return [*values[:n], *map(jnp.add, state[n:], values[n:])]

        return time + 1, *jax.jvp(following, (state, parameters), (tangent, push))
