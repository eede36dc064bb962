"""Linear solves: unrolled for small or sparse systems, and by loops over arrays for others.

The method is Gaussian elimination with scaled partial pivoting (Higham 2002), which also carries a
bound on the error of the right-hand side through to the solution.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.programs.scalars import (
    MAX_UNROLLED,
    Condition,
    Matrix,
    Scalar,
    Vector,
    choose,
    is_zero,
    product,
)

# Entries updated, of which a full matrix of order n has n^3 / 3. More would compile for too long.
_MOST_UPDATES = 600


class Solution(NamedTuple):
    """For a singular matrix, the unknowns with no pivot are zero, and so is the determinant."""

    value: Vector
    error: Vector  # a bound on the effect of the right-hand side's error
    determinant: Scalar


def solve_free(
    matrix: Matrix, shift: Vector, fixed: Sequence[Condition], right: Vector, right_error: Vector
) -> Solution:
    """Solve (matrix - diag(shift)) x = right for the unknowns that are not `fixed` at zero."""
    kept = [i for i, held in enumerate(fixed) if held is not np.True_]
    sides = [[choose(fixed[i], 0.0, vector[i]) for i in kept] for vector in (right, right_error)]
    pattern = [{k for k, j in enumerate(kept) if i == j or not is_zero(matrix[i][j])} for i in kept]
    order = elimination_order(pattern)

    def entry(i: int, j: int) -> Scalar:
        if i == j:
            return choose(fixed[i], 1.0, matrix[i][i] - shift[i])
        return choose(fixed[i] | fixed[j], 0.0, matrix[i][j])

    if not kept:
        solution = Solution([], [], jnp.ones(()))
    elif order is None:
        solution = _solve_dense(
            _array([matrix[i][j] for i in kept for j in kept]).reshape(len(kept), -1),
            _array([shift[i] for i in kept]),
            _array([fixed[i] for i in kept]),
            *map(_array, sides),
        )
    else:
        rows = [{k: entry(i, kept[k]) for k in own} for i, own in zip(kept, pattern, strict=True)]
        solution = _solve_unrolled(rows, order, *sides)

    def scattered(vector: Vector) -> Vector:
        return [vector[kept.index(i)] if i in kept else jnp.zeros(()) for i in range(len(fixed))]

    return Solution(scattered(solution.value), scattered(solution.error), solution.determinant)


def unpivoted_solver(matrix: Matrix) -> Callable[[Vector], Vector]:
    """Factorise once, to solve for many right-hand sides.

    This is for a caller that can make the diagonal heavier when the answer is poor. With no
    pivoting, an unknown that nothing feeds stays exactly zero.
    """
    n = len(matrix)
    if n > MAX_UNROLLED:
        inverse, _ = _invert(_array([x for row in matrix for x in row]).reshape(n, n))
        return lambda right: list((inverse * _array(right)).sum(axis=1))

    rows = [list(row) for row in matrix]
    for k, top in enumerate(rows):
        top[k] = 1 / top[k]
        for row in rows[k + 1 :]:
            row[k] *= top[k]
            for j in range(k + 1, n):
                row[j] -= row[k] * top[j]

    def solve(right: Vector) -> Vector:
        x = list(right)
        for i in range(n):
            for k in range(i):
                x[i] -= rows[i][k] * x[k]
        for i in reversed(range(n)):
            for j in range(i + 1, n):
                x[i] -= rows[i][j] * x[j]
            x[i] *= rows[i][i]
        return x

    return solve


def _array(scalars: Sequence[jax.typing.ArrayLike]) -> jax.Array:
    return jnp.stack(list(scalars))


def elimination_order(pattern: list[set[int]]) -> list[int] | None:
    """Greedily, the column that updates the fewest entries. None if they are too many to unroll.

    Any row with an entry in that column may become the pivot, so all gain each other's entries.
    """
    rows, order, updates = dict(enumerate(pattern)), [], 0

    def step(k: int) -> tuple[int, list[int], set[int]]:
        others = [i for i, row in rows.items() if k in row and i != k]
        entries = rows[k].union(*(rows[i] for i in others))
        return len(others) * len(entries), others, entries

    while rows:
        order.append(k := min(rows, key=lambda k: step(k)[0]))
        count, others, entries = step(k)
        rows.update(dict.fromkeys(others, entries - {k}))
        del rows[k]
        if (updates := updates + count) > _MOST_UPDATES:
            return None
    return order


def _solve_unrolled(
    matrix: list[dict[int, Scalar]], order: list[int], right: Vector, right_error: Vector
) -> Solution:
    """Gaussian elimination with partial pivoting done by selection, so that no lane branches.

    A row holds only the entries that may differ from zero. Its right-hand side and the error of
    that are two further columns.
    """
    side, bound = len(right), len(right) + 1
    rows = [row | {side: right[i], bound: right_error[i]} for i, row in enumerate(matrix)]
    inverses, odd = {}, jnp.asarray(False)
    for done, k in enumerate(order):
        top, others = rows[k], [rows[i] for i in order[done + 1 :] if k in rows[i]]
        for row in others:
            # Each row is measured by its own error, which makes the choice blind to units.
            swap = (abs(row[k]) * top[bound] > abs(top[k]) * row[bound]) | (top[k] == 0)
            odd ^= swap
            for j in sorted({*top, *row}):
                upper, lower = top.get(j, 0.0), row.get(j, 0.0)
                top[j], row[j] = jnp.where(swap, lower, upper), jnp.where(swap, upper, lower)
        inverses[k] = 1 / jnp.where(top[k] == 0, jnp.inf, top[k])
        for row in others:
            factor = row.pop(k) * inverses[k]
            for j in sorted(top.keys() - {k, bound}):
                row[j] = row.get(j, 0.0) - factor * top[j]
            row[bound] += abs(factor) * top[bound]

    value, error = [row[side] for row in rows], [row[bound] for row in rows]
    for i in reversed(order):
        for j in sorted(rows[i].keys() - {i, side, bound}):
            value[i] -= rows[i][j] * value[j]
            error[i] += abs(rows[i][j]) * error[j]
        value[i] *= inverses[i]
        error[i] *= abs(inverses[i])
    determinant = product(row[k] for k, row in enumerate(rows))
    if len(rows) > MAX_UNROLLED:  # so many pivots may multiply to beyond the range of a float
        determinant = _product_in_range([row[k] for k, row in enumerate(rows)])
    return Solution(value, error, jnp.where(odd, -determinant, determinant))


def _product_in_range(factors: Vector) -> Scalar:
    """It is zero or infinite only if a factor is."""
    largest = float(np.finfo(jnp.result_type(*factors)).max) ** 0.5
    result = factors[0]
    for factor in factors[1:]:
        is_ordinary = (result != 0) & (abs(result) < jnp.inf)
        size = jnp.clip(abs(result), 1 / largest, largest)
        result = factor * jnp.where(is_ordinary, jnp.where(result < 0, -size, size), result)
    return result


def _solve_dense(
    matrix: jax.Array, shift: jax.Array, fixed: jax.Array, right: jax.Array, right_error: jax.Array
) -> Solution:
    held = fixed[:, None] | fixed[None, :]
    inverse, determinant = _invert(
        jnp.where(held, jnp.eye(len(right)), matrix - jnp.diag(shift)),
        jnp.where(right_error > 0, 1 / right_error, 1.0),
    )
    value, error = ((inverse * right).sum(axis=1), (abs(inverse) * right_error).sum(axis=1))
    return Solution(list(value), list(error), determinant)


def _invert(matrix: jax.Array, weight: jax.Array | None = None) -> tuple[jax.Array, Scalar]:
    """The inverse and determinant by Gauss-Jordan, which pivots if the rows are given weights.

    The inverse itself is wanted, since its entries bound the error of a solution.
    """
    n = len(matrix)
    place, pivots = jnp.arange(n), weight is not None
    weight = jnp.ones(n) if weight is None else weight

    def eliminate(k: Scalar, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        rows, sign, log_size = carry
        best = jnp.argmax(jnp.where(place >= k, abs(rows[:, k]), -1)) if pivots else k
        top = rows[best]
        rows, pivot = rows.at[best].set(rows[k]) if pivots else rows, top[k]
        top *= 1 / jnp.where(pivot == 0, jnp.inf, pivot)
        rows = (rows - rows[:, k, None] * top).at[k].set(top)
        return (
            rows,
            sign * jnp.sign(jnp.where(best == k, pivot, -pivot)),
            log_size + jnp.log(abs(pivot)),
        )

    scaled = jnp.hstack([matrix, jnp.eye(n)]) * weight[:, None]
    first = (scaled, jnp.ones(()), -jnp.log(weight).sum())
    rows, sign, log_size = jax.lax.fori_loop(0, n, eliminate, first)
    return rows[:, n:], sign * jnp.exp(jnp.clip(log_size, -600, 600))
