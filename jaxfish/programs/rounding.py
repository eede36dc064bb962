"""Running error analysis: how far rounding may have moved the values of a JAX function.

A residual counts as zero, and an eigenvalue as signed, relative to these bounds. That is what frees
the solvers from tolerances in the units of the model. Each operation adds its own rounding to the
errors of its operands, to first order (Higham 2002).
"""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, PerLane
from jaxfish.programs import flow_map
from jaxfish.programs.program import Step, trace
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
    program = trace(function, list(values))
    known = {n: _Number(value) for n, value in program.constants.items()}
    known.update(enumerate(_Number(*pair) for pair in zip_longest(values, errors)))
    on_switch = jnp.asarray(False)
    for step in program.steps:
        operands = [known[n] for n in step.reads]
        known.update(zip(step.writes, _apply(step, operands), strict=True))
        if step.primitive.name in _SWITCHES:
            on_switch |= _at_corner(*operands)
    results = [known[n] for n in program.results]
    return Bounded(
        program.tree.unflatten(jnp.asarray(result.value) for result in results),
        program.tree.unflatten(map(_dense_error, results)),
        on_switch,
    )


def loses_terms(function: Callable[[Vector], Vector], values: Vector, errors: Vector) -> Vector:
    """For each result, whether a term of it was lost in the rounding error of a larger one.

    A result within its error is then no sign that the terms balance. This happens to the -x in
    (1 - x) exp(y) - x at x = 1 and a large y, and wherever a function underflows or saturates.
    """
    program = trace(function, list(values))
    known = {n: _Number(value) for n, value in program.constants.items()}
    known.update(enumerate(_Number(*pair) for pair in zip_longest(values, errors)))
    lost: dict[int, Any] = dict.fromkeys(known, np.False_)
    for step in program.steps:
        operands = [known[n] for n in step.reads]
        results = _apply(step, operands)
        known.update(zip(step.writes, results, strict=True))
        flag = _loses(step, operands, [lost[n] for n in step.reads], results[0])
        lost.update(dict.fromkeys(step.writes, flag))
    return [jnp.asarray(lost[n]) for n in program.results]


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
        _, effect = jax.jvp(lambda x: step(x, *values[1:])[0], values[:1], values[:1])
        swamped = _significant(operands[0]) & (abs(effect) <= blur)
    else:
        swamped = np.False_
    return some([jnp.any(swamped), *lost])


def _significant(number: _Number) -> Any:
    return abs(number.value) > _SWAMPED * epsilon(number.value) * _dense_error(number)


def _apply(operation: Step, operands: list[_Number]) -> list[_Number]:
    values = [operand.value for operand in operands]
    results = operation(*values)
    errors = {i: operand.error for i, operand in enumerate(operands) if operand.error is not None}

    def replacing(index: int, new: jax.Array, others: list[jax.Array]) -> list[jax.Array]:
        return operation(*others[:index], new, *others[index + 1 :])

    match operation.primitive.name:
        case "add" | "add_any" | "sub":
            return [_Number(results[0], total([abs(results[0]), *errors.values()]))]
        case flow_map.NAME:
            bounds = flow_map.error_bounds(operation.options["scheme"], values, errors, results)
            return list(map(_Number, results, bounds))
        case "neg":
            return [_Number(results[0], operands[0].error)]
        case "div" if _is_real(results[0]):
            size = abs(results[0])
            spread = [error * size if i else error for i, error in errors.items()]
            return [_Number(results[0], size + total(spread) / abs(values[1]) if spread else size)]
        case "mul" | "dot_general" if _is_real(results[0]):
            sizes = [jnp.abs(value) for value in values]
            spread = [replacing(i, error, sizes)[0] for i, error in errors.items()]
            return [_Number(results[0], total([*operation(*sizes), *spread]))]
        case "reduce_sum" if _is_real(results[0]):
            return [_Number(results[0], *operation(abs(values[0]) + _dense_error(operands[0])))]

    spreads = [
        jax.jvp(lambda v, i=i: replacing(i, v, values), [values[i]], [error])[1]
        for i, error in errors.items()
        if _is_real(values[i])
    ]
    return [
        _Number(result, total([abs(result), *(_finite_size(spread[k]) for spread in spreads)]))
        if _is_real(result)
        else _Number(result)
        for k, result in enumerate(results)
    ]


def _at_corner(left: _Number, right: _Number = _Number(0.0)) -> jax.Array:  # noqa: B008
    slack = epsilon(left.value) * (_dense_error(left) + _dense_error(right))
    close = abs(left.value - right.value) <= slack
    return jnp.any(close) if jnp.ndim(close) else close


def _finite_size(spread: jax.Array) -> jax.Array:
    # An infinite slope times an exact argument, as in sqrt(0), is no error at all.
    return jnp.where(jnp.isnan(spread), 0.0, abs(spread))


def _dense_error(number: _Number) -> AnyArray:
    return np.zeros(np.shape(number.value)) if number.error is None else number.error


def _is_real(value: Any) -> bool:
    return bool(jnp.issubdtype(jnp.result_type(value), jnp.floating))
