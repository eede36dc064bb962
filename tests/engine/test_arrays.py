"""Operations on arrays, small enough to unroll and large enough to loop over, against `vmap`."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax import lax
from oracle import assert_agree, by_engine, lowered

from jaxfish.programs.mapping import mapped


def moves(a, v, k):
    n = len(v)
    return (
        *(a.T, a[::-1, 1:], a[:, ::2], a.reshape(-1), a[None, :, None], (a * v).T.reshape(-1)),
        *(jnp.tile(a, (2, 1)), jnp.pad(a, ((1, 0), (0, 2)), constant_values=v[0])),
        *(
            lax.pad(v, 0.0, [(1, 1, 2)]),
            jnp.stack([a, a.T], 1),
            jnp.concatenate([a, v[:, None]], 1),
        ),
        *(
            *jnp.split(a, [1], 1),
            list(a)[1],
            jnp.eye(n) * v,
            jnp.diagonal(a),
            jnp.roll(v, 1),
            v[:0],
        ),
    )


def reductions(a, v, k):
    spoiled = a.at[1, 1].set(jnp.where(k > 1, jnp.nan, -jnp.inf))
    return (
        *(a.sum(), a.sum(0), jnp.sin(a).prod(1), spoiled.max(1), a.min(), (a > 0).any(0)),
        *((a > -1).all(), (a > 0).sum(), a @ v, v @ a, a @ a.T, jnp.einsum("ij,ij->i", a, a)),
        *(jnp.outer(v, v), spoiled.argmax(1), a.argmin(0), jnp.cumsum(a, 1), jnp.cumprod(v)),
        *(lax.cummax(v, reverse=True), lax.cummin(a), v[:0].sum(), (k + jnp.arange(len(v))).max()),
    )


def lookups(a, v, k):
    places, table = (3 * v).astype(int), (np.arange(2 * len(v)) ** 2.0)[::2]  # with gaps
    return (
        *(a[k], a[k, k - 1], a[:, k], v[places], a[places, places[::-1]], jnp.asarray(table)[k]),
        *(v.at[places].get(mode="fill", fill_value=7), jnp.take(table, places, mode="clip")),
        *(lax.dynamic_slice(a, (k, 1), (2, 2)), jnp.take_along_axis(a, places[:, None] % 2, 1)),
        *(
            jnp.interp(v, table, a[0]),
            jnp.searchsorted(table, v[0]),
            jnp.roll(v, k),
            lax.dynamic_slice(table, [k], [1]),
        ),
    )


def updates(a, v, k):
    places, b = (3 * v).astype(int), 2 * a
    return (
        *(a.at[k].set(v), a.at[:, k].add(v), a.at[k, k].set(0.0, mode="clip"), v.at[places].add(v)),
        *(
            v.at[places].max(a[0]),
            v.at[k].multiply(3.0),
            lax.dynamic_update_slice(a, a[:2, :2], (k, k)),
        ),
        # Each of these reads what an update in place would spoil.
        *(b.at[k].set(b[0][::-1]), b.at[1].set(v) + b, b.T, (a > 0).at[k].set(True)),
    )


def sorting(a, v, k):
    ties = jnp.round(a).at[0, 1].set(jnp.nan)
    return jnp.sort(ties), jnp.argsort(ties, 0), *lax.sort((ties[1], ties[2], v), num_keys=2)


def randomness(a, v, k):
    first, second = jax.random.split(jax.random.fold_in(jax.random.key(k), 3))
    return (
        *(jax.random.key_data(first), jax.random.uniform(first, v.shape)),
        *(jax.random.normal(second, a.shape), jax.random.randint(second, (), 0, 1000)),
        lax.map(jax.random.bernoulli, jax.random.split(first, len(v))),
    )


def inner_lanes(a, v, k):
    def halvings(row):
        return lax.while_loop(
            lambda x: abs(x[0]).max() > 0.1, lambda x: (x[0] / 2, x[1] + k), (row * v, k)
        )

    return (
        jax.vmap(halvings)(a),
        mapped(halvings, a),
        jax.vmap(lambda x: mapped(lambda row: row @ v + x, a))(v),
    )


@pytest.mark.parametrize("n", [3, 7, 40])
@pytest.mark.parametrize(
    "function",
    [moves, reductions, lookups, updates, sorting, randomness, inner_lanes],
)
def test_against_vmap(function, n):
    random, lanes = np.random.default_rng(n), 19
    a, v = random.normal(size=(n, n, lanes)), random.normal(size=(n, lanes))
    assert_agree(
        function, a, v, random.integers(-n - 2, n + 2, lanes), tolerance=1e-10, widths=(1, 8)
    )


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("function", [lookups, updates])
def test_with_values_that_all_lanes_share(function, n):
    random = np.random.default_rng(n)
    shared = random.normal(size=n), np.int64(2)
    assert_agree(function, random.normal(size=(n, n, 5)), shared=shared, widths=[4])


@pytest.mark.parametrize("n", [1, 3, 7, 40])
def test_linear_algebra_against_lapack(n):
    random = np.random.default_rng(n)
    a, b = random.normal(size=(2, n, n))
    heavy, forms = a + 2 * n * np.eye(n), list(itertools.product([False, True], repeat=3))

    def function(a, b, heavy):
        solve = partial(lax.linalg.triangular_solve, heavy, b)
        return (
            *(jnp.linalg.solve(a, b), jnp.linalg.slogdet(a)[1], *lax.linalg.lu(a)[:2]),
            jax.grad(lambda x: jnp.linalg.solve(a, x).sum())(b[0]),
            jnp.linalg.cholesky(heavy @ heavy.T),
            *(solve(left_side=x, lower=y, transpose_a=z) for x, y, z in forms),
        )

    def triangular(left, lower, turned):
        part = np.tril(heavy) if lower else np.triu(heavy)
        inverse = np.linalg.inv(part.T if turned else part)
        return inverse @ b if left else b @ inverse

    expected = (np.linalg.solve(a, b), np.linalg.slogdet(a)[1], *scipy.linalg.lu_factor(a))
    expected += (np.linalg.solve(a.T, np.ones(n)), np.linalg.cholesky(heavy @ heavy.T))
    expected += tuple(itertools.starmap(triangular, forms))
    found = by_engine(function, *(x[..., None] for x in (a, b, heavy)), widths=[4])
    for own, truth in zip(found, expected, strict=True):
        np.testing.assert_allclose(own[..., 0], truth, 1e-9, 1e-12)


def test_a_large_array_is_updated_in_place():
    def ring(x):
        def step(now):
            k, rows = now
            return k + 1, rows.at[k % 1000].set(rows[(k - 1) % 1000] + x)

        return lax.while_loop(lambda now: now[0] < 5000 * x, step, (0, jnp.zeros(1000)))[1][::100]

    x = np.linspace(0, 1, 9)
    assert lowered(ring, x)[0].slots == 1000
    assert_agree(ring, x)


@pytest.mark.parametrize("n", [5, 50])
def test_a_short_loop_whose_first_trip_some_lanes_skip(n):
    def stages(x, slopes):
        def stage(now):
            k, y, kept = now
            return k + 1, y * kept[k] + k, kept.at[k + 1].add(y)

        first = jnp.where(x > 0, 0, 1), x, slopes
        return *lax.while_loop(lambda now: now[0] < 4, stage, first), slopes

    random = np.random.default_rng(n)
    arrays = random.normal(size=21), random.normal(size=(n, 21))
    assert_agree(stages, *arrays)
    assert n > 32 or not lowered(stages, *arrays)[0].code.has_loops


def test_code_does_not_grow_with_the_size_of_an_array():
    sizes = [
        len(lowered(jnp.linalg.solve, np.ones((n, n, 1)), np.ones((n, 1)))[0].code.top.values)
        for n in (40, 90)
    ]
    assert sizes[0] == sizes[1]
