"""A trajectory and its tangent in one direction, by a solver of diffrax.

The variational equation is solved beside the state (Hairer et al. 1993), so the solver controls its
error too. Differentiating the solver's steps would not: at an equilibrium they grow without limit.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.diffrax_choice import Method
from jaxfish.numerics.ode.diffrax_solve import solve
from jaxfish.programs.scalars import Scalar, Vector


def with_tangent(
    system: System,
    method: Method,
    restart: bool,
    inputs: Vector,
    stops: jax.Array,
    periods: jax.Array,
    rtol: Scalar,
    atol: Vector,
    direction: Mapping[int, jax.Array],
) -> tuple[jax.Array, jax.Array]:
    """Both as (stops, states). With `restart`, the tangent begins anew at each stop.

    `direction` has the change of some inputs, by their places. If it is empty, no tangent is solved
    for.
    """
    n, floor = len(system.bounds), jnp.stack(atol)
    unit = jnp.stack([direction.get(i, jnp.zeros(())) for i in range(n)])
    copies = 2 if direction else 1
    bounds = [*system.bounds, *[(-np.inf, np.inf)] * n][: copies * n]

    def leg(
        last: tuple[Scalar, jax.Array], target: tuple[Scalar, Scalar]
    ) -> tuple[tuple[Scalar, jax.Array], tuple[jax.Array, jax.Array]]:
        (start, both), (stop, period), length = last, target, jnp.ones(())
        if restart:  # as long as the state that it moves, so that one tolerance suits both
            size = jnp.maximum(abs(both[:n]), floor / rtol)
            length = jnp.prod(jnp.where(unit == 0, 1.0, size))
            both = both.at[n:].set(unit * length)
        now = {k: x[period] if x.ndim else x for k, x in enumerate(inputs) if k >= n}
        moving = {k: x[period] if x.ndim else x for k, x in direction.items() if k >= n}

        def rates(u: jax.Array, changed: dict[int, jax.Array]) -> jax.Array:
            return jnp.stack(system.field(list(u), list((now | changed).values())))

        def field(y: jax.Array) -> jax.Array:
            if not direction:
                return rates(y, {})
            return jnp.concatenate(
                jax.jvp(rates, (y[:n], {k: now[k] for k in moving}), (y[n:], moving))
            )

        tolerance = jnp.tile(floor, copies)
        both = solve(method, field, bounds, both, start, stop[None], rtol, tolerance).states[0]
        return (stop, both), (both[:n], both[-n:] / length)

    first = jnp.concatenate([jnp.stack(inputs[:n]), unit])[: copies * n]
    return jax.lax.scan(leg, (jnp.zeros(()), first), (stops, periods))[1]
