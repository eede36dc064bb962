"""The functions and operators that an expression may use."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

_STAND_IN_FOR_ZERO = 2.23e-15  # XPPAUT's


class Call(NamedTuple):
    function: Callable[..., Any] | str  # a name is that of one of the model's own functions
    arity: int


def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    # A whole exponent is multiplied out: that is faster, and smooth at zero.
    whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64
    return base ** (int(exponent) if whole else exponent)


def _truth(test: Callable[..., Any], arity: int = 2) -> Call:
    return Call(lambda *values: jnp.where(test(*values), 1.0, 0.0), arity)


_FROM_NUMPY = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "abs", "sign", "floor"),
    *("ceil", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
FUNCTIONS = {name: Call(getattr(jnp, name), 1) for name in _FROM_NUMPY} | {
    "ln": Call(jnp.log, 1),
    "erf": Call(jax.lax.erf, 1),
    "erfc": Call(jax.lax.erfc, 1),
    "lgamma": Call(jax.lax.lgamma, 1),
    "heav": _truth(lambda x: x >= 0, 1),
    "nonzero": Call(lambda x: jnp.where(abs(x) <= 0, _STAND_IN_FOR_ZERO, x), 1),
    "min": Call(jnp.minimum, 2),
    "max": Call(jnp.maximum, 2),
    "atan2": Call(jnp.atan2, 2),
    "pow": Call(_power, 2),
    "mod": Call(lambda x, y: x - y * jnp.floor(x / y), 2),
    "not": _truth(jnp.logical_not, 1),
    "and": _truth(jnp.logical_and),
    "or": _truth(jnp.logical_or),
    "if": Call(lambda test, yes, no: jnp.where(test != 0, yes, no), 3),
}
NEGATION = Call(operator.neg, 1)
ARITHMETIC = {
    "+": Call(operator.add, 2),
    "-": Call(operator.sub, 2),
    "*": Call(operator.mul, 2),
    "/": Call(operator.truediv, 2),
    "^": Call(_power, 2),
}
COMPARISONS = {
    "<": _truth(operator.lt),
    "<=": _truth(operator.le),
    ">": _truth(operator.gt),
    ">=": _truth(operator.ge),
    "==": _truth(operator.eq),
    "!=": _truth(operator.ne),
}
