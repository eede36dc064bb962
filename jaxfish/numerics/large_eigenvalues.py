"""The eigenvalues of a matrix that is too large to unroll.

All roots of the characteristic polynomial are found at once by Aberth's iteration (Aberth 1973).
Their radii are those of `eigenvalues.py`, widened by how far a shake of the entries moves each, as
in `lapack.py`. An eigenvalue that this leaves in doubt has an infinite radius.
"""

from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.complex_pairs import Complex
from jaxfish.numerics.eigenvalues import Discs, enclose
from jaxfish.numerics.hessenberg import balancing, characteristic_polynomial
from jaxfish.numerics.lapack import SAFETY
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import EPS, Scalar, Vector, product

_MOST_STEPS = 40  # simple roots need 10 to 25, and multiple ones go to LAPACK anyway
# Of the mean sum of a row. The iteration is cubic, so a step this small leaves only rounding.
_LAST_STEP = 1e-7
# Likewise: the most that the polynomial may add to an error, and the widest radius of any cause.
_ACCURACY, _WIDEST = 1e-9, 1e-5
# Radii between a real part and zero. One shake may by chance move an eigenvalue very little.
_CLEARANCE = 1e3


def large_matrix_discs(matrix: jax.Array, error: jax.Array) -> Discs:
    n = len(matrix)
    direction = np.random.default_rng(0).standard_normal((n, n))
    shaken = matrix + SAFETY * (error + n * EPS * abs(matrix)) * direction
    # Roots that are centred on zero depend far less on the rounding of the coefficients.
    centre, units = jnp.trace(matrix) / n, balancing(matrix)
    both = (jnp.stack([matrix, shaken]) - centre * jnp.eye(n)) * (units * (1 / units)[:, None])
    size = abs(both[0]).sum() / n
    coefficients, others = mapped(characteristic_polynomial, both * (1 / size))

    roots = _roots(list(coefficients), _circle(coefficients))
    disc = partial(_disc, list(coefficients), list(others - coefficients))
    real, imaginary, radius = (size * x for x in _for_each(disc, roots))
    real += centre
    radius += EPS * abs(centre)
    return Discs(real, imaginary, jnp.where(abs(real) > _CLEARANCE * radius, radius, jnp.inf))


def _circle(coefficients: jax.Array) -> Complex:
    """Starts that no symmetry of a real polynomial can trap."""
    n = len(coefficients)
    spread = jnp.sqrt(2 * abs(coefficients[1]) / n)
    radius = jnp.maximum(abs(coefficients[-1]) ** (1 / n), spread)
    angles = (2 * np.pi * np.arange(n) + 0.7) / n
    return Complex(radius * np.cos(angles), radius * np.sin(angles))


def _roots(coefficients: Vector, start: Complex) -> Complex:
    def step(carry: tuple[Complex, jax.Array, int]) -> tuple[Complex, jax.Array, int]:
        roots, moving, count = carry
        roots, moving = _for_each(partial(_aberth_step, coefficients), roots, moving)
        return roots, moving, count + 1

    return jax.lax.while_loop(
        lambda carry: (carry[1].max() > 0) & (carry[2] < _MOST_STEPS),
        step,
        (start, jnp.ones_like(start.re), 0),
    )[0]


def _for_each(function: Callable[..., Any], roots: Complex, *more: jax.Array) -> Any:
    """`function(root, others, *more)` for each root."""
    n, twice = len(roots.re), jax.tree.map(lambda x: jnp.concatenate([x, x]), roots)

    def one(k: Scalar, *own: Scalar) -> Any:
        re, im = (jax.lax.dynamic_slice_in_dim(x, k, n) for x in (twice.re, twice.im))
        root, *others = map(Complex, re, im)
        return function(root, others, *own)

    return mapped(one, np.arange(n), *more)


def _aberth_step(
    coefficients: Vector, root: Complex, others: list[Complex], moving: Scalar
) -> tuple[Complex, Scalar]:
    """A root that has arrived stays."""
    value, slope = root.plus(coefficients[0]), Complex(jnp.ones(()), jnp.zeros(()))
    for coefficient in coefficients[1:]:
        value, slope = (value * root).plus(coefficient), slope * root + value
    gaps = [root - other for other in others]
    repulsion = reduce(add, [Complex(x.re, -x.im).times(1 / x.norm_squared()) for x in gaps])
    step = (value / (slope - value * repulsion)).times(moving)
    return root - step, jnp.where(step.norm_squared() > _LAST_STEP**2, 1.0, 0.0)


def _disc(
    coefficients: Vector, moved: Vector, root: Complex, others: list[Complex]
) -> tuple[Scalar, Scalar, Scalar]:
    """`moved` is how the shake changed the coefficients."""
    effect = Complex(moved[0], jnp.zeros(()))
    for change in moved[1:]:
        effect = (effect * root).plus(change)
    # What the rounding of the coefficients may add to the polynomial's value here.
    noise = EPS * product(abs(root) + abs(other) for other in [root, *others])
    exact = [jnp.zeros(())] * (len(coefficients) - 1)
    own = enclose(root, others, coefficients, [*exact, noise])[2]
    real, imaginary, radius = enclose(root, others, coefficients, [*exact, noise + abs(effect)])
    return real, imaginary, jnp.where((own < _ACCURACY) & (radius < _WIDEST), radius, jnp.inf)
