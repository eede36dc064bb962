import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfish as jf
from jaxfish.programs.program import flattened
from jaxfish.programs.structure import dependence
from jaxfish.programs.unrolling import in_scalars

A = np.array([[1, 0, 2.0], [0, 3, 0], [4, 0, 5]])
POINT = (1.5, -2.0, 3.0)


def unrolled(function):
    return in_scalars(jax.make_jaxpr(lambda *x: list(function(jnp.array(x))))(*POINT))


def assert_same_values_and_slopes(function):
    closed = unrolled(function)

    def ours(x):
        return jnp.array(jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *x))

    for transform in (lambda f: f, jax.jacfwd):
        np.testing.assert_allclose(
            *(jax.jit(transform(f))(np.array(POINT)) for f in (ours, function))
        )
    return flattened(closed)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x * ((A * jnp.where(jnp.eye(3) > 0, 1, x[2])) @ x),
        lambda x: jnp.append(x.sum(), x[:-1]).at[1].add(2.0) * x[np.array([2, 0, 1])],
        lambda x: jnp.einsum("ij,j,k->i", A.T, x, jnp.exp(-x)) + jnp.roll(x, 1).max(),
        lambda x: jax.jit(lambda y: jnp.outer(y, y).ravel()[::4] / (1 + jnp.arange(3) % 2))(x),
    ],
)
def test_arrays_become_scalars(x64, function):
    program = assert_same_values_and_slopes(function)
    assert not any(program.types[n].shape for step in program.steps for n in step.writes)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.interp(x, np.arange(-3.0, 5), np.arange(8.0) ** 2),
        lambda x: jnp.linalg.solve(A + jnp.diag(x), x) + jnp.cumsum(x) + jax.nn.softplus(x),
        lambda x: x * jnp.exp(-x[0] * np.linspace(0, 1, 5000)).mean(),
    ],
)
def test_what_cannot_be_written_out_stays(x64, function):
    assert len(assert_same_values_and_slopes(function).steps) < 500


def test_a_matrix_gives_the_sparsity_of_its_terms(x64):
    assert dependence(flattened(unrolled(lambda x: A @ x)), 3) == [{0, 2}, {1}, {0, 2}]


def test_a_model_with_arrays_has_the_answers_of_its_scalar_twin():
    def in_arrays(u, p):
        x = jnp.array(list(u))
        return dict(zip("xyz", x * (p.r - A @ x), strict=True))

    def by_hand(u, p):
        return {
            "x": u.x * (p.r - (u.x + 2 * u.z)),
            "y": u.y * (p.r - 3 * u.y),
            "z": u.z * (p.r - (4 * u.x + 5 * u.z)),
        }

    models = (jf.Model(f, dict.fromkeys("xyz", 1.0), {"r": 1.0}) for f in (in_arrays, by_hand))
    first, second = (jf.scan(model, {"r": [0.5, 2]}) for model in models)
    np.testing.assert_array_equal(first.state, second.state)
    np.testing.assert_array_equal(first.abscissa, second.abscissa)
