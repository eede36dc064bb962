"""A program on arrays, written out in scalars.

A model written with `A @ N` then has the sparsity, the rounding bounds and the speed of the same
model written term by term. What cannot be written out stays an operation on arrays: a loop, a
lookup at an unknown place, a function with a derivative rule of its own, and a long array.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxfish.programs.array_rules import (
    Array,
    ArrayRules,
    Element,
    Index,
    Rule,
    Shape,
    UnsupportedError,
    flat,
)
from jaxfish.programs.folding import ELEMENTWISE, folded, is_known
from jaxfish.programs.program import Step

# Past these, as in a quadrature, a loop compiles much sooner. Both are above a model's most states.
_LONGEST_AXIS, _MOST_ELEMENTS = 64, 4096
_IN_LAX = {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"}


def in_scalars(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The same function. Its arguments and its results are scalars."""
    if not _has_arrays(closed):
        return closed
    with np.errstate(all="ignore"):
        return jax.make_jaxpr(lambda *x: _Unroller().run(closed, x))(*closed.in_avals)


def _has_arrays(closed: ClosedJaxpr) -> bool:
    return any(
        any(atom.aval.shape for atom in (*equation.invars, *equation.outvars))
        or (equation.primitive.name == "jit" and _has_arrays(equation.params["jaxpr"]))
        for equation in closed.jaxpr.eqns
    )


class _Elements(Array):
    def __init__(self, aval: Any, elements: list[Element]) -> None:
        super().__init__(aval.shape, aval.dtype)
        self.elements = elements

    def at(self, index: Index) -> Element:
        return self.elements[flat(index, self.shape)]

    def put(self, index: Index, value: Element, only_if: Element = np.True_) -> None:
        if only_if:
            self.elements[flat(index, self.shape)] = value

    @property
    def whole(self) -> Any:
        if all(map(is_known, self.elements)):
            return np.array(self.elements, self.dtype).reshape(self.shape)
        return jnp.stack(self.elements).reshape(self.shape)


class _Whole(Array):
    """A constant, or the result of an operation that stays one on arrays."""

    def __init__(self, whole: Any) -> None:
        super().__init__(whole.shape, whole.dtype)
        self.whole = whole

    def at(self, index: Index) -> Element:
        return self.whole[tuple(index)]


class _Unroller(ArrayRules):
    def run(self, closed: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        values.update(zip(jaxpr.constvars, map(_constant, closed.consts), strict=True))

        def read(atom: Any) -> Any:
            is_literal = isinstance(atom, Literal)
            return _constant(np.asarray(atom.val, atom.aval.dtype)) if is_literal else values[atom]

        for equation in jaxpr.eqns:
            results = self._evaluated(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _evaluated(self, equation: JaxprEqn, operands: list[Any]) -> list[Any]:
        primitive, avals = equation.primitive, [atom.aval for atom in equation.outvars]
        if primitive.name == "jit":
            return self.run(equation.params["jaxpr"], operands)
        if avals and all(_is_short(x) for x in avals):
            with suppress(UnsupportedError):
                return self.results(Step(primitive, equation.params, (), ()), operands, avals)
        wholes = [x.whole if isinstance(x, _Elements | _Whole) else x for x in operands]
        results = primitive.bind(*wholes, **primitive.get_bind_params(equation.params))
        results = results if primitive.multiple_results else [results]
        return [_Whole(x) if x.ndim else x for x in results]

    def elementwise(self, step: Step, operands: Sequence[Element]) -> Element:
        result = folded(step.primitive.name, operands, step.options)
        return step(*operands)[0] if result is None else result

    def apply(self, name: str, *operands: Element, **options: Any) -> Element:
        assert name in ELEMENTWISE
        result = folded(name, operands, options)
        if result is None:
            return getattr(jax.lax, _IN_LAX.get(name, name))(*operands, **options)
        return result

    def product(self, left: Element, right: Element) -> Element | None:
        """A zero in a constant matrix stands for no term, as it does on paper."""
        is_absent = any(is_known(x) and x == 0 for x in (left, right))
        return None if is_absent else super().product(left, right)

    def whole_number(self, x: Element) -> int:
        if not is_known(x):
            raise UnsupportedError("an index that is not a constant")
        return int(x)

    def view(self, aval: Any, rule: Rule, sources: Sequence[Any], cost: int = 0) -> Any:
        elements = list(map(rule, np.ndindex(aval.shape)))
        return _Elements(aval, elements) if aval.ndim else elements[0]

    def folded_view(self, aval: Any, over: Shape, term: Callable[..., Any], combine: str) -> Any:
        if not _is_short(jax.core.ShapedArray((*aval.shape, *over), aval.dtype)):
            raise UnsupportedError("a long sum")

        def rule(index: Index) -> Element:
            terms = list(map(partial(term, index), np.ndindex(over)))
            return self.combined(combine, terms, aval.dtype)

        return self.view(aval, rule, ())

    def draft(self, aval: Any, start: Array | None = None, writes: Shape = ()) -> Array:
        return _Elements(aval, [start and start.at(index) for index in np.ndindex(aval.shape)])

    def each(self, shape: Shape, body: Callable[[Index], None]) -> None:
        for index in np.ndindex(shape):
            body(index)


def _is_short(aval: Any) -> bool:
    is_plain = isinstance(aval.dtype, np.dtype)  # and no key for random numbers
    is_small = math.prod(aval.shape) <= _MOST_ELEMENTS
    return is_plain and is_small and max(aval.shape, default=0) <= _LONGEST_AXIS


def _constant(value: Any) -> Any:
    if isinstance(value, jax.core.Tracer) or not isinstance(value.dtype, np.dtype):
        return _Whole(value) if value.ndim else value
    array = np.asarray(value)
    return _Whole(array) if array.ndim else array[()]
