"""The characteristic matrix of a linearisation, for every kind of model.

It is m s I - A - sum b_k e_k' exp(-s d_k), and is singular where exp(s t) is a solution (Hale and
Verduyn Lunel 1993). An ODE has no terms. A map is the equation 0 = F(u(t - T)) - u(t), with m = 0.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import PerLane


class Linearised(NamedTuple):
    """Each is a nest of scalars, or an array with any lanes on its last axis."""

    now: PerLane  # A, as (states, states)
    past: PerLane  # the b_k, as (states, terms)
    lags: PerLane  # the d_k


class Terms(NamedTuple):
    """What is compiled: the state that each term reads, and the first term with the same lag."""

    states: tuple[int, ...] = ()
    groups: tuple[int, ...] = ()
    inertia: float = 1.0  # m

    def spread(self, columns: PerLane, xp: ModuleType = np) -> PerLane:
        """From a column for each term to one for each state."""
        return xp.einsum("ik...,kj->ij...", columns, np.eye(len(columns))[list(self.states)])

    def matrices(
        self, linear: Linearised, s: PerLane, xp: ModuleType = np
    ) -> tuple[PerLane, PerLane]:
        """The characteristic matrix, and its derivative in s."""
        n, decayed = len(linear.now), linear.past * xp.exp(-s * linear.lags)
        identity = self.inertia * np.eye(n).reshape(n, n, *[1] * (linear.now.ndim - 2))
        return (
            s * identity - linear.now - self.spread(decayed, xp),
            identity + self.spread(decayed * linear.lags, xp),
        )

    def on_imaginary_axis(self, linear: Linearised, frequency: jax.Array) -> jax.Array:
        """The real and the imaginary part of the characteristic matrix."""
        turns = (linear.past * f(frequency * linear.lags) for f in (jnp.cos, jnp.sin))
        even, odd = (self.spread(x, jnp) for x in turns)
        return jnp.stack([-linear.now - even, frequency * self.inertia * np.eye(len(odd)) + odd])

    def with_past(self, vector: np.ndarray, s: PerLane, lags: np.ndarray) -> np.ndarray:
        """The states and then the terms, along the solution `vector` exp(s t)."""
        if not self.states:
            return vector
        return np.concatenate([vector, vector[list(self.states)] * np.exp(-s * lags)])

    def nearby_root(self, linear: Linearised, s: jax.Array) -> jax.Array:
        """One step of Newton's method. From a root, its derivative is that of the root."""
        matrix, slope = self.matrices(linear, s, jnp)
        left, _, right = jnp.linalg.svd(jax.lax.stop_gradient(matrix))
        p, q = left[:, -1].conj(), right[-1].conj()
        return s - (p @ matrix @ q) / (p @ slope @ q)
