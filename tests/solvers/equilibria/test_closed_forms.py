"""Every cell of dense grids against formulas worked out by hand."""

from itertools import product

import numpy as np
import pytest
from support import words

import jaxfish as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfish.RangeWarning")


def scan(name, values=None, **axes):
    model = jf.load_model(name).set(**values or {})
    cells = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    shape = next(iter(cells.values())).shape
    parameters = {k: np.broadcast_to(v, shape) for k, v in (model.parameters | cells).items()}
    return jf.scan(model, axes, progress=False), type("Parameters", (), parameters)


def check_face(result, face, state, exists=True):
    slots = result.isel(equilibrium=result.face.to_numpy() == face)
    exists = np.broadcast_to(exists, result.regime.shape)
    assert slots.sizes["equilibrium"] == int(exists.any())
    if not exists.any():
        return None
    found = slots.isel(equilibrium=0)
    expected = np.stack([np.where(exists, x, np.nan) for x in state], axis=-1)
    np.testing.assert_allclose(found.state, expected, rtol=1e-8)
    return found


def test_modified_logistic():
    axes = {"tau": np.linspace(0, 12, 1000), "alpha": np.linspace(0.2, 5, 1000)}
    result, p = scan("modified_logistic", **axes)
    x = p.c / (p.q * (p.p - p.tau))
    effort = p.r * x ** (p.alpha - 1) * (1 - x / p.k) / p.q
    origin = check_face(result, "x = E = 0", [0, 0])
    assert np.array_equal(words(origin.kind), np.where(p.alpha < 1, "singular", "non-hyperbolic"))
    check_face(result, "E = 0", [p.k, 0])
    interior = check_face(result, "interior", [x, effort], p.tau < 10)

    half_trace = p.r * x ** (p.alpha - 1) * (p.alpha - 1 - p.alpha * x / p.k) / 2
    determinant = p.lam * p.c * p.q * effort
    large = half_trace + np.sign(half_trace) * np.sqrt(half_trace**2 - determinant + 0j)
    abscissa = np.maximum(large.real, (determinant / large).real)
    np.testing.assert_allclose(interior.abscissa, np.where(p.tau < 10, abscissa, np.nan), rtol=1e-7)
    unstable = (p.alpha > 1) & (p.tau < 30 - 20 * p.alpha / (p.alpha - 1))
    regime = np.select([p.tau > 10, unstable], [0, 1], 2)
    names = ["unfished (E = 0)", "unstable", "stable"]
    assert np.array_equal(words(result.regime), np.array(names)[regime])
    assert not result.status.any()


def test_selective_predator():
    axes = {"tau": np.linspace(0, 39, 301), "beta": np.linspace(0.11, 8, 283)}
    result, p = scan("selective_predator", **axes)
    y = (p.a * p.b * p.c + p.d) / (p.a * p.b * p.q * (p.p - p.tau))
    x = p.k * (1 - p.alpha * y / p.r)
    effort = (p.beta * x / p.k - p.s) / p.q
    interior = check_face(result, "interior", [x, y, effort], effort > 0)
    unfished = [p.k * p.s / p.beta, p.r / p.alpha * (1 - p.s / p.beta), 0]
    check_face(result, "E = 0", unfished, p.beta > p.s)
    assert np.array_equal(interior.stable == 1, effort > 0)
    assert np.array_equal(result.n_equilibria, 2 + (p.beta > p.s) + (effort > 0).astype(int))
    assert (result.n_stable == 1).all()


OSCILLATING = {"lam1": 6, "lam2": 3, "k1": 1000, "k2": 200, "alpha": 0.02, "beta": 10}
OSCILLATING |= {"gamma": 0.1, "q2": 0.1, "theta1": 0.001, "theta2": 0.001}


