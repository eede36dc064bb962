"""The characteristic polynomial of a matrix that is too large to unroll.

A matrix is balanced, reduced to Hessenberg form by Householder's reflections, and expanded by the
recurrence on its leading minors (Wilkinson 1965). Each is a loop over whole arrays, so the time to
compile hardly grows with n.
"""

import jax
import jax.numpy as jnp

_SWEEPS = 6  # each halves the logarithm of a state's imbalance, and only its order matters


def balancing(matrix: jax.Array) -> jax.Array:
    """Units of the states in which each row is about as large as its column."""
    sizes = jnp.where(jnp.eye(len(matrix), dtype=bool), 0, abs(matrix))

    def sweep(_: int, units: jax.Array) -> jax.Array:
        ratio = (sizes @ units) / (1 / units @ sizes)
        return jnp.where((ratio > 0) & (ratio < jnp.inf), jnp.sqrt(units * jnp.sqrt(ratio)), units)

    return jax.lax.fori_loop(0, _SWEEPS, sweep, jnp.ones(len(matrix)))


def characteristic_polynomial(matrix: jax.Array) -> jax.Array:
    """The coefficients of det(s I - matrix) after the leading one."""
    n, matrix = len(matrix), _hessenberg(matrix)

    def grow(k: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """`minors[m]` is the polynomial of the leading block of order m, by rising powers."""
        minors, last, chain = carry
        minors = minors.at[k].set(last)
        # The products of the subdiagonal, from each row down to this one.
        chain = jnp.where(jnp.arange(n) == k, 1.0, chain * matrix[k, jnp.maximum(k - 1, 0)])
        return minors, jnp.pad(last[:-1], (1, 0)) - (chain * matrix[:, k]) @ minors, chain

    first = jnp.zeros((n, n + 1)), jnp.eye(1, n + 1)[0], jnp.zeros(n)
    return jax.lax.fori_loop(0, n, grow, first)[1][n - 1 :: -1]


def _hessenberg(matrix: jax.Array) -> jax.Array:
    """A similar matrix, in which what lies below the subdiagonal is only rounding."""

    def reflect(k: jax.Array, matrix: jax.Array) -> jax.Array:
        normal = _normal(matrix[:, k], matrix[k + 1, k], k + 1)
        left, right = normal @ matrix, matrix @ normal
        right -= normal * (normal @ right)
        return matrix - normal[:, None] * left - right[:, None] * normal

    return jax.lax.fori_loop(0, len(matrix) - 2, reflect, matrix)


def _normal(column: jax.Array, first: jax.Array, head: jax.Array) -> jax.Array:
    """The v for which I - v v' clears a column below `first`, which is its entry number `head`."""
    place = jnp.arange(len(column))
    column = jnp.where(place >= head, column, 0.0)
    length = jnp.sqrt(column @ column)
    normal = column + jnp.where(place == head, jnp.where(first < 0, -length, length), 0.0)
    return normal * jax.lax.rsqrt(jnp.where(length > 0, length * (length + abs(first)), 1.0))
