"""Derivatives, error bounds and solves, against differences, exact fractions and LAPACK."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfish as jf
from jaxfish.numerics.hurwitz import hurwitz_determinants, is_hurwitz, polynomial_from_roots
from jaxfish.numerics.linear import solve_free
from jaxfish.numerics.linearisation import System
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.rounding import with_error
from jaxfish.programs.scalars import EPS

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("name", jf.models())
def test_jacobians_against_central_differences(name):
    model = jf.load_model(name)
    system = System(model._dynamics.rates, ((0, np.inf),) * len(model.states))
    values = np.array([*model.states.values(), *model.parameters.values()])
    steps = 1e-6 * np.diag(values)[: len(model.states)]
    differences = [
        np.subtract(system.rates(list(values + h)), system.rates(list(values - h))) / (2 * h.sum())
        for h in steps
    ]
    np.testing.assert_allclose(system.slopes(list(values)), np.transpose(differences), rtol=1e-6)


def test_an_infinite_slope_stays_in_its_column():
    rows = jacobian(lambda u: [jnp.sqrt(u[0]) + 2 * u[1], 3 * u[1]], list(jnp.zeros(2)), 2)
    np.testing.assert_array_equal(rows, [[np.inf, 2], [0, 3]])


def test_the_rounding_bound_holds_and_is_not_idle():
    def cancelling(u):
        x, y = u
        return (x * x * x - 3 * x * x + 3 * x - 1) / (y - x) + (x + y) * (x - y)

    points = np.random.default_rng(0).uniform(0.99, 1.01, (2, 300))
    value, error, _ = jax.vmap(lambda *u: with_error(cancelling, u, []))(*points)
    exact = [cancelling(map(Fraction, point)) for point in points.T.tolist()]
    missed = np.array(
        [float(abs(Fraction(v) - e)) for v, e in zip(value.tolist(), exact, strict=True)]
    )
    assert 0.01 < np.max(missed / (EPS * error)) < 1


@pytest.mark.parametrize(
    ("n", "density"), [(1, 1), (2, 1), (4, 1), (6, 1), (14, 1), (3, 0.4), (6, 0.3), (12, 0.15)]
)
def test_solves_against_lapack(n, density):
    random = np.random.default_rng(n)
    matrix = random.standard_normal((50, n, n)) * 10 ** random.uniform(-8, 8, (50, n, 1))
    pattern = (random.random((n, n)) < density) | np.eye(n, dtype=bool)
    matrix *= pattern
    right = random.standard_normal((50, n)) * abs(matrix).max(axis=2)
    fixed, rounding = random.random((50, n)) < 0.3, abs(matrix).sum(axis=2)

    def solve(rows, held, side, error):
        rows = [
            [rows[i, j] if pattern[i, j] else np.float64(0) for j in range(n)] for i in range(n)
        ]
        return solve_free(rows, [0.0] * n, list(held), list(side), list(error))

    solution = jax.vmap(solve)(matrix, fixed, right, rounding)
    reduced = np.where(fixed[:, :, None] | fixed[:, None, :], np.eye(n), matrix)
    inverse = np.linalg.inv(reduced / rounding[..., None]) / rounding[:, None] * ~fixed[:, None]
    expected = (inverse @ right[..., None])[..., 0]
    np.testing.assert_allclose(np.transpose(solution.value), expected, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(solution.determinant, np.linalg.det(reduced), rtol=1e-7)
    assert np.all(
        np.transpose(solution.error) >= 0.999 * (abs(inverse) @ rounding[..., None])[..., 0]
    )


@pytest.mark.parametrize("n", range(1, 7))
def test_hurwitz_determinants_are_positive_exactly_when_stable(n):
    roots = np.linalg.eigvals(np.random.default_rng(n).standard_normal((200, n, n)) - np.eye(n))
    polynomial = polynomial_from_roots(roots)
    np.testing.assert_allclose(polynomial, [np.poly(row).real for row in roots], atol=1e-10)
    stable = np.all(hurwitz_determinants(polynomial) > 0, axis=1)
    assert np.array_equal(stable, roots.real.max(axis=1) < 0)
    assert np.array_equal(stable, is_hurwitz(list(polynomial.T[1:])))
