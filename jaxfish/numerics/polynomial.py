"""Approximate roots of real monic polynomials of low degree, with no branches.

A polynomial s^n + c1 s^(n-1) + ... + cn is the list [c1, ..., cn]. Nothing here promises accuracy:
`eigenvalues.py` measures it afterwards. A cubic is split by an iteration from a bound on its root
(Kahan 1986), a quartic by Ferrari's resolvent, and higher degrees by Laguerre's method.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.complex_pairs import Complex
from jaxfish.programs.scalars import Scalar, Vector

# Halley's method triples the digits, from a bound within a small factor of the root.
_CUBIC_STEPS = 4
# Each is unrolled. A root that needs more shows in its radius, and goes to LAPACK.
_LAGUERRE_STEPS = 7


def approximate_roots(coefficients: Vector) -> list[Complex]:
    """Split the polynomial into real factors of degree one and two, and solve those."""
    match len(coefficients):
        case 1:
            return [Complex(-coefficients[0], jnp.zeros_like(coefficients[0]))]
        case 2:
            return _quadratic_roots(*coefficients)
        case 3:
            factors = _split_cubic(*coefficients)
        case 4:
            factors = _split_quartic(*coefficients)
        case _:
            factors = _split_off_quadratic(coefficients)
    return [root for factor in factors for root in approximate_roots(factor)]


def _quadratic_roots(b: Scalar, c: Scalar) -> list[Complex]:
    discriminant = 0.25 * b * b - c
    radical, real = jnp.sqrt(abs(discriminant)), discriminant >= 0
    large = -0.5 * b - jnp.where(b < 0, -radical, radical)
    imaginary = jnp.where(real, 0.0, radical)
    return [
        Complex(jnp.where(real, large, -0.5 * b), imaginary),
        Complex(jnp.where(real, c / jnp.where(large == 0, 1.0, large), -0.5 * b), -imaginary),
    ]


def _split_cubic(a: Scalar, b: Scalar, c: Scalar) -> tuple[Vector, Vector]:
    """Divide out the real root furthest from the inflection, which Halley's method finds fast."""
    centre = a * (-1 / 3)
    slope, height = b + a * centre, ((centre + a) * centre + b) * centre + c
    # Kahan's bound: the root is no further from the inflection than this.
    distance = 1.325 * jnp.maximum(_rough_cube_root(abs(height)), jnp.sqrt(jnp.maximum(-slope, 0)))
    x = centre - jnp.where(height < 0, -distance, distance)
    for _ in range(_CUBIC_STEPS):
        value, first, half_second = ((x + a) * x + b) * x + c, (3 * x + 2 * a) * x + b, 3 * x + a
        divisor = first * first - value * half_second
        x -= value * first / jnp.where(divisor == 0, 1.0, divisor)
    # Deflation is stable from the constant term for a large root, from the top for a small one.
    large = abs(x * x * x) > abs(c)
    inverse = 1 / x
    constant = jnp.where(large, -c * inverse, (x + a) * x + b)
    return [-x], [jnp.where(large, (constant - b) * inverse, x + a), constant]


