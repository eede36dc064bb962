"""Every primitive on scalars, on special values against JAX, and for accuracy against mpmath."""

import itertools
from functools import partial

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from oracle import by_engine, by_vmap, lowered

from jaxfish.programs.folding import ELEMENTWISE

REALS, INTEGERS = (
    (np.float64, np.float32),
    (np.int8, np.int32, np.int64, np.uint8, np.uint32, np.uint64),
)
TYPES = (*REALS, *INTEGERS, np.bool_)


def named(*names):
    return {name: getattr(lax, name) for name in names}


ORDERED = named("lt", "le", "gt", "ge", "eq", "ne", "max", "min")
BITWISE = named("bitwise_and", "bitwise_or", "bitwise_xor") | {"not": lambda x, _: ~x}
NUMERIC = named("add", "sub", "mul", "div", "rem") | {
    "neg": lambda x, _: -x,
    "sign": lambda x, _: lax.sign(x),
    "square": lambda x, _: lax.square(x),
    "cube": lambda x, _: x**3,
    "clamp": lambda x, y: lax.clamp(x.dtype.type(1), x, y),
    "select": lambda x, y: lax.select_n((x > 0).astype(np.int32) + (y > 0), x, y, -x),
}
ON_REALS = named("nextafter") | {
    "abs": lambda x, _: abs(x),
    "sqrt": lambda x, _: lax.sqrt(x),
    "floor": lambda x, _: lax.floor(x),
    "ceil": lambda x, _: lax.ceil(x),
    "round": lambda x, _: lax.round(x),
    "round to even": lambda x, _: jnp.round(x),
    "is_finite": lambda x, _: lax.is_finite(x),
    "inverse square": lambda x, _: x**-2,
    "zeroth power": lambda x, _: x**0,
    "times zero": lambda x, _: 0 * x,
    "less itself": lambda x, _: x - x,
    "place in order": lambda x, y: jnp.searchsorted(x[None], y, method="compare_all"),
    "bits": lambda x, _: lax.bitcast_convert_type(x, f"i{x.dtype.itemsize}"),
}
ON_INTEGERS = named("shift_left", "shift_right_logical", "shift_right_arithmetic") | {
    "abs": lambda x, _: abs(x),
    "population_count": lambda x, _: lax.population_count(x),
    "clz": lambda x, _: lax.clz(x),
    "by seven": lambda x, _: x // 7,
}
CONVERSIONS = {f"to {x.__name__}": partial(lambda t, x, _: x.astype(t), x) for x in TYPES}
FUNCTIONS = named(
    *("exp", "exp2", "expm1", "log", "log1p", "tanh", "logistic", "rsqrt", "cbrt", "sin", "cos"),
    *("tan", "asin", "acos", "atan", "sinh", "cosh", "asinh", "acosh", "atanh", "erf", "erfc"),
    *("erf_inv", "lgamma"),
)


def special(dtype):
    if dtype == np.bool_:
        return np.array([False, True])
    if dtype in INTEGERS:
        ends, bits = np.iinfo(dtype), 8 * np.dtype(dtype).itemsize
        values = [0, 1, 2, 3, 7, 100, bits - 1, bits, bits + 1, -1, -2, -7, ends.min, ends.max]
        return np.array([x for x in values if x >= ends.min], dtype)
    ends = np.finfo(dtype)
    sizes = [
        0,
        8 * ends.tiny,
        1e-20,
        0.3,
        0.5,
        1,
        1.5,
        2,
        2.5,
        3,
        40,
        750,
        1e10,
        1e30,
        ends.max,
        np.inf,
    ]
    return np.array([*sizes, *np.negative(sizes), np.nan], dtype)


def pairs_of(values):
    return np.array(list(itertools.product(values, repeat=2)), values.dtype).T


def exact_operations(dtype):
    if dtype == np.bool_:
        return ORDERED | BITWISE | CONVERSIONS
    return ORDERED | NUMERIC | CONVERSIONS | (ON_REALS if dtype in REALS else ON_INTEGERS | BITWISE)


def assert_same(name, own, expected, tolerance=0.0):
    """In NaN, in infinity and in the sign of zero."""
    assert own.dtype == expected.dtype, name
    if own.dtype.kind != "f":
        np.testing.assert_array_equal(own, expected, err_msg=name)
        return
    np.testing.assert_allclose(own, expected, tolerance, err_msg=name)
    is_zero = expected == 0
    np.testing.assert_array_equal(np.signbit(own[is_zero]), np.signbit(expected[is_zero]), name)


def both_ways(operations, *arrays):
    def every(*x):
        return [operation(*x) for operation in operations.values()]

    return zip(operations, by_engine(every, *arrays), by_vmap(every, *arrays), strict=True)


@pytest.mark.parametrize("dtype", TYPES)
def test_exact_operations_on_special_values(dtype):
    for name, own, expected in both_ways(exact_operations(dtype), *pairs_of(special(dtype))):
        assert_same(name, own, expected)


