"""Vectors and matrices as nests of scalars."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import jax
import numpy as np

Scalar = jax.Array
Vector = Sequence[Scalar]
Matrix = Sequence[Vector]
Field = Callable[[Vector, Vector], Vector]

EPS = float(np.finfo(np.float64).eps)
# Unrolled code grows with the cube of the size; past this it compiles for too long.
MAX_UNROLLED = 6


def every(conditions: Iterable[Scalar]) -> Scalar:
    return reduce(operator.and_, conditions)


def total(terms: Iterable[Scalar]) -> Scalar:
    """A sum with no leading zero, which the compiler would have to keep."""
    return reduce(operator.add, terms)


def product(factors: Iterable[Scalar]) -> Scalar:
    return reduce(operator.mul, factors)
