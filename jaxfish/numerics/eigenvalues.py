"""Eigenvalues of a small matrix through its characteristic polynomial, with inclusion radii.

The polynomial is far faster than LAPACK and less accurate on nearly multiple eigenvalues. The radii
say when: the caller sends those matrices to `lapack.py`. They are inclusion discs from the
Weierstrass correction (Smith 1970).
"""

from collections import defaultdict
from functools import reduce
from operator import mul
from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.arrays import PerLane
from jaxfish.numerics.complex_pairs import Complex
from jaxfish.numerics.polynomial import approximate_roots
from jaxfish.programs.scalars import (
    Matrix,
    Scalar,
    Vector,
    epsilon,
    every,
    is_single,
    is_zero,
    some,
    total,
)

# Errors are magnified so that their effect stands clear of the rounding of the bound itself.
_MAGNIFY = 1024.0
# Of the spectral radius. A root of the polynomial that is less sure goes to LAPACK.
_ACCURACY = 2e-9
# In float32 only signs are taken from it, and their clearance is tested apart.
_SINGLE_ACCURACY = 0.1
# Of the imaginary part. LAPACK could not sign a smaller real part either.
_PLAINLY_IMAGINARY = 1e-11


class Discs(NamedTuple):
    """Every eigenvalue lies in one of these discs, to first order in the errors."""

    real: PerLane
    imaginary: PerLane
    radius: PerLane


def eigenvalue_discs(matrix: Matrix, error: Matrix) -> Discs:
    n = len(matrix)
    if n == 1:
        return Discs(matrix[0], [jnp.zeros(())], error[0])
    coefficients = characteristic_coefficients(matrix)
    # The same expansion without signs bounds the coefficients' errors. It is blind to the units
    # of the states, so the matrix needs no balancing.
    sizes = [[abs(entry) for entry in row] for row in matrix]
    swollen = [
        [
            sizes[i][j] * (1 + 2 * epsilon(sizes[i][j]) * _MAGNIFY) + _MAGNIFY * error[i][j]
            for j in range(n)
        ]
        for i in range(n)
    ]
    low, high = (_expand(entries, alternate=False) for entries in (sizes, swollen))
    errors = [(high[k] - low[k]) * (1 / _MAGNIFY) for k in range(n)]

    roots = approximate_roots(coefficients)
    discs = [
        enclose(root, roots[:k] + roots[k + 1 :], coefficients, errors)
        for k, root in enumerate(roots)
    ]
    return Discs(*map(list, zip(*discs, strict=True)))


def characteristic_coefficients(matrix: Matrix) -> Vector:
    """Those of det(s I - matrix), after the leading one."""
    return _expand([[-entry for entry in row] for row in matrix], alternate=True)


def trustworthy(discs: Discs) -> PerLane:
    """Whether the eigenvalues are accurate, and their real parts either signed or plainly zero.

    Like `Discs` itself, this serves scalars in a kernel and rows of lanes on the host alike.
    """
    widest = total(discs.radius) / (_SINGLE_ACCURACY if is_single(discs.radius[0]) else _ACCURACY)
    parts = list(zip(map(abs, discs.real), map(abs, discs.imaginary), discs.radius, strict=True))
    accurate = some((real >= widest) | (imaginary >= widest) for real, imaginary, _ in parts)
    return accurate & every((r < re) | (r < _PLAINLY_IMAGINARY * im) for re, im, r in parts)


def _expand(matrix: Matrix, alternate: bool) -> Vector:
    """The coefficients of det(s I + matrix), or of the permanent, by shared minors.

    Unlike the recurrences on traces, this forms no term that cancels identically, so the small
    eigenvalues of a stiff matrix survive.
    """
    n = len(matrix)
    # The minor on the rows so far and a set of columns, times a power of s.
    minors: dict[tuple[frozenset[int], int], Scalar] = {(frozenset(), 0): jnp.ones(())}
    for i, row in enumerate(matrix):
        terms = defaultdict(list)
        for (columns, power), minor in minors.items():
            for j in sorted(set(range(n)) - columns):
                if j != i and is_zero(row[j]):
                    continue
                odd = alternate and sum(column > j for column in columns) % 2
                signed = -minor if odd else minor
                terms[columns | {j}, power].append(signed * row[j])
                if j == i:
                    terms[columns | {j}, power + 1].append(signed)
        minors = {key: total(parts) for key, parts in terms.items()}
    return [minors[frozenset(range(n)), power] for power in reversed(range(n))]


def enclose(
    root: Complex, others: list[Complex], coefficients: Vector, errors: Vector
) -> tuple[Scalar, Scalar, Scalar]:
    """Polish by Weierstrass's correction, whose size is also Smith's inclusion radius."""
    n, size = len(coefficients), abs(root)
    value, noise = root.plus(coefficients[0]), n * epsilon(size) * size + errors[0]
    for coefficient, error in zip(coefficients[1:], errors[1:], strict=True):
        value, noise = (value * root).plus(coefficient), noise * size + error
    gaps = reduce(mul, [root - other for other in others])
    polished = root - value / gaps
    separation = abs(gaps)
    radius = (n + 1) * (abs(value.re) + abs(value.im) + noise) / separation
    return polished.re, polished.im, jnp.where(separation < jnp.inf, radius, jnp.inf)
