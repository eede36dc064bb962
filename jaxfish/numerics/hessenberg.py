"""The characteristic polynomials of large matrices, held as arrays of (n, n, lanes).

A matrix is balanced, reduced to Hessenberg form by Householder's reflections, and expanded by the
recurrence on its leading minors (Wilkinson 1965). Each is a loop over whole arrays, so the time to
compile hardly grows with n.
"""

import jax
import jax.numpy as jnp

from jaxfish.programs.lanes import apart
from jaxfish.programs.scalars import total

_SWEEPS = 6  # each halves the logarithm of a state's imbalance, and only its order matters


def balancing(matrix: jax.Array) -> jax.Array:
    """Units of the states, as (n, lanes), in which each row is about as large as its column."""
    sizes = abs(matrix) * (1 - jnp.eye(len(matrix))[..., None])

    def sweep(_: int, units: jax.Array) -> jax.Array:
        ratio = _times(sizes, units) / _sum_of_rows(sizes, 1 / units)
        return jnp.where((ratio > 0) & (ratio < jnp.inf), jnp.sqrt(units * jnp.sqrt(ratio)), units)

    return jax.lax.fori_loop(0, _SWEEPS, sweep, jnp.ones_like(matrix[0]))


def characteristic_polynomial(matrix: jax.Array, fuse: bool) -> jax.Array:
    """The coefficients of det(s I - matrix) after the leading one, as (n, lanes)."""
    n, matrix = len(matrix), _hessenberg(matrix, fuse)
    place = jnp.arange(n + 1)[:, None]

    def grow(k: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """`minors[m]` is the polynomial of the leading block of order m, by rising powers."""
        minors, last, chain = carry
        minors = minors.at[k].set(last)
        # The products of the subdiagonal, from each row down to this one.
        chain = jnp.where(place[:n] == k, 1.0, chain * matrix[k, jnp.maximum(k - 1, 0)])
        raised = jnp.concatenate([jnp.zeros_like(last[:1]), last[:-1]])
        weights = apart(jnp.multiply, fuse)(chain, matrix[:, k])
        return minors, raised - apart(_sum_of_rows, fuse)(minors, weights), chain

    minors = jnp.zeros((n, n + 1, matrix.shape[-1]))
    first = (minors, minors[0] + (place == 0), jnp.zeros_like(matrix[0]))
    return jax.lax.fori_loop(0, n, grow, first)[1][n - 1 :: -1]


def _hessenberg(matrix: jax.Array, fuse: bool) -> jax.Array:
    """A similar matrix, in which what lies below the subdiagonal is only rounding."""

    def reflect(k: jax.Array, matrix: jax.Array) -> jax.Array:
        normal = apart(_normal, fuse)(matrix[:, k], k + 1)
        left, right = (apart(times, fuse)(matrix, normal) for times in (_sum_of_rows, _times))
        right = apart(lambda x, v: x - v * total(v * x), fuse)(right, normal)
        return matrix - normal[:, None] * left - right[:, None] * normal

    return jax.lax.fori_loop(0, len(matrix) - 2, reflect, matrix)


def _normal(column: jax.Array, head: jax.Array) -> jax.Array:
    """The v for which I - v v' clears a column below its entry number `head`."""
    place, first = jnp.arange(len(column))[:, None], column[head]
    column = jnp.where(place >= head, column, 0.0)
    length = jnp.sqrt(total(column * column))
    normal = column + jnp.where(place == head, jnp.where(first < 0, -length, length), 0.0)
    return normal / jnp.sqrt(jnp.where(length > 0, length * (length + abs(first)), 1.0))


def _times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """Written out, since XLA does not vectorise a sum over a leading axis on a CPU."""
    return total(matrix[:, j] * x for j, x in enumerate(vector))


def _sum_of_rows(matrix: jax.Array, weights: jax.Array) -> jax.Array:
    return total(row * weight for row, weight in zip(matrix, weights, strict=True))
