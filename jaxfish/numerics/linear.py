"""Linear solves: unrolled for small systems, dense for large ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve

from jaxfish.numerics.program import cut
from jaxfish.numerics.scalars import MAX_UNROLLED, Matrix, Scalar, Vector, product


class Solution(NamedTuple):
    """For a singular matrix, the unknowns with no pivot are zero, and so is the determinant."""

    value: Vector
    error: Vector  # a bound on the effect of the right-hand side's error
    determinant: Scalar


def solve_free(
    matrix: Matrix, shift: Vector, fixed: Vector, right: Vector, right_error: Vector
) -> Solution:
    """Solve (matrix - diag(shift)) x = right for the unknowns that are not `fixed` at zero."""
    right, right_error = (
        [jnp.where(held, 0.0, value) for held, value in zip(fixed, vector, strict=True)]
        for vector in (right, right_error)
    )
    if len(right) > MAX_UNROLLED:
        held, shifts, *sides = map(jnp.stack, cut([list(fixed), list(shift), right, right_error]))
        shifted = jnp.stack([entry for row in matrix for entry in row]).reshape(len(right), -1)
        shifted = cut(shifted) - jnp.diag(shifts)
        free = ~(held[:, None] | held[None, :])
        return _solve_dense(jnp.where(free, shifted, jnp.eye(len(right))), *sides)
    rows = [
        [
            jnp.where(fixed[i], 1.0, entry - shift[i])
            if i == j
            else jnp.where(fixed[i] | fixed[j], 0.0, entry)
            for j, entry in enumerate(row)
        ]
        for i, row in enumerate(matrix)
    ]
    return _solve_unrolled(rows, right, right_error)


def _solve_unrolled(matrix: Matrix, right: Vector, right_error: Vector) -> Solution:
    """Gaussian elimination with partial pivoting done by selection, so that no lane branches."""
    n = len(right)
    rows = [[*matrix[i], right[i], right_error[i]] for i in range(n)]
    inverses, odd = [], jnp.asarray(False)
    for k, top in enumerate(rows):
        for row in rows[k + 1 :]:
            swap = abs(row[k]) > abs(top[k])
            odd ^= swap
            for j in range(k, n + 2):
                top[j], row[j] = jnp.where(swap, row[j], top[j]), jnp.where(swap, top[j], row[j])
        inverses.append(1 / jnp.where(top[k] == 0, jnp.inf, top[k]))
        for row in rows[k + 1 :]:
            factor = row[k] * inverses[k]
            for j in range(k + 1, n + 1):
                row[j] -= factor * top[j]
            row[n + 1] += abs(factor) * top[n + 1]

    value, error = [row[n] for row in rows], [row[n + 1] for row in rows]
    for i in reversed(range(n)):
        for j in range(i + 1, n):
            value[i] -= rows[i][j] * value[j]
            error[i] += abs(rows[i][j]) * error[j]
        value[i] *= inverses[i]
        error[i] *= abs(inverses[i])
    determinant = product(row[k] for k, row in enumerate(rows))
    return Solution(value, error, jnp.where(odd, -determinant, determinant))


def _solve_dense(matrix: jax.Array, right: jax.Array, right_error: jax.Array) -> Solution:
    n = len(right)
    factors, swaps = lu_factor(matrix)
    pivots = jnp.diagonal(factors)
    guarded = jnp.where(jnp.eye(n, dtype=bool) & (factors == 0), jnp.inf, factors)
    inverse = lu_solve((guarded, swaps), jnp.eye(n))
    sign = jnp.prod(jnp.sign(pivots) * jnp.where(swaps == jnp.arange(n), 1.0, -1.0))
    size = jnp.exp(jnp.clip(jnp.log(abs(pivots)).sum(), -600, 600))
    return Solution(list(inverse @ right), list(abs(inverse) @ right_error), sign * size)
