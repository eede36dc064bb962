"""Eigenvalues of matrices too large to unroll, held as arrays of (n, n, lanes).

All roots of the characteristic polynomial are found at once by Aberth's iteration (Aberth 1973).
Their radii are those of `eigenvalues.py`, widened by how far a shake of the entries moves each, as
in `lapack.py`. An eigenvalue that this leaves in doubt has an infinite radius.
"""

from functools import partial, reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.complex_pairs import Complex
from jaxfish.numerics.eigenvalues import Discs, enclose
from jaxfish.numerics.hessenberg import balancing, characteristic_polynomial
from jaxfish.numerics.lapack import SAFETY
from jaxfish.programs.lanes import lanewise
from jaxfish.programs.scalars import EPS, Scalar, Vector, product, total

_MOST_STEPS = 40  # simple roots need 10 to 25, and multiple ones go to LAPACK anyway
# Of the mean sum of a row. The iteration is cubic, so a step this small leaves only rounding.
_LAST_STEP = 1e-7
# Likewise: the most that the polynomial may add to an error, and the widest radius of any cause.
_ACCURACY, _WIDEST = 1e-9, 1e-5
# Radii between a real part and zero. One shake may by chance move an eigenvalue very little.
_CLEARANCE = 1e3


def large_matrix_discs(matrix: jax.Array, error: jax.Array, fuse: bool) -> Discs:
    n, _, lanes = matrix.shape
    direction = np.random.default_rng(0).standard_normal((n, n, 1))
    shaken = matrix + SAFETY * (error + n * EPS * abs(matrix)) * direction
    # Roots that are centred on zero depend far less on the rounding of the coefficients.
    centre, units = total(matrix[i, i] for i in range(n)) / n, balancing(matrix)
    both = jnp.stack([matrix, shaken]) - centre * jnp.eye(n)[..., None]
    both *= units / units[:, None]
    size = total(total(abs(both[0]))) / n
    coefficients, others = jax.lax.map(partial(characteristic_polynomial, fuse=fuse), both / size)

    own, moved = ([jnp.tile(x, n) for x in c] for c in (coefficients, others - coefficients))
    roots = _roots(own, _circle(coefficients), fuse)
    discs = lanewise(_disc, fuse)(roots, _others(roots, n), own, moved)
    real, imaginary, radius = (size * x.reshape(n, lanes) for x in discs)
    real += centre
    radius += EPS * abs(centre)
    return Discs(real, imaginary, jnp.where(abs(real) > _CLEARANCE * radius, radius, jnp.inf))


def _circle(coefficients: jax.Array) -> Complex:
    """Starts that no symmetry of a real polynomial can trap, one for each root of each lane."""
    n = len(coefficients)
    spread = jnp.sqrt(2 * abs(coefficients[1]) / n)
    radius = jnp.maximum(abs(coefficients[-1]) ** (1 / n), spread)
    angles = (2 * np.pi * np.arange(n)[:, None] + 0.7) / n
    return Complex((radius * np.cos(angles)).ravel(), (radius * np.sin(angles)).ravel())


def _roots(coefficients: Vector, start: Complex, fuse: bool) -> Complex:
    advance = lanewise(_aberth_step, fuse)

    def step(carry: tuple[Complex, jax.Array, int]) -> tuple[Complex, jax.Array, int]:
        roots, moving, count = carry
        roots, moving = advance(roots, _others(roots, len(coefficients)), coefficients, moving)
        return roots, moving, count + 1

    return jax.lax.while_loop(
        lambda carry: (carry[1].max() > 0) & (carry[2] < _MOST_STEPS),
        step,
        (start, jnp.ones_like(start.re), 0),
    )[0]


def _others(roots: Complex, n: int) -> list[Complex]:
    """Beside each root, the others of its polynomial."""
    count = len(roots.re)
    re, im = (jnp.concatenate([x, x]) for x in (roots.re, roots.im))
    starts = range(count // n, count, count // n)
    return [Complex(re[k : k + count], im[k : k + count]) for k in starts]


def _aberth_step(
    root: Complex, others: list[Complex], coefficients: Vector, moving: Scalar
) -> tuple[Complex, Scalar]:
    """A root that has arrived stays, so that it does not depend on the other lanes."""
    value, slope = root.plus(coefficients[0]), Complex(jnp.ones(()), jnp.zeros(()))
    for coefficient in coefficients[1:]:
        value, slope = (value * root).plus(coefficient), slope * root + value
    gaps = [root - other for other in others]
    repulsion = reduce(add, [Complex(x.re, -x.im).times(1 / x.norm_squared()) for x in gaps])
    step = (value / (slope - value * repulsion)).times(moving)
    return root - step, jnp.where(step.norm_squared() > _LAST_STEP**2, 1.0, 0.0)


def _disc(
    root: Complex, others: list[Complex], coefficients: Vector, moved: Vector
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
