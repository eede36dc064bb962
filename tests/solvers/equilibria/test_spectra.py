"""Abscissas of random matrices against LAPACK."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from support import SIGNED, model

import jaxfish as jf
from jaxfish.numerics.eigenvalues import trustworthy
from jaxfish.solvers.kernels import eigenvalue_kernel
from jaxfish.solvers.spectra import spectra

COUNT = 1500


def solver(matrix, error):
    return eigenvalue_kernel(jax.devices("cpu")[0])(matrix, error)


def similar(random, cores):
    basis = np.linalg.qr(random.standard_normal(cores.shape)).Q
    return basis @ cores @ basis.mT


def plain(random, n):
    return random.standard_normal((COUNT, n, n)) - np.eye(n) * random.uniform(0, 2, (COUNT, 1, 1))


def stiff(random, n):
    rates = 10 ** random.uniform(-5, 6, (COUNT, n, 1)) * random.choice(
        [-1, -1, -1, 1], (COUNT, n, 1)
    )
    return rates * (np.eye(n) + 0.3 * random.standard_normal((COUNT, n, n)))


def badly_scaled(random, n):
    units = 10 ** random.uniform(-9, 9, (COUNT, n, 1))
    return plain(random, n) * units / units.mT * 10 ** random.uniform(-8, 8, (COUNT, 1, 1))


def defective(random, n):
    value = random.choice([-1, 1], (COUNT, 1, 1)) * 10 ** random.uniform(-9, 0, (COUNT, 1, 1))
    return similar(random, value * np.eye(n) + np.eye(n, k=1))


def sparse(random, n):
    return random.integers(-2, 3, (COUNT, n, n)) * (random.random((COUNT, n, n)) < 0.6) * 1.0


def nearly_neutral(random, n):
    reals = random.choice([-1, 1], COUNT) * 10 ** random.uniform(-17, -3, COUNT)
    cores = [block_diag([[a, 1], [-1, a]], -np.diag(np.arange(1.0, n - 1))) for a in reals]
    return similar(random, np.array(cores))


@pytest.mark.parametrize("n", [2, 3, 4, 5, 6, 9])
@pytest.mark.parametrize("family", [plain, stiff, badly_scaled, defective, sparse, nearly_neutral])
def test_abscissa_agrees_with_lapack(family, n):
    matrices = family(np.random.default_rng(n), n)
    exact = np.linalg.eigvals(matrices)
    abscissa, radius = exact.real.max(axis=1), abs(exact).max(axis=1)
    lanes = np.moveaxis(matrices, 0, -1)
    with np.errstate(all="ignore"):
        real, _, doubt = spectra(lanes, 2.0**-52 * abs(lanes), solver)

    assert np.all(abs(real.max(axis=0) - abscissa) <= 1e-8 * radius)
    stable, unstable = np.all(real < -doubt, axis=0), np.any(real > doubt, axis=0)
    assert np.all(abscissa[stable] < 0)
    assert np.all(abscissa[unstable] > 0)
    if family in (plain, stiff, badly_scaled):
        assert np.all(stable | unstable)


@pytest.mark.parametrize("n", [2, 3, 4, 5, 6, 9])
def test_a_jordan_block_is_never_given_the_wrong_sign(n):
    matrices = defective(np.random.default_rng(0), n)
    true_value, lanes = np.trace(matrices, axis1=1, axis2=2) / n, np.moveaxis(matrices, 0, -1)
    with np.errstate(all="ignore"):
        real, _, doubt = spectra(lanes, 2.0**-52 * abs(lanes), solver)
    assert np.all(true_value[np.any(real > doubt, axis=0)] > 0)
    assert np.all(true_value[np.all(real < -doubt, axis=0)] < 0)
    # Rounding spreads the eigenvalue into a ring of radius eps^(1/n).
    assert np.all(np.all(real < -doubt, axis=0)[true_value < (-0.1 if n <= 6 else -0.5)])


@pytest.mark.parametrize("n", [2, 3, 4, 5, 6])
@pytest.mark.parametrize("family", [plain, stiff, badly_scaled])
def test_few_matrices_need_lapack(family, n):
    lanes = np.moveaxis(family(np.random.default_rng(1), n), 0, -1)
    assert trustworthy(solver(lanes, 2.0**-52 * abs(lanes))).mean() > 0.95


@pytest.mark.parametrize("family", [plain, badly_scaled])
def test_few_large_matrices_need_lapack(family):
    lanes = np.moveaxis(family(np.random.default_rng(1), 9), 0, -1)
    assert np.isfinite(solver(lanes, 2.0**-52 * abs(lanes)).radius).all(axis=0).mean() > 0.95


@pytest.mark.parametrize("n", [2, 3, 5])
def test_linear_models_through_the_public_verb(n):
    names = [f"a{i}{j}" for i in range(n) for j in range(n)]
    equations = {f"x{i}": " + ".join(f"a{i}{j}*x{j}" for j in range(n)) for i in range(n)}
    system = model(equations, dict.fromkeys(equations, SIGNED), **dict.fromkeys(names, 1))
    for family in (plain, stiff, badly_scaled, defective, nearly_neutral):
        for matrix in family(np.random.default_rng(n), n)[:12]:
            result = jf.equilibria(system.set(**dict(zip(names, matrix.ravel(), strict=True))))
            exact = np.linalg.eigvals(matrix)
            assert result.n_equilibria == 1, (family, result.state.values)
            assert abs(result.abscissa.item() - exact.real.max()) <= 1e-8 * abs(exact).max()
            if family in (plain, stiff, badly_scaled) or not np.isnan(result.stable.item()):
                assert result.stable.item() == (exact.real.max() < 0), family
