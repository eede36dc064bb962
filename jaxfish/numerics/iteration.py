"""Iterating a map u -> F(u, t), with a tangent that its derivative carries (Kuznetsov 2004)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.programs.lanes import lanewise
from jaxfish.programs.scalars import Field, Scalar, Vector

_WHOLE = 1e-9  # a time so near a whole number of steps is that number


class Iteration(NamedTuple):
    """A `Scheme`. Its arguments are the states, the parameters, and the first and the last time.

    `field` reads the states and then the time. It gives the next states, and terms that are summed.
    """

    field: Field
    floors: tuple[float, ...]
    results: int

    def with_tangent(self, values: Vector, direction: Vector, fuse: bool) -> tuple[Vector, Vector]:
        n, sums = len(self.floors), [jnp.zeros_like(values[0])] * (self.results - len(self.floors))
        first, last = (jnp.floor(x + _WHOLE) for x in values[-2:])
        advance: Callable[..., Any] = lanewise(self._step, fuse)
        step = partial(advance, last, list(values[n:-2]), list(direction[n:-2]))
        start = first, [*values[:n], *sums], [*direction[:n], *sums]
        return jax.lax.while_loop(lambda x: jnp.any(x[0] < last), step, start)[1:]

    def _step(self, last: Scalar, parameters: Vector, push: Vector, now: Any) -> Any:
        n, (time, state, tangent) = len(self.floors), now

        def following(state: Vector, parameters: Vector) -> Vector:
            values = self.field([*state[:n], time], parameters)
            return [*values[:n], *map(jnp.add, state[n:], values[n:])]

        after = time + 1, *jax.jvp(following, (state, parameters), (tangent, push))
        return jax.tree.map(partial(jnp.where, time < last), after, now)
