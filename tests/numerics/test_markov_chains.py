import jax
import numpy as np
import pytest

from jaxfish.numerics.markov_chains import discounted_sums


@pytest.mark.parametrize("shape", [(37,), (6, 9)])
def test_the_sums_solve_the_chain_as_lapack_does(shape):
    random = np.random.default_rng(1)
    jumps, rewards = (
        random.exponential(size=(len(shape), 2, *shape)),
        random.normal(size=(2, *shape)),
    )
    numbers = np.arange(np.prod(shape)).reshape(shape)
    matrix = 0.05 * np.eye(numbers.size)
    for axis, side in np.ndindex(len(shape), 2):
        np.moveaxis(jumps[axis, side], axis, 0)[-side] = 0
        neighbours = np.roll(numbers, 1 - 2 * side, axis)
        matrix[numbers, neighbours] -= jumps[axis, side]
        matrix[numbers, numbers] += jumps[axis, side]
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(discounted_sums)(jumps, 0.05, rewards))
    np.testing.assert_allclose(
        found.reshape(2, -1).T, np.linalg.solve(matrix, rewards.reshape(2, -1).T), 1e-9
    )
