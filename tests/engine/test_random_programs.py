"""Seeded programs of nested loops, branches and updates, against `vmap`.

They count in whole numbers, so that no rounding can send the two down different branches.
"""

import random

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from oracle import assert_agree

_SMALL, _LARGE = 4, 40  # the lengths of the arrays, on either side of what is unrolled


def statements(rng, depth):
    chosen = [rng.choice(_SIMPLE + (_NESTED * 2 if depth else ()))(rng, depth) for _ in range(3)]

    def run(state):
        for statement in chosen:
            state = statement(state)
        return state

    return run


def number(rng):
    """A function of the state, which is shared by all lanes if it reads only c."""
    a, b, k = rng.choice("xyc"), rng.choice("xyc"), rng.randrange(1, 9)
    array = rng.choice("uvw")
    return rng.choice(
        [
            lambda s: s[a] + k,
            lambda s: s["c"] + k,
            lambda s: (s[a] * s[b] + k) % 23,
            lambda s: s[array][s[a] % len(s[array])] - k,
            lambda s: s[array].sum() % 17,
            lambda s: jnp.where(s[a] > s[b], s[a], k),
        ]
    )


def assign(rng, _):
    name, value = rng.choice("xyc"), number(rng)
    return lambda s: s | {name: value(s)}


def update(rng, _):
    name, place, value = rng.choice("uvw"), number(rng), number(rng)
    return lambda s: (
        s | {name: s[name].at[place(s) % (len(s[name]) + 1)].add(value(s), mode="drop")}
    )


def rearrange(rng, _):
    value = number(rng)
    return rng.choice(
        [
            lambda s: s | {"v": s["w"], "w": s["v"]},
            lambda s: s | {"v": s["w"]},
            lambda s: s | {"w": s["w"][::-1]},
            lambda s: s | {"v": (s["v"] + s["w"][::-1] * value(s)) % 29},
            lambda s: s | {"u": s["v"][3 : 3 + _SMALL], "v": s["v"].at[:_SMALL].set(s["u"])},
            lambda s: s | {"w": jnp.where(value(s) % 2, s["w"], jnp.resize(s["u"], _LARGE))},
        ]
    )


def while_loop(rng, depth):
    body, limit, other = statements(rng, depth - 1), number(rng), number(rng)
    is_fixed, late = rng.random() < 0.4, rng.choice([0, 1, 1, 2])

    def goes_on(now):
        k, s = now
        return k < 2 if is_fixed else (k < limit(s) % 5) & (other(s) % 7 != 0)

    def run(s):
        first = jnp.where(other(s) % 2 == 0, 0, late) if late else np.int64(0)
        k, s = lax.while_loop(goes_on, lambda now: (now[0] + 1, body(now[1])), (first, s))
        return s | {"y": s["y"] + k}

    return run


def scan(rng, depth):
    body, value, reverse = statements(rng, depth - 1), number(rng), rng.random() < 0.5
    name = rng.choice("uw" if depth == 1 else "u")

    def step(s, row):
        s = body(s | {"x": (s["x"] + row) % 31})
        return s, value(s)

    def run(s):
        s, rows = lax.scan(step, s, s[name], reverse=reverse)
        return s | {name: rows}

    return run


def switch(rng, depth):
    branches, which = [statements(rng, depth - 1) for _ in range(rng.choice([2, 3]))], number(rng)
    return lambda s: lax.switch(which(s) % 4, branches, s)


_SIMPLE, _NESTED = (assign, assign, update, update, rearrange), (while_loop, scan, switch)


@pytest.mark.parametrize("seed", range(24))
def test_against_vmap(seed):
    program, rng = (
        statements(random.Random(seed), 1 + seed % 2 + (seed % 8 == 7)),
        np.random.default_rng(seed),
    )
    arrays = [rng.integers(0, 20, (*shape, 21)) for shape in ((), (), (_SMALL,), (_LARGE,))]

    def function(x, y, u, v, c):
        return program({"x": x, "y": y, "u": u, "v": v, "w": jnp.arange(_LARGE), "c": c})

    assert_agree(function, *arrays, shared=[np.int64(3)], widths=(1, (4, 8, 16)[seed % 3]))
