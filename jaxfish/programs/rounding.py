"""Running error analysis: how far rounding may have moved the values of a JAX function.

A residual counts as zero, and an eigenvalue as signed, relative to these bounds. That is what frees
the solvers from tolerances in the units of the model. Each operation adds its own rounding to the
errors of its operands, to first order (Higham 2002).
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, PerLane
from jaxfish.programs import flow_map
from jaxfish.programs.derived import derived
from jaxfish.programs.program import RULE, Builder, Program, Step
from jaxfish.programs.scalars import Vector, epsilon, some, total

_SWITCHES = {"lt", "le", "gt", "ge", "max", "min", "abs", "sign"}
_SATURATING = {
    *("exp", "exp2", "expm1", "tanh", "logistic", "erf", "erfc", "atan", "cos", "cosh"),
    *("pow", "integer_pow", "square"),
}
# In error bounds. A residual of up to 32 of them passes for zero, so a term must be larger.
_SWAMPED = 64


class Bounded(NamedTuple):
    """Values with first-order error bounds, in units of the machine epsilon."""

    value: PerLane
    error: PerLane
    on_switch: PerLane  # a max, abs or comparison is at its corner, within the error


class _Number(NamedTuple):
    value: Any
    error: Any = None  # None is exact, and costs nothing


def with_error(function: Callable[[Vector], Any], values: Vector, errors: Vector) -> Bounded:
    """Evaluate `function`, whose first arguments are uncertain by `errors` machine epsilons."""
    found, bounds, on_switch = derived(
        _bounds, function, values, errors, (len(values), len(errors))
    )
    return Bounded(
        found, jax.tree.map(lambda *x: _dense_error(_Number(*x)), found, bounds), on_switch
    )


def _bounds(builder: Builder, program: Program, values: int, errors: int) -> tuple[Any, Any, int]:
    known, on_switch = _with_errors(builder, program, values, errors), _false(builder)
    for step in program.steps:
        if step.primitive.name in _SWITCHES:
            on_switch = builder.apply(_or_at_corner, step, on_switch, *map(known, step.reads))
    bounds = (known(n).error for n in program.results)
    return program.tree.unflatten(program.results), program.tree.unflatten(bounds), on_switch


def _with_errors(
    builder: Builder, program: Program, values: int, errors: int
) -> Callable[[int], _Number]:
    """Add the bound of each value to the builder. The arguments are the values, then the errors."""
    bounds: dict[int, int | None] = {n: values + n for n in range(errors)}

    def known(n: int) -> _Number:
        return _Number(n, bounds.get(n))

    for step in program.steps:
        if step.primitive is RULE:
            found = list(map(bounds.get, step.reads))
        else:
            found = builder.apply(_errors, step, list(map(known, step.reads)), step.writes)
        bounds.update(zip(step.writes, found, strict=False))
    return known


def _false(builder: Builder) -> int:
    return builder.constant(False, jax.ShapeDtypeStruct((), bool))


def loses_terms(function: Callable[[Vector], Vector], values: Vector, errors: Vector) -> Vector:
    """For each result, whether a term of it was lost in the rounding error of a larger one.

    A result within its error is then no sign that the terms balance. This happens to the -x in
    (1 - x) exp(y) - x at x = 1 and a large y, and wherever a function underflows or saturates.
    """
    return list(derived(_losses, function, values, errors, (len(values), len(errors))))


def _losses(builder: Builder, program: Program, values: int, errors: int) -> list[int]:
    program, nothing = program.without_rules, _false(builder)
    known, lost = _with_errors(builder, program, values, errors), dict[int, int]()
    for step in program.steps:
        operands, flags = list(map(known, step.reads)), [lost.get(n, nothing) for n in step.reads]
        flag = builder.apply(_loses, step, operands, flags, known(step.writes[0]))
        lost.update(dict.fromkeys(step.writes, flag))
    return [lost.get(n, nothing) for n in program.results]


def _loses(step: Step, operands: list[_Number], lost: list[Any], result: _Number) -> Any:
    """One flag for the step, even if it works on arrays."""
    name, values = step.primitive.name, [operand.value for operand in operands]
    if not _is_real(result.value):
        return np.False_
    if np.ndim(result.value) == 0 and name in ("select_n", "max", "min"):
        chosen = zip(values[-2:], lost[-2:], strict=True)
        return some((value == result.value) & flag for value, flag in chosen)
    if name in ("mul", "div"):
        clear = [_significant(operand) for operand in operands]
        out_of_range = (result.value == 0) | jnp.isinf(result.value)
        # A factor that is truly zero makes the product so, whatever the other one has lost.
        vanishes = [~x & ~flag for x, flag in zip(clear, lost, strict=True)]
        zero = vanishes[0] | vanishes[1] if name == "mul" else vanishes[0]
        return jnp.any((some(lost) | (clear[0] & clear[1] & out_of_range)) & ~zero)

    blur = _SWAMPED * epsilon(result.value) * _dense_error(result)
    if name in ("add", "add_any", "sub"):
        swamped = some(_significant(x) & (abs(x.value) <= blur) for x in operands)
    elif name in _SATURATING:
        (effect,) = step.tangents(values, {0: values[0]})
        swamped = _significant(operands[0]) & (abs(effect) <= blur)
    else:
        swamped = np.False_
    return some([jnp.any(swamped), *lost])


def _significant(number: _Number) -> Any:
    return abs(number.value) > _SWAMPED * epsilon(number.value) * _dense_error(number)


def _errors(step: Step, operands: list[_Number], results: Vector) -> list[Any]:
    values = [operand.value for operand in operands]
    errors = {i: operand.error for i, operand in enumerate(operands) if operand.error is not None}

    match step.primitive.name:
        case "add" | "add_any" | "sub":
            return [total([abs(results[0]), *errors.values()])]
        case flow_map.NAME:
            return flow_map.error_bounds(step.options["scheme"], values, errors, results)
        case "neg" | "stop_gradient":
            return [operands[0].error]
        case "div" if _is_real(results[0]):
            size = abs(results[0])
            spread = [error * size if i else error for i, error in errors.items()]
            return [size + total(spread) / abs(values[1]) if spread else size]
        case "mul" | "dot_general" if _is_real(results[0]):
            sizes = [abs(value) for value in values]
            spread = [step(*sizes[:i], error, *sizes[i + 1 :])[0] for i, error in errors.items()]
            return [total([*step(*sizes), *spread])]
        case "reduce_sum" if _is_real(results[0]):
            return step(abs(values[0]) + _dense_error(operands[0]))

    spreads = []
    for i, error in errors.items():
        # A linear solver refuses a derivative in its factors, as it has the one in its matrix.
        with suppress(TypeError, AssertionError):
            spreads += [step.tangents(values, {i: error})] if _is_real(values[i]) else []
    return [
        total([abs(result), *(_finite_size(spread[k]) for spread in spreads)])
        if _is_real(result)
        else None
        for k, result in enumerate(results)
    ]


def _or_at_corner(_: Step, flag: jax.Array, left: _Number, right: _Number | None = None) -> Any:
    right = right or _Number(jnp.zeros_like(left.value))
    slack = epsilon(left.value) * (_dense_error(left) + _dense_error(right))
    close = abs(left.value - right.value) <= slack
    return flag | (jnp.any(close) if jnp.ndim(close) else close)


def _finite_size(spread: jax.Array) -> jax.Array:
    # An infinite slope times an exact argument, as in sqrt(0), is no error at all.
    return jnp.where(jnp.isnan(spread), 0.0, abs(spread))


def _dense_error(number: _Number) -> AnyArray:
    value, error = number
    return np.zeros(value.shape, value.dtype) if error is None else error


def _is_real(value: Any) -> bool:
    return bool(jnp.issubdtype(jnp.result_type(value), jnp.floating))