def _rough_cube_root(x: Scalar) -> Scalar:
    """Within 6%, by dividing the exponent: the exact function is a call that does not vectorise."""
    form, whole = np.finfo(x.dtype), np.dtype(f"u{x.dtype.itemsize}")
    half = whole.type(form.bits // 2)  # so that a third is the product of two short numbers
    third = (jax.lax.bitcast_convert_type(x, whole) >> half) * whole.type((1 << int(half)) // 3)
    bias = whole.type((2 * (form.maxexp - 1) << form.nmant) // 3)
    return jax.lax.bitcast_convert_type(third + bias, x.dtype)


def _split_quartic(a: Scalar, b: Scalar, c: Scalar, d: Scalar) -> tuple[Vector, Vector]:
    """Ferrari: find (s^2 + p1 s + q1)(s^2 + p2 s + q2), where q1 + q2 solves a cubic."""
    resolvent = [-b, a * c - 4 * d, d * (4 * b - a * a) - c * c]
    real, first, second = approximate_roots(resolvent)
    q_sum = jnp.where(
        first.im == 0, jnp.maximum(real.re, jnp.maximum(first.re, second.re)), real.re
    )
    # The product of the two differences is known, so take a square root of the safer one only.
    p_square, q_square = a * a - 4 * (b - q_sum), q_sum * q_sum - 4 * d
    cross = a * q_sum - 2 * c
    use_q = q_square * (a * a + 4 * abs(b)) > p_square * (q_sum * q_sum + 4 * abs(d))
    known = jnp.sqrt(jnp.maximum(jnp.where(use_q, q_square, p_square), 0))
    derived = cross / jnp.where(known == 0, 1.0, known)
    p1, p2 = _from_sum(a, jnp.where(use_q, derived, known), b - q_sum)
    q1, q2 = _from_sum(q_sum, jnp.where(use_q, known, derived), d)
    # In a stiff quartic the small factor's linear term is best had from p1 q2 + p2 q1 = c.
    first_large = abs(q1) > abs(q2)
    p_large, q_large = jnp.where(first_large, p1, p2), jnp.where(first_large, q1, q2)
    p_small, q_small = jnp.where(first_large, p2, p1), jnp.where(first_large, q2, q1)
    stiff = abs(q_small) < 1e-3 * abs(q_large)
    p_small = jnp.where(stiff, (c - p_large * q_small) / q_large, p_small)
    return [p_large, q_large], [p_small, q_small]


def _from_sum(total: Scalar, difference: Scalar, product: Scalar) -> tuple[Scalar, Scalar]:
    """Two numbers from their sum and difference; one that cancels comes from their product."""
    first, second = 0.5 * (total + difference), 0.5 * (total - difference)
    small = product / jnp.where(abs(first) > abs(second), first, second)
    return (
        jnp.where(abs(first) < 1e-3 * abs(second), small, first),
        jnp.where(abs(second) < 1e-3 * abs(first), small, second),
    )


def _split_off_quadratic(coefficients: Vector) -> tuple[Vector, Vector]:
    """Divide out a complex pair or two real roots, small ones, for which division is stable."""
    first = _small_root(coefficients)
    second = _small_root(_quotient(coefficients, [-first.re]))
    factor = [-first.re - second.re, first.re * second.re]
    for root in (second, first):
        paired = abs(root.im) > 1e-7 * abs(root.re)
        factor = [
            jnp.where(paired, -2 * root.re, factor[0]),
            jnp.where(paired, root.norm_squared(), factor[1]),
        ]
    return factor, _quotient(coefficients, factor)


def _quotient(dividend: Vector, divisor: Vector) -> Vector:
    terms = [jnp.ones_like(dividend[0])]
    for coefficient in dividend[: -len(divisor)]:
        pairs = zip(divisor, reversed(terms), strict=False)
        terms.append(coefficient - sum(left * right for left, right in pairs))
    return terms[1:]


def _small_root(coefficients: Vector) -> Complex:
    """Laguerre's method from zero."""
    n, zero = len(coefficients), jnp.zeros_like(coefficients[0])
    z = Complex(zero, zero)
    for _ in range(_LAGUERRE_STEPS):
        half_second, first = Complex(zero + 1, zero), z.times(2.0).plus(coefficients[0])
        value = (z.plus(coefficients[0]) * z).plus(coefficients[1])
        for coefficient in coefficients[2:]:
            half_second, first = half_second * z + first, first * z + value
            value = (value * z).plus(coefficient)
        square = (first * first).times((n - 1) ** 2) - (value * half_second).times(2 * n * (n - 1))
        radical = square.either_sqrt()
        aligned = jnp.where(first.re * radical.re + first.im * radical.im < 0, -1.0, 1.0)
        z -= value.times(n) / (first + radical.times(aligned))
    return z
