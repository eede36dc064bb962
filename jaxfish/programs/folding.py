"""What can be known of a scalar operation before it runs.

A constant is a NumPy scalar, and anything else is unknown. Nothing here changes a value: `0 * x`
and `x + 0.0` are left alone, since x may be NaN or a negative zero.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

_IN_NUMPY = (
    *("abs", "sqrt", "cbrt", "exp", "exp2", "expm1", "log", "log2", "log1p", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "square"),
    *("asinh", "acosh", "atanh", "pow", "nextafter"),
)
_IN_PYTHON = ("add", "sub", "mul", "neg", "lt", "le", "gt", "ge", "eq", "ne", "xor")
_FOLDS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _IN_NUMPY},
    **{name: getattr(operator, name) for name in _IN_PYTHON},
    "add_any": operator.add,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "max": np.maximum,
    "min": np.minimum,
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    "is_finite": np.isfinite,
    "sign": lambda x: np.sign(x) if x else x,
}
# The primitives that act on each element of their operands alone.
ELEMENTWISE = {
    *_FOLDS,
    *("div", "rem", "integer_pow", "rsqrt", "logistic", "round", "select_n", "copy"),
    *("erf", "erfc", "erf_inv", "lgamma", "one_minus_square", "polynomial", "fmuladd"),
    *("lt_to", "le_to", "eq_to", "shift_left", "shift_right_logical", "shift_right_arithmetic"),
    *("population_count", "clz", "convert_element_type", "bitcast_convert_type", "stop_gradient"),
}


def is_known(x: object) -> bool:
    return isinstance(x, np.generic)


def folded(name: str, operands: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """The result, if it is a constant or one of the operands, and otherwise None."""
    first, last = operands[0], operands[-1]
    if name == "select_n":
        if is_known(first):
            return operands[1 + min(max(int(first), 0), len(operands) - 2)]
        return last if all(x is last for x in operands[1:]) else None
    if all(map(is_known, operands)):
        return _of_constants(name, operands, options)
    if is_known(last) and (result := _beside(name, first, last)) is not None:
        return result
    if is_known(first) and name not in ("sub", "div"):
        return _beside(name, last, first)
    return None


def _of_constants(name: str, operands: Sequence[Any], options: Mapping[str, Any]) -> Any:
    x, y = operands[0], operands[-1]
    is_real = x.dtype.kind == "f"
    match name:
        case "div" | "rem" if is_real:
            return x / y if name == "div" else np.fmod(x, y)
        case "div" | "rem" if x >= 0 and y > 0:
            return x // y if name == "div" else x % y
        case "integer_pow" if is_real:
            return x ** x.dtype.type(options["y"])
        case "pow":
            return x ** x.dtype.type(y) if is_real else None
        case "convert_element_type":
            dtype = np.dtype(options["new_dtype"])
            saturates = is_real and dtype.kind in "iu" and not 0 <= x <= np.iinfo(dtype).max // 2
            return None if saturates else x.astype(dtype)
        case "copy" | "stop_gradient":
            return x
    return _FOLDS[name](*operands) if name in _FOLDS else None


def _beside(name: str, unknown: Any, constant: np.generic) -> Any:
    kind = constant.dtype.kind
    if name in ("and", "or") and kind == "b":
        return unknown if bool(constant) == (name == "and") else constant
    is_neutral = (name in ("mul", "div") and constant == 1) or (
        name in ("add", "sub") and kind in "iu" and constant == 0
    )
    return unknown if is_neutral else None
