"""JAX's primitives on scalars, as instructions that treat every special value as XLA does."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from jax.lax import RoundingMethod

from jaxfish.engine import functions
from jaxfish.engine.code import BOOL, REAL, Code, Scalar, Value
from jaxfish.programs.array_rules import UnsupportedError
from jaxfish.programs.folding import folded, is_known


def _infix(name: str) -> str:
    return f"{name} {{0}}, {{n[1]}}"


def _intrinsic(name: str, operands: str = "{0}") -> str:
    return f"call {{t}} @llvm.{name}({operands})"


# For each kind of NumPy's types, the primitives that are one instruction.
_WHOLE = {name: _infix(name) for name in ("add", "sub", "mul", "and", "or", "xor")} | {
    "population_count": _intrinsic("ctpop"),
    "clz": _intrinsic("ctlz", "{0}, i1 false"),
}
_DIRECT = {
    "f": {name: _infix(f"f{name}") for name in ("add", "sub", "mul", "div")}
    | {name: _intrinsic(name) for name in ("sqrt", "floor", "ceil")}
    | {name: _intrinsic(f"{name}imum", "{0}, {1}") for name in ("max", "min")}
    | {"neg": "fneg {0}", "abs": _intrinsic("fabs"), "fmuladd": _intrinsic("fma", "{0}, {1}, {2}")},
    "i": _WHOLE | {name: _intrinsic(f"s{name}", "{0}, {1}") for name in ("max", "min")},
    "u": _WHOLE | {name: _intrinsic(f"u{name}", "{0}, {1}") for name in ("max", "min")},
    "b": _WHOLE | {"max": _infix("or"), "min": _infix("and")},
}
_ORDERS = ("lt", "le", "gt", "ge")
_COMPARISONS = {
    "f": {name: f"fcmp o{name}" for name in (*_ORDERS, "eq")} | {"ne": "fcmp une"},
    **{
        kind: {name: f"icmp {sign}{name}" for name in _ORDERS} | {"eq": "icmp eq", "ne": "icmp ne"}
        for kind, sign in ("is", "uu", "bu")
    },
}
_SHIFTS = {"shift_left": "shl", "shift_right_logical": "lshr", "shift_right_arithmetic": "ashr"}
# In float64, to which float32 is widened.
_OWN: dict[str, Callable[..., Value]] = {
    name: getattr(functions, name) for name in ("exp", "expm1", "log", "log1p", "tanh", "logistic")
} | {"pow": functions.power}
_IN_LIBM = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "asinh", "acosh"),
    *("atanh", "cbrt", "exp2", "log2", "erf", "erfc", "lgamma", "fmod"),
}


class Arithmetic(Code):
    def __init__(self) -> None:
        super().__init__()
        self._library: dict[str, int] = {}  # the functions that it calls, and their arguments
        self.choices: dict[Value, list[Any]] = {}  # of each value that is one of a few integers

    def apply(self, name: str, *operands: Any, **options: Any) -> Any:
        name = "add" if name == "add_any" else name
        if dtype := options.get("out_dtype"):
            operands = tuple(self._converted(x, np.dtype(dtype)) for x in operands)
        if (result := folded(name, operands, options)) is not None:
            return result
        dtype = operands[0].dtype
        if template := _DIRECT.get(dtype.kind, {}).get(name):
            return self.emit(dtype, template, *operands)
        if comparison := _COMPARISONS.get(dtype.kind, {}).get(name):
            return self.emit(BOOL, _infix(comparison), *operands)
        if name == "select_n":
            result, cases = self._selected(*operands), operands[1:]
            if result.dtype.kind == "i" and all(map(is_known, cases)):
                self.choices[result] = sorted(cases)
            return result
        if name in _SHIFTS:
            return self._shifted(_SHIFTS[name], *operands)
        if name in ("div", "rem") and dtype.kind in "iu":
            return self._divided(name, *operands)
        return self._composed(name, [self.value(x) for x in operands], options)

    def where(self, condition: Scalar, if_true: Scalar, if_false: Scalar) -> Any:
        return self.apply("select_n", condition, if_false, if_true)

    def library(self, width: int, prefix: str) -> str:
        """A function for each of libm's that is called, which takes the lanes in turn."""
        lines, vector = [], f"<{width} x double>"
        for name, count in self._library.items():
            lines.append(f"declare double @{prefix}{name}({', '.join(['double'] * count)})")
            listed = ", ".join(f"{vector} %x{j}" for j in range(count))
            lines.append(f"define internal {vector} @each.{name}({listed}) #0 {{")
            for k in range(width):
                lines += (
                    f"%x{j}.{k} = extractelement {vector} %x{j}, i32 {k}" for j in range(count)
                )
                listed = ", ".join(f"double %x{j}.{k}" for j in range(count))
                lines.append(f"%y{k} = call double @{prefix}{name}({listed})")
                so_far = f"%r{k - 1}" if k else "poison"
                lines.append(f"%r{k} = insertelement {vector} {so_far}, double %y{k}, i32 {k}")
            lines.append(f"ret {vector} %r{width - 1} }}")
        return "\n".join(lines)

    def _composed(self, name: str, operands: list[Value], options: dict[str, Any]) -> Any:
        x, y, number = operands[0], operands[-1], operands[0].dtype.type
        match name:
            case "copy" | "stop_gradient":
                return x
            case "convert_element_type":
                return self._converted(x, np.dtype(options["new_dtype"]))
            case "bitcast_convert_type":
                return self.emit(np.dtype(options["new_dtype"]), "bitcast {0} to {t}", x)
            case "not":
                return x ^ ~number(0)
            case "neg":
                return 0 - x
            case "abs":
                return self.where(x < 0, -x, x)
            case "sign":
                return self.where(x > 0, number(1), self.where(x < 0, -number(1), x))
            case "clamp":
                return self.apply("min", self.apply("max", operands[1], x), y)
            case "is_finite":
                return abs(x) < np.inf
            case "square" | "integer_pow":
                return self._raised(x, options.get("y", 2))
            case "rsqrt":
                return 1 / self.apply("sqrt", x)
            case "one_minus_square":
                return (1 + x) * (1 - x)
            case "polynomial":
                return reduce(lambda so_far, c: so_far * x + c, operands[:0:-1])
            case "round":
                is_even = options["rounding_method"] == RoundingMethod.TO_NEAREST_EVEN
                return self.emit(x.dtype, _intrinsic("roundeven" if is_even else "round"), x)
            case "lt_to" | "le_to" | "eq_to":
                return self.apply(name[:2], self.ranked(x), self.ranked(y))
            case "nextafter":
                return self._next(x, y)
        return self._function("fmod" if name == "rem" else name, operands)

    def _function(self, name: str, operands: list[Value]) -> Value:
        dtype, wide = operands[0].dtype, [self._converted(x, REAL) for x in operands]
        if dtype.kind != "f" or name not in {*_OWN, *_IN_LIBM, "erf_inv"}:
            raise UnsupportedError(f"{name} of {dtype}")
        if name == "erf_inv":
            result = functions.erf_inv(wide[0], dtype != REAL)
        elif name in _OWN:
            result = _OWN[name](*wide)
        else:
            self._library[name] = len(wide)
            listed = ", ".join(f"{{{k}}}" for k in range(len(wide)))
            spread = (self.value(x, varying=True) for x in wide)
            result = self.emit(REAL, f"call {{t}} @each.{name}({listed})", *spread)
            if not any(x.varying for x in wide):
                result = self.pin(REAL, False, "{r} = extractelement {0}, i32 0", result)
        return self._converted(result, dtype)

    def _selected(self, which: Value, *cases: Scalar) -> Value:
        if which.dtype == BOOL:
            return self.emit(cases[0].dtype, "select {0}, {2}, {1}", which, *cases)
        later = enumerate(cases[1:], 1)
        return reduce(
            lambda so_far, case: self.where(which >= case[0], case[1], so_far), later, cases[0]
        )  # type: ignore[return-value]

    def _converted(self, x: Any, new: np.dtype) -> Any:
        old = x.dtype
        if old == new:
            return x
        if new.kind == "b":
            return self.apply("ne", x, old.type(0))
        if old.kind == "b":
            return self.where(x, new.type(1), new.type(0))
        sign = "u" if "u" in (old.kind, new.kind) else "s"
        if old.kind == "f" and new.kind != "f":
            return self.emit(new, _intrinsic(f"fpto{sign}i.sat"), x)
        if old.kind == "f":
            name = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.kind == "f":
            name = f"{sign}itofp"
        elif new.itemsize > old.itemsize:
            name = "zext" if old.kind == "u" else "sext"
        else:
            name = "trunc" if new.itemsize < old.itemsize else "bitcast"
        return self.emit(new, f"{name} {{0}} to {{t}}", x)

    def _raised(self, x: Value, exponent: int) -> Any:
        if exponent < 0:
            return 1 / self._raised(x, -exponent)
        if exponent < 2:
            return x if exponent else x.dtype.type(1)
        rest = self._raised(x * x, exponent // 2)
        return x * rest if exponent % 2 else rest

    def _shifted(self, name: str, x: Scalar, by: Scalar) -> Value:
        """LLVM leaves a shift by the whole width undefined."""
        most = x.dtype.type(8 * x.dtype.itemsize - 1)
        fits = self.apply("and", self.apply("ge", by, x.dtype.type(0)), self.apply("le", by, most))
        shifted = self.emit(x.dtype, _infix(name), x, self.where(fits, by, most))
        return shifted if name == "ashr" else self.where(fits, shifted, x.dtype.type(0))

    def _divided(self, name: str, x: Scalar, by: Any) -> Value:
        """A processor traps on a division by zero, and on the least integer over -1."""
        is_signed, one = x.dtype.kind == "i", x.dtype.type(1)
        template = _infix(("s" if is_signed else "u") + name)
        if is_known(by) and by > 0:
            return self.emit(x.dtype, template, x, by)
        x, by = self.value(x), self.value(by)
        by_zero, turns = by.equals(0), by.equals(-1) if is_signed else np.False_
        result = self.emit(x.dtype, template, x, self.where(by_zero | turns, one, by))
        if name == "rem":
            return self.where(by_zero, x, result)
        return self.where(by_zero, ~x.dtype.type(0), self.where(turns, -x, result))

    def ranked(self, x: Value) -> Value:
        """A whole number in the order of the floats, in which -0 is below 0 and NaN is last."""
        if x.dtype.kind != "f":
            return x
        bits = self.emit(np.dtype(f"i{x.dtype.itemsize}"), "bitcast {0} to {t}", x)
        return self.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)

    def _next(self, x: Value, toward: Value) -> Value:
        whole = np.dtype(f"i{x.dtype.itemsize}")
        bits, aim = (self.emit(whole, "bitcast {0} to {t}", v) for v in (x, toward))
        sign, size = np.iinfo(whole).min, np.iinfo(whole).max
        shrinks = ((bits ^ aim) < 0) | ((bits & size) > (aim & size))
        moved = self.where(shrinks, bits - 1, bits + 1)
        from_zero = self.where((aim & size).equals(0), aim, aim & sign | 1)
        moved = self.where(
            (bits & size).equals(0), from_zero, self.where(bits.equals(aim), aim, moved)
        )
        is_number = x.equals(x) & toward.equals(toward)
        return self.where(is_number, self.emit(x.dtype, "bitcast {0} to {t}", moved), x + toward)
