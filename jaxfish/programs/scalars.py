"""Vectors and matrices as nests of scalars."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

Scalar = jax.Array
Vector = Sequence[Scalar]
Matrix = Sequence[Vector]
Condition = jax.Array | np.bool_  # a NumPy one is known when the code is traced
Field = Callable[[Vector, Vector], Vector]
_Flag = TypeVar("_Flag", bound=Condition)

EPS = float(np.finfo(np.float64).eps)
# Unrolled code grows with the cube of the size; past this it compiles for too long.
MAX_UNROLLED = 6


def is_single(x: object) -> bool:
    return bool(getattr(x, "dtype", None) == np.float32)


def epsilon(x: object) -> float:
    """That of the precision in which x is computed."""
    return float(np.finfo(np.float32).eps) if is_single(x) else EPS


def choose(
    condition: Condition, if_true: jax.typing.ArrayLike, if_false: jax.typing.ArrayLike
) -> Scalar:
    """`where`, but at no cost if the condition is known when the code is traced."""
    if isinstance(condition, np.bool_):
        return cast(Scalar, if_true if condition else if_false)
    return jnp.where(condition, if_true, if_false)


def is_zero(x: object) -> bool:
    """Whether x is known to be zero when the code is traced, as many slopes of a model are."""
    return isinstance(x, np.floating) and bool(x == 0)


def some(conditions: Iterable[_Flag]) -> _Flag:
    return reduce(operator.or_, conditions)


def every(conditions: Iterable[_Flag]) -> _Flag:
    return reduce(operator.and_, conditions)


def total(terms: Iterable[Scalar]) -> Scalar:
    """A sum with no leading zero, which the compiler would have to keep."""
    return reduce(operator.add, terms)


def product(factors: Iterable[Scalar]) -> Scalar:
    return reduce(operator.mul, factors)


def logarithm(x: Scalar) -> Scalar:
    """NaN unless x is positive and finite."""
    return jnp.where((x > 0) & (x < jnp.inf), jnp.log(x), jnp.nan)