@pytest.mark.parametrize("dtype", TYPES)
def test_constants_fold_to_what_they_would_run_to(dtype):
    operations, values = exact_operations(dtype).values(), special(dtype)[::3]
    x = np.resize(special(dtype), 40)

    def every(x, *constants):
        constants = list(map(lax.optimization_barrier, constants))  # or JAX would fold them first
        pairs = [pair for c in constants for pair in ((x, c), (c, x), (c, constants[-1]))]
        return [f(*pair) for f in operations for pair in pairs]

    folded = by_engine(lambda x: every(x, *values), x, widths=[4])
    run = by_engine(every, x, *np.repeat(values[:, None], len(x), 1), widths=[4])
    for k, (own, expected) in enumerate(zip(folded, run, strict=True)):
        if own.dtype.kind == "f":  # folding keeps subnormal numbers, as XLA's does
            own, expected = (v * (abs(v) >= np.finfo(v.dtype).tiny) for v in (own, expected))
        name = list(exact_operations(dtype))[k // (3 * len(values))]
        assert_same(name, own, expected, 4 * np.finfo(dtype).eps if dtype in REALS else 0)


@pytest.mark.parametrize("dtype", REALS)
def test_functions_on_special_values(dtype):
    tolerance = 1e-13 if dtype == np.float64 else 1e-5
    for name, own, expected in both_ways(FUNCTIONS, special(dtype)):
        if name == "lgamma":  # XLA's misses the zero at 1
            expected = np.where(special(dtype) == 1, 0, expected)
        assert_same(name, own, expected, tolerance)
    for name, own, expected in both_ways(named("pow", "atan2"), *pairs_of(special(dtype))):
        assert_same(name, own, expected, tolerance)


@pytest.mark.parametrize("dtype", REALS)
def test_subnormal_numbers_are_flushed_as_in_jax(dtype):
    tiny = np.finfo(dtype).tiny
    values = np.array([tiny / 4, -tiny / 4, tiny, 0.5, 4, 0], dtype)
    operations = named("add", "mul", "div", "eq", "lt") | {"log": lambda x, _: lax.log(x)}
    for name, own, expected in both_ways(operations, *pairs_of(values)):
        assert_same(name, own, expected, 1e-6)
    assert np.float64(1e-308) / 4 > 0  # and the caller's own arithmetic is as it was


def _spread(low, high):
    return np.random.default_rng(0).uniform(low, high, 400)


@pytest.mark.parametrize(
    ("function", "truth", "arguments", "units"),
    [
        (
            lax.exp,
            mpmath.exp,
            [np.r_[_spread(-708.3, 709.7), _spread(-1, 1), 709.78, -708.39]],
            1.5,
        ),
        (lax.expm1, mpmath.expm1, [np.r_[_spread(-50, 709), _spread(-1, 1) ** 5, 709.78]], 3),
        (lax.log, mpmath.log, [np.r_[10 ** _spread(-307, 308), 1 + _spread(-0.9, 1) ** 5]], 1.5),
        (lax.log1p, mpmath.log1p, [np.r_[10 ** _spread(-300, 300), _spread(-1, 1) ** 5]], 2),
        (lax.tanh, mpmath.tanh, [np.r_[_spread(-25, 25), _spread(-1, 1) ** 5]], 3),
        (lax.pow, mpmath.power, [10 ** _spread(-30, 30), _spread(-9, 9)[::-1]], 2),
        (lax.pow, mpmath.power, [_spread(0.5, 2), _spread(-300, 300)[::-1]], 6),
        (lax.erf_inv, mpmath.erfinv, [np.r_[_spread(-1, 1), 1 - 10 ** _spread(-15, 0)][::8]], 20),
    ],
)
def test_errors_in_units_of_the_last_place(function, truth, arguments, units):
    (own,) = by_engine(function, *arguments)
    with mpmath.workdps(40):
        errors = [abs(y - truth(*x)) for y, *x in zip(own.tolist(), *arguments, strict=True)]
    assert np.max(np.array(errors, float) / np.spacing(abs(own))) < units


def test_every_elementwise_primitive_is_tested():
    seen = {
        "copy",
        "stop_gradient",
        "add_any",
    }  # which are other names for no operation, or for add
    cases = [(f, dtype, 2) for dtype in TYPES for f in exact_operations(dtype).values()]
    cases += [(f, np.float64, 1) for f in (*FUNCTIONS.values(), jnp.log2)]
    for function, dtype, count in [*cases, (lax.pow, np.float64, 2), (lax.atan2, np.float64, 2)]:
        lowering, program = lowered(function, *np.ones((count, 1), dtype))
        seen.update(step.primitive.name for step in lowering._program(program).steps)
    assert {name for name in ELEMENTWISE - seen if hasattr(lax, name)} <= LATER.keys()


# Those that only newer versions of JAX have.
LATER = {
    "one_minus_square": lambda x: lax.one_minus_square(x),
    "polynomial": lambda x: lax.polynomial(x, [1.0, -2.0, 0.5]),
    "fmuladd": lambda x: lax.fmuladd(x, x, x),
    "log2": lambda x: jnp.log2(x),
}


def test_primitives_of_newer_versions():
    present = {name: f for name, f in LATER.items() if name == "log2" or hasattr(lax, name)}
    for name, own, expected in both_ways(present, special(np.float64)):
        assert_same(name, own, expected, 1e-14)
