"""LLVM instructions for one block of lanes, written before the width of a block is chosen.

A value is *varying* if each lane has its own, and is then a vector. Otherwise it is a scalar that
all lanes share. Repeated work is dropped and work that a loop does not change is lifted out of it
as the instructions are written, so LLVM needs to run none of its own passes.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from jaxfish.programs.array_rules import UnsupportedError

BOOL, INT, REAL, POINTER = map(np.dtype, (bool, np.int64, np.float64, object))
TYPES = {BOOL: "i1", np.dtype(np.float32): "float", REAL: "double", POINTER: "ptr"} | {
    np.dtype(f"{kind}{size}"): f"i{8 * size}" for kind in "iu" for size in (1, 2, 4, 8)
}

ADD, SUBTRACT, MULTIPLY = (f"{{r}} = {name} {{0}}, {{n[1]}}" for name in ("fadd", "fsub", "fmul"))
# By the sum and the place of its product. The operands are the two factors, and the other term.
_FUSED = {
    (ADD, 0): "{r} = call {t} @llvm.fmuladd({0}, {1}, {2})",
    (ADD, 1): "{r} = call {t} @llvm.fmuladd({0}, {1}, {2})",
    (SUBTRACT, 0): "{r}.n = fneg {2}\n{r} = call {t} @llvm.fmuladd({0}, {1}, {t} {r}.n)",
    (SUBTRACT, 1): "{r}.n = fneg {0}\n{r} = call {t} @llvm.fmuladd({t} {r}.n, {1}, {2})",
}
_SPREAD = (
    "{r}.s = insertelement {t} poison, {0}, i32 0\n"
    "{r} = shufflevector {t} {r}.s, {t} poison, <{width} x i32> zeroinitializer"
)


class Scope:
    """The body of the function, of a loop or of a branch. Nothing is lifted above its `floor`."""

    def __init__(self, outer: "Scope | None", is_loop: bool = False) -> None:
        self.depth: int = outer.depth + 1 if outer else 0
        self.floor: Scope = outer.floor if outer and is_loop else self
        self.values: list[Value] = []
        self.is_open = True


def _operator(name: str, reflected: bool = False) -> Callable[["Value", Any], Any]:
    def operate(self: "Value", other: Any) -> Any:
        other = other if isinstance(other, Value) else self.dtype.type(other)
        return self.code.apply(name, *((other, self) if reflected else (self, other)))

    return operate


class Value:
    """An instruction, or a name with no `template`. An operator gives a number the value's type."""

    __slots__ = ("code", "dtype", "name", "operands", "scope", "template", "varying")
    __array_ufunc__ = None

    def __init__(self, code: Any, dtype: np.dtype, varying: bool, name: str, scope: Scope) -> None:
        self.code, self.dtype, self.varying = code, dtype, varying
        self.name, self.scope = name, scope
        self.template = ""
        self.operands: Sequence[Value] = ()

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __floordiv__, __mod__ = _operator("div"), _operator("rem")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shift_left"), _operator("shift_right_logical")
    __lt__, __gt__, __ge__ = _operator("lt"), _operator("gt"), _operator("ge")
    equals = _operator("eq")

    def __neg__(self) -> Any:
        return self.code.apply("neg", self)

    def __abs__(self) -> Any:
        return self.code.apply("abs", self)

    def __invert__(self) -> Any:
        return self.code.apply("not", self)


Scalar: TypeAlias = Value | np.generic


def is_varying(x: object) -> bool:
    return isinstance(x, Value) and x.varying


