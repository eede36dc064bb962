"""The linear algebra and the meshes of cycles, against dense NumPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfish.numerics import collocation, meshes
from jaxfish.numerics.cyclic_reduction import solve_chain

seeded = settings(max_examples=25, deadline=None, derandomize=True)


@seeded
@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([1, 4, 64]), st.integers(1, 2))
def test_a_chain_is_solved_even_if_it_grows_beyond_the_precision(seed, n, links, free):
    random, m = np.random.default_rng(seed), free + 2
    transfer = 2 * random.normal(size=(n, n, links, 3))
    pushes, border = random.normal(size=(n, m + 1, links, 3)), random.normal(size=(m, n, links, 3))
    corner = random.normal(size=(m, m + 1, 3))
    x, s = solve_chain(transfer, pushes, border, corner, free)

    following = np.einsum("ijkl,jrkl->irkl", transfer, x) + np.einsum("ijkl,jrl->irkl", pushes, s)
    closing = np.einsum("ijkl,jrkl->irl", border, x) + np.einsum("ijl,jrl->irl", corner, s)
    wanted = np.eye(m, 1 + free, free + 1 - m) * (np.arange(1 + free) > 0)
    size = 1e-9 * max(abs(x).max(), abs(s).max())
    np.testing.assert_allclose(following, np.roll(x, -1, axis=2), atol=size)
    np.testing.assert_allclose(
        closing, np.broadcast_to(wanted[..., None], closing.shape), atol=size
    )
    assert s[-1, :, 0].tolist() == [1] + [0] * free


@seeded
@given(st.floats(0, 1), st.floats(1e-4, 0.1))
def test_a_mesh_gathers_at_a_front_and_is_graded(place, width):
    widths = np.full((256, 1), 1 / 256)
    for _ in range(6):
        middles = collocation.mesh_of(widths)[:-1] + widths / 2
        gaps = abs((middles - place + 0.5) % 1 - 0.5)
        widths, needed = meshes.equidistributed(widths, 10 + 20 / (width + gaps**2 / width), 256)
    assert widths.sum() == pytest.approx(1)
    assert needed < 256
    assert widths.min() < width / 20
    assert abs(np.log(widths / np.roll(widths, 1, axis=0))).max() < 0.8


def test_an_orbit_is_interpolated_and_its_peaks_are_found():
    widths = np.random.default_rng(0).uniform(1, 2, (32, 1))
    widths /= widths.sum()
    orbit = np.sin(2 * np.pi * collocation.node_times(widths) + 1)[:, None]
    times = np.linspace(0, 1, 101)[:, None]
    found = collocation.evaluate(widths, orbit, times)[0]
    np.testing.assert_allclose(found, np.sin(2 * np.pi * times + 1), atol=5e-8)
    np.testing.assert_allclose(collocation.extremes(orbit).ravel(), [-1, 1], atol=5e-8)
