"""The elementary functions of float64, in arithmetic that a whole vector of lanes can do at once.

Each reduces its argument by powers of two, and sums a Taylor series that Chebyshev economisation
has shortened. They are good to a few units in the last place, and alike on every device.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from jaxfish.engine.code import INT, REAL, Value

# The first has so few digits that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
_ROUNDER = 1.5 * 2.0**52  # a sum with this holds the nearest whole number in its last bits
_SMALLEST = float(np.finfo(float).tiny)


def exp(x: Value) -> Value:
    excess, first, second = _reduced(_within(x, -746.0, 710.0))
    return (1 + excess) * first * second


def expm1(x: Value) -> Value:
    excess, first, second = _reduced(_within(x, -40.0, 710.0))
    # At the very top the power of two overflows by itself.
    near = excess * (first * second) + (first * second - 1)
    return _where(x > 700, (1 + excess) * first * second, _where(x.equals(0), x, near))


def tanh(x: Value) -> Value:
    rise = expm1(2 * _within(x, -20.0, 20.0))
    return rise / (rise + 2)


def logistic(x: Value) -> Value:
    return 1 / (1 + exp(-x))


def log(x: Value) -> Value:
    power, excess = _split(x)
    ratio = excess / (2 + excess)
    rest = ratio * (excess - _atanh_tail(ratio)) - power * _LN2_LOW
    return _log_of_any(x, power * _LN2_HIGH + (excess - rest))


def log1p(x: Value) -> Value:
    rounded = 1 + x
    lost = _where((rounded > 0) & (rounded < np.inf), (x - (rounded - 1)) / rounded, 0.0)
    return _where(x.equals(0), x, log(rounded) + lost)


def power(x: Value, y: Value) -> Value:
    """With the special cases of C. The logarithm has twice the digits, as y magnifies its error."""
    size, apply = abs(x), x.code.apply
    high, low = _long_log(size)
    exponent = y * high
    correction = _fma(y, high, -exponent) + y * low
    result = exp(exponent) * (1 + _where(abs(exponent) < 746, correction, 0.0))
    is_whole = apply("floor", y).equals(y)
    is_odd = is_whole & ~(2 * apply("floor", y / 2)).equals(y)
    result = _where(is_odd & (_bits(x) < 0), -result, result)
    result = _where((x < 0) & (x > -np.inf) & ~is_whole, np.nan, result)
    return _where(y.equals(0) | x.equals(1) | size.equals(1) & abs(y).equals(np.inf), 1.0, result)


def erf_inv(x: Value, is_single: bool) -> Value:
    """Its ratio to x is smooth in the logarithm of 3 - log(1 - x^2)."""
    series = _erf_inv_series(is_single)
    offset, scale = series.mapparms()
    place = 2 * (offset + scale * log(3 - log((1 - x) * (1 + x))))
    later: Any = 0.0
    last: Any = series.coef[-1]
    for coefficient in series.coef[-2:0:-1]:  # Clenshaw's recurrence
        last, later = place * last + (coefficient - later), last
    ratio = 0.5 * place * last + (series.coef[0] - later)
    return x * _where(abs(x).equals(1), np.inf, ratio)


def _reduced(x: Value) -> tuple[Value, Value, Value]:
    """exp(x) is (1 + the first) times the other two, which are powers of two."""
    biased = x * (1 / math.log(2)) + (_ROUNDER + 2046)
    whole = biased - (_ROUNDER + 2046)
    rest = x - whole * _LN2_HIGH - whole * _LN2_LOW
    half = _bits(biased) >> 1
    excess = rest + rest * rest * _polynomial(rest, _exp_series())
    return excess, _real(half << 52), _real((_bits(biased) - half) << 52)


def _split(x: Value) -> tuple[Value, Value]:
    """x is 2 to the first, times 1 plus the second, which lies between -0.3 and 0.42."""
    one, least = (int(np.float64(v).view(INT)) for v in (1, math.sqrt(0.5)))
    biased = (_bits(x) + (one - least)) >> 52
    whole = _real(biased | int(np.float64(2.0**52).view(INT))) - (2.0**52 + 1023)
    return whole, _real(_bits(x) - (biased << 52) + one) - 1


def _atanh_tail(ratio: Value) -> Value:
    """2 atanh(ratio) / ratio - 2."""
    return ratio * ratio * _polynomial(ratio * ratio, _atanh_series())


def _long_log(x: Value) -> tuple[Value, Value]:
    """Two numbers whose sum is log(x)."""
    whole, excess = _split(x)
    divisor = 2 + excess
    ratio = excess / divisor
    missed = (_fma(-ratio, divisor, excess) - ratio * (excess - (divisor - 2))) / divisor
    small = 2 * missed * (1 + ratio * ratio) + ratio * _atanh_tail(ratio) + whole * _LN2_LOW
    large = whole * _LN2_HIGH + 2 * ratio
    small += 2 * ratio - (large - whole * _LN2_HIGH)
    total = large + small
    return _log_of_any(x, total), small - (total - large)


def _log_of_any(x: Value, usual: Value) -> Value:
    """A subnormal number counts as zero, as it does for JAX on a CPU."""
    unusual = _where(abs(x) < _SMALLEST, -np.inf, _where(x < 0, np.nan, x))
    return _where((x >= _SMALLEST) & (x < np.inf), usual, unusual)


@cache
def _exp_series() -> list[float]:
    """(exp(r) - 1 - r) / r^2."""
    return _economised(lambda k: 1 / math.factorial(k + 2), (-0.35, 0.35), 10)


@cache
def _atanh_series() -> list[float]:
    return _economised(lambda k: 2 / (2 * k + 3), (0.0, 0.03), 8)


@cache
def _erf_inv_series(is_single: bool) -> Chebyshev:
    def ratio(place: float) -> float:
        depth = math.exp(place) - 3
        x = math.sqrt(-math.expm1(-depth))
        return -NormalDist().inv_cdf(math.exp(-depth) / (1 + x) / 2) / math.sqrt(2) / x

    deepest, degree = (16, 14) if is_single else (37, 44)  # to the last number below 1
    truth, ends = np.vectorize(ratio), np.log([3, 3 + deepest])
    rough = Chebyshev.interpolate(truth, degree, ends)  # which the rounding of its sums has blurred
    return rough + Chebyshev.interpolate(lambda x: truth(x) - rough(x), degree, ends)


def _economised(term: Callable[[int], float], ends: tuple[float, float], count: int) -> list[float]:
    taylor = Polynomial([term(k) for k in range(count + 8)])
    tail = Polynomial(taylor.coef * (np.arange(count + 8) >= count))
    folded = tail.convert(ends, Chebyshev).truncate(count).convert(kind=Polynomial)
    return list((taylor.truncate(count) + folded).coef.real)


def _polynomial(x: Value, coefficients: Sequence[Any]) -> Value:
    """By Estrin's scheme, whose products need not wait for each other."""
    while len(coefficients) > 1:
        pairs = [a + x * b for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
        coefficients, x = [*pairs, *coefficients[2 * len(pairs) :]], x * x
    return coefficients[0]


def _within(x: Value, low: float, high: float) -> Value:
    """NaN stays."""
    x = _where(x < low, low, x)
    return _where(x > high, high, x)


def _where(condition: Value, *choices: Value | float) -> Value:
    yes, no = (x if isinstance(x, Value) else np.float64(x) for x in choices)
    return condition.code.apply("select_n", condition, no, yes)


def _fma(a: Value, b: Value, c: Value) -> Value:
    return a.code.emit(REAL, "call {t} @llvm.fma({0}, {1}, {2})", a, b, c)


def _bits(x: Value) -> Value:
    return x.code.emit(INT, "bitcast {0} to {t}", x)


def _real(bits: Value) -> Value:
    return bits.code.emit(REAL, "bitcast {0} to {t}", bits)