class Code:
    """In a template, {0} is an operand with its type, {n[0]} its bare name, {r} the result and {t}
    the type of that. `rendered` gives the {width} and any further fields.
    """

    def __init__(self) -> None:
        self.once = Scope(None)  # for what is the same in every block
        self.top = self.scope = Scope(self.once, is_loop=True)
        self.has_loops, self.count = False, 0
        self._seen: dict[Any, Value] = {}
        self._effects: list[Value] = []
        self.lane = Value(self, INT, False, "%lane", self.top)  # the first of the block

    def named(self, dtype: np.dtype, name: str, varying: bool = False) -> Value:
        """A constant, or an argument that is the same in every block."""
        return Value(self, dtype, varying, name, self.once)

    def value(self, x: Scalar, varying: bool = False) -> Value:
        """With `varying`, a shared value is spread over the lanes."""
        if isinstance(x, Value):
            return self._lifted(x.dtype, True, _SPREAD, (x,)) if varying > x.varying else x
        key = (x.dtype, x.tobytes(), varying)
        if key not in self._seen:
            is_real = x.dtype.kind == "f"
            text = f"0x{int(np.float64(x).view(np.uint64)):016X}" if is_real else str(int(x))
            text = f"splat ({type_name(x.dtype)} {text})" if varying else text
            self._seen[key] = self.named(x.dtype, text, varying)
        return self._seen[key]

    def emit(self, dtype: np.dtype, template: str, *operands: Scalar) -> Value:
        """An instruction that acts on each lane and has no effect."""
        varying = any(map(is_varying, operands))
        values = tuple([self.value(x, varying) for x in operands])
        return self._lifted(dtype, varying, "{r} = " + template, values)

    def pin(self, dtype: np.dtype, varying: bool, template: str, *operands: Scalar) -> Value:
        """An instruction that must stay where it is, such as a load."""
        return self._added(dtype, varying, template, list(map(self.value, operands)), self.scope)

    def effect(self, template: str, *operands: Scalar) -> None:
        self._effects.append(self.pin(BOOL, False, template, *operands))

    def anyone(self, condition: Scalar) -> Scalar:
        if not is_varying(condition):
            return condition
        return self.pin(BOOL, False, "{r} = call i1 @llvm.vector.reduce.or({0})", condition)

    def loop(
        self,
        first: Sequence[Scalar],
        goes_on: Callable[[list[Value]], Scalar],
        step: Callable[[list[Value]], Sequence[Scalar]],
    ) -> list[Value]:
        """While a shared condition holds. A carried value varies if its first one does."""
        self.has_loops, label = True, f"loop{self.count}"
        with self._within(Scope(self.scope, is_loop=True)):
            self.effect(f"br label %{label}.in\n{label}.in:\nbr label %{label}\n{label}:")
            carried = [self._phi(x, f"{label}.in", f"{label}.again") for x in first]
            branch = f"br {{0}}, label %{label}.body, label %{label}.out\n{label}.body:"
            self.effect(branch, goes_on(carried))
            self._join(carried, step(carried))
            self.effect(f"br label %{label}.again\n{label}.again:\nbr label %{label}\n{label}.out:")
        for value in carried:
            value.scope = self.scope
        return carried

    def when(
        self, condition: Scalar, body: Callable[[], Sequence[Scalar]], otherwise: Sequence[Value]
    ) -> list[Value]:
        """What `body` gives if a shared condition holds. Else it is jumped over."""
        label = f"if{self.count}"
        with self._within(Scope(self.scope)):
            branch = f"br {{0}}, label %{label}.body, label %{label}.out\n{label}.body:"
            self.effect(f"br label %{label}\n{label}:\n{branch}", condition)
            results = [self.value(x, y.varying) for x, y in zip(body(), otherwise, strict=True)]
            self.effect(f"br label %{label}.end\n{label}.end:\nbr label %{label}.out\n{label}.out:")
        joined = [self._phi(x, label, f"{label}.end") for x in otherwise]
        self._join(joined, results)
        return joined

    @contextmanager
    def back_in(self, scope: Scope) -> Iterator[None]:
        """Write before the loops that have been opened since that scope."""
        inner, self.scope = self.scope, scope
        yield
        self.scope = inner

    def finish(self) -> None:
        """Drop what has no effect, and fuse products into their sums.

        Left to LLVM, the fusing would round differently for each target.
        """
        uses, waiting = Counter(self._effects), list(self._effects)
        while waiting:
            for operand in waiting.pop().operands:
                uses[operand] += 1
                if uses[operand] == 1:
                    waiting.append(operand)
        for value in (*self.once.values, *self.top.values):
            for side, x in enumerate(value.operands if value.template in (ADD, SUBTRACT) else ()):
                if (
                    x.template == MULTIPLY
                    and uses[x] == 1
                    and x.scope is value.scope
                    and uses[value]
                ):
                    value.template, uses[x] = _FUSED[value.template, side], 0
                    value.operands = (*x.operands, value.operands[1 - side])
                    break
        for scope in (self.once, self.top):
            scope.values = [value for value in scope.values if uses[value]]
        self._seen.clear()

    def rendered(self, scope: Scope, width: int, **fields: str) -> str:
        types = {(dtype, False): name for dtype, name in TYPES.items()}
        types |= {(dtype, True): f"<{width} x {name}>" for dtype, name in TYPES.items()}
        return "\n".join(
            value.template.format(
                *[f"{types[x.dtype, x.varying]} {x.name}" for x in value.operands],
                n=[x.name for x in value.operands],
                r=value.name,
                t=types[value.dtype, value.varying],
                width=width,
                **fields,
            )
            for value in scope.values
        )

    def _lifted(
        self, dtype: np.dtype, varying: bool, template: str, operands: tuple[Value, ...]
    ) -> Value:
        key = (template, dtype, operands)
        found = self._seen.get(key)
        if found is None or not found.scope.is_open:
            scope = self.scope.floor
            for x in operands:
                scope = x.scope if x.scope.depth > scope.depth else scope
            found = self._seen[key] = self._added(dtype, varying, template, operands, scope)
        return found

    def _added(
        self, dtype: np.dtype, varying: bool, template: str, operands: Sequence[Value], scope: Scope
    ) -> Value:
        type_name(dtype)
        self.count += 1
        value = Value(self, dtype, varying, f"%v{self.count}", scope)
        value.template, value.operands = template, operands
        scope.values.append(value)
        return value

    def _phi(self, first: Scalar, from_first: str, from_second: str) -> Value:
        template = f"{{r}} = phi {{t}} [{{n[0]}}, %{from_first}], [{{n[1]}}, %{from_second}]"
        return self.pin(first.dtype, is_varying(first), template, first)

    def _join(self, phis: Sequence[Value], seconds: Sequence[Scalar]) -> None:
        for phi, x in zip(phis, seconds, strict=True):
            phi.operands = (*phi.operands, self.value(x, phi.varying))

    @contextmanager
    def _within(self, scope: Scope) -> Iterator[None]:
        with self.back_in(scope):
            yield
        scope.is_open = False
        self.scope.values += scope.values


def type_name(dtype: np.dtype) -> str:
    if dtype not in TYPES:
        raise UnsupportedError(f"numbers of the type {dtype}")
    return TYPES[dtype]