@pytest.mark.parametrize(
    ("values", "axes", "regime"),
    [
        ({}, {"E": np.linspace(1, 400, 240), "alpha": np.linspace(1e-4, 0.03, 250)}, "bistable"),
        (OSCILLATING, {"mu": np.linspace(-5, 5, 211), "E": np.linspace(5, 90, 190)}, "unstable"),
    ],
)
def test_two_prey(values, axes, regime):
    result, p = scan("two_prey", values, **axes)
    one = np.ones_like(p.E)
    growth = np.stack(
        [p.lam1 - p.q1 * (p.E / 2 - p.mu), p.lam2 - p.q2 * (p.E / 2 + p.mu), 0 * one], -1
    )
    rows = [
        [p.lam1 / p.k1, p.alpha, p.beta],
        [p.alpha, p.lam2 / p.k2, p.gamma],
        [-p.theta1 * p.beta, -p.theta2 * p.gamma, one],
    ]
    crowding, n_stable = np.moveaxis(rows, (0, 1), (-2, -1)), 0
    for present in map(np.array, product([False, True], repeat=3)):
        matrix = np.where(np.outer(present, present), crowding, np.eye(3))
        state = np.linalg.solve(matrix, (growth * present)[..., None])[..., 0] * present
        exists = (state[..., present] > 0).all(axis=-1)
        face = (
            " = ".join([*np.array(list("xyz"))[~present], "0"]) if not all(present) else "interior"
        )
        found = check_face(result, face, np.moveaxis(state, -1, 0), exists)
        per_capita = growth - (crowding @ state[..., None])[..., 0]
        jacobian = per_capita[..., None] * np.eye(3) - state[..., None] * crowding
        abscissa = np.where(exists, np.linalg.eigvals(jacobian).real.max(axis=-1), np.nan)
        if found is not None:
            np.testing.assert_allclose(found.abscissa, abscissa, atol=1e-9)
        n_stable += abscissa < 0
    assert np.array_equal(result.n_stable, n_stable)
    assert regime in words(result.regime)


def test_gompertz_reserve():
    axes = {"E": np.linspace(1, 25, 307), "sigma1": np.linspace(0.01, 5, 200)}
    result, p = scan("gompertz_reserve", **axes)
    x, y = p.k1 * np.exp(-p.sigma1 / p.r1), (p.E * p.q3 - p.r3) / p.beta
    with np.errstate(invalid="ignore"):
        z_alone = (p.r2 * np.log(p.k2 / y) - p.E * p.q2) / p.alpha
    z = z_alone + p.sigma1 * x / y / p.alpha
    assert np.array_equal(check_face(result, "interior", [x, y, z], z > 0).stable == 1, z > 0)
    empty_reserve = check_face(result, "x = 0", [0, y, z_alone], z_alone > 0)
    assert set(words(empty_reserve.kind).ravel()) == {"singular", "none"}
    check_face(result, "x = z = 0", [0, p.k2 * np.exp(-p.E * p.q2 / p.r2), 0])
    assert np.array_equal(result.n_stable, y > 0)
    assert not result.status.any()


def test_a_face_that_exists_only_where_a_flux_is_zero():
    result, p = scan("gompertz_reserve", sigma2=np.linspace(0, 1, 101), E=np.linspace(8, 12, 99))
    assert np.array_equal(result.n_equilibria, np.where(p.sigma2 == 0, 5, 3))


def test_two_zone():
    result, p = scan("two_zone", tau=np.linspace(0, 14.95, 500), r1=np.linspace(1, 12, 400))
    x = p.c / (p.q * (p.p - p.tau))
    a, b = p.r2 / p.K2, p.r2 - p.sigma2
    y = (b + np.sqrt(b * b + 4 * a * p.sigma1 * x)) / (2 * a)
    effort_alone = (p.r1 * (1 - x / p.K1) - p.sigma1 + p.sigma2 * y / x) / p.q
    effort = effort_alone - p.m * p.gamma * x / p.q
    interior = check_face(result, "interior", [x, y, p.gamma * x, effort], effort > 0)
    check_face(result, "z = 0", [x, y, 0, effort_alone], effort_alone > 0)
    assert np.array_equal(interior.stable == 1, effort > 0)
    assert np.array_equal(result.n_equilibria, 3 + (effort > 0) + (effort_alone > 0).astype(int))
    assert np.array_equal(words(result.regime), np.where(effort > 0, "stable", "unfished (E = 0)"))
    assert not result.status.any()
