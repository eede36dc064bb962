"""Array code that NumPy runs at once, or that JAX traces to compile.

A little work is done long before it could have been compiled, and much work repays compiling. The
functions here are those that the two libraries do best in different ways. Arrays have their small
axes first, and their long ones last.
"""

from collections.abc import Callable
from functools import reduce
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.eigenvalues import characteristic_coefficients
from jaxfish.numerics.polynomial import approximate_roots

Either: TypeAlias = Any  # an array of NumPy or of JAX, as the arguments were
_State = TypeVar("_State")

_LARGEST_ELIMINATED = 12  # past this order LAPACK is quicker than NumPy's passes over the batch


def namespace(array: Either) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


def rolled(array: Either, shift: int, axis: int) -> Either:
    """As `roll`, whose checks take NumPy longer than the copying."""
    before = (slice(None),) * axis
    parts = array[*before, -shift:], array[*before, :-shift]
    return namespace(array).concatenate(parts, axis=axis)


def summed(array: Either) -> Either:
    return array.sum(axis=0)


def largest(array: Either) -> Either:
    return array.max(axis=0)


def combined(weights: np.ndarray, array: Either) -> Either:
    """A constant matrix times the first axis."""
    return (weights @ array.reshape(len(array), -1)).reshape(len(weights), *array.shape[1:])


def multiplied(first: Either, second: Either) -> Either:
    """The products of matrices that are the first two axes."""
    return namespace(first).einsum("ij...,jk...->ik...", first, second)


def eliminated(rows: Either, count: int, pivoting: bool) -> Either:
    """What Gauss-Jordan elimination of the first `count` columns leaves of the others."""
    for k in range(count):
        top, rows = _exchanged(rows, k) if pivoting and k + 1 < len(rows) else (rows[k], rows)
        rows = _cleared(rows, k, (top[1:] / top[0]))
    return rows


def _exchanged(rows: Either, k: int) -> tuple[Either, Either]:
    """The row from k on with the largest first entry, and the rows with row k in its place."""
    top, later = rows[k], []
    for row in rows[k + 1 :]:
        is_larger = abs(row[0]) > abs(top[0])
        top, other = (namespace(rows).where(is_larger, *pair) for pair in ((row, top), (top, row)))
        later.append(other[None])
    return top, namespace(rows).concatenate([rows[: k + 1], *later])


def _cleared(rows: Either, k: int, top: Either) -> Either:
    """Without the first column, which `top` clears as the new row k."""
    if isinstance(rows, np.ndarray):  # in place, since new arrays would cost more than the sums
        rest = rows[:, :1] * top
        np.subtract(rows[:, 1:], rest, out=rest)
        rest[k] = top
        return rest
    is_top = (np.arange(len(rows)) == k).reshape(-1, *[1] * top.ndim)
    return jnp.where(is_top, top, rows[:, 1:] - rows[:, :1] * top)


def solved(matrix: Either, right: Either, pivoting: bool) -> Either:
    """The first two axes are a system and its right-hand sides. A singular one is not finite."""
    if isinstance(matrix, np.ndarray) and len(matrix) > _LARGEST_ELIMINATED:
        try:
            last = (np.moveaxis(x, (0, 1), (-2, -1)) for x in (matrix, right))
            return np.moveaxis(np.linalg.solve(*last), (-2, -1), (0, 1))
        except np.linalg.LinAlgError:  # which would not say for which of the batch
            pass
    return eliminated(namespace(matrix).concatenate([matrix, right], axis=1), len(matrix), pivoting)


def growth_rate(matrix: Either) -> Either:
    """Roughly, the largest real part of an eigenvalue of the first two axes."""
    matrix = namespace(matrix).nan_to_num(matrix, posinf=0, neginf=0)
    if isinstance(matrix, np.ndarray):
        return np.linalg.eigvals(np.moveaxis(matrix, (0, 1), (-2, -1))).real.max(axis=-1)
    coefficients = characteristic_coefficients([list(row) for row in matrix])
    return reduce(jnp.fmax, [root.re for root in approximate_roots(coefficients)])


def running_minimum(array: Either) -> Either:
    return np.minimum.accumulate(array) if isinstance(array, np.ndarray) else jax.lax.cummin(array)


def ranks(edges: Either, values: Either) -> Either:
    """For each lane, which is the second axis, how many of its edges each value has reached."""
    if isinstance(edges, np.ndarray):
        pairs = zip(edges.T, values.T, strict=True)
        return np.array([own.searchsorted(x, "right") for own, x in pairs]).T
    return jnp.sum(edges[:, None] <= values, axis=0, dtype=jnp.int32)


def repeated(
    goes_on: Callable[[_State], Any], step: Callable[[_State], _State], state: _State
) -> _State:
    """A `while` loop. JAX compiles its body once."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state)):
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state
