"""Vectors and matrices as nests of scalars."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

Scalar = jax.Array
Vector = Sequence[Scalar]
Matrix = Sequence[Vector]
Condition = jax.Array | np.bool_  # a NumPy one is known when the code is traced
Field = Callable[[Vector, Vector], Vector]
_Flag = TypeVar("_Flag", bound=Condition)
_Function = TypeVar("_Function", bound=Callable[..., Any])
_T = TypeVar("_T")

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
    return _combined(operator.or_, jax.lax.bitwise_or, conditions)


def every(conditions: Iterable[_Flag]) -> _Flag:
    return _combined(operator.and_, jax.lax.bitwise_and, conditions)


def total(terms: Iterable[Scalar]) -> Scalar:
    """A sum with no leading zero, which the compiler would have to keep."""
    return _combined(operator.add, jax.lax.add, terms)


def product(factors: Iterable[Scalar]) -> Scalar:
    return _combined(operator.mul, jax.lax.mul, factors)


def _combined(general: Callable[..., Any], direct: Callable[..., Any], items: Iterable[_T]) -> _T:
    """An operator takes four times as long to trace as its primitive, which needs equal types."""

    def combine(left: Any, right: Any) -> Any:
        are_traced = isinstance(left, jax.core.Tracer) and isinstance(right, jax.core.Tracer)
        are_alike = are_traced and (left.dtype, left.shape) == (right.dtype, right.shape)
        return (direct if are_alike else general)(left, right)

    return reduce(combine, items)


def traced_once(function: _Function) -> _Function:
    """Like `jax.jit` with a static first argument, but what is known while tracing stays so.

    Those are the conditions and the zeros of NumPy, among the arguments and in the result.
    """

    @partial(jax.jit, static_argnums=0)
    @wraps(function)
    def jitted(static: Any, *arguments: Any) -> Any:
        return _hidden(function(static, *_revealed(arguments)))

    @wraps(function)
    def call(static: Any, *arguments: Any) -> Any:
        return _revealed(jitted(static, *_hidden(arguments)))

    return cast(_Function, call)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Known:
    value: np.generic
    dtype: np.dtype  # since zero equals false


def _hidden(tree: Any) -> Any:
    return jax.tree.map(
        lambda x: _Known(x, x.dtype) if isinstance(x, np.bool_) or is_zero(x) else x, tree
    )


def _revealed(tree: Any) -> Any:
    return jax.tree.map(
        lambda x: x.value if isinstance(x, _Known) else x,
        tree,
        is_leaf=lambda x: isinstance(x, _Known),
    )


def logarithm(x: Scalar) -> Scalar:
    """NaN unless x is positive and finite."""
    return jnp.where((x > 0) & (x < jnp.inf), jnp.log(x), jnp.nan)
