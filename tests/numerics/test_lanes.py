"""The fused loop must compute what `vmap` computes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfish.programs.lanes import fusion_works, lanewise
from jaxfish.programs.program import cut, trace

X, Y = np.random.default_rng(0).uniform(0.1, 2, (2, 100))


def long_chain(x, y):
    for k in range(900):
        x, y = 0.9 * jnp.sin(x) + 0.1 * y, x
        if k % 200 == 199:
            x, y = cut((x, y))
    return x, y


def wide(x, y):
    return [(x + k) * (y - k) / (1 + k * x) for k in range(400)]


FUNCTIONS = {
    "more results than arguments": lambda x, y: (x + y, x * y, x / y, x > y, x, 3.0),
    "one result": lambda x, y: x + y,
    "a maximum": jnp.maximum,
    "an unused argument": lambda x, y: {"only": -y},
    "arrays inside": lambda x, y: cut(jnp.array([x, y]) @ jnp.array([y, x])) * x,
    "a loop inside": lambda x, y: jax.lax.fori_loop(0, 3, lambda _, z: z * y, x),
    "too long for one loop": long_chain,
    "too wide for one loop": wide,
}


def test_this_xla_fuses():
    assert fusion_works()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_lanewise_equals_vmap(function, fuse):
    with jax.disable_jit():
        expected = jax.vmap(function)(X, Y)
    if not fuse and function in (long_chain, wide):
        found = lanewise(function, fuse)(X, Y)
    else:
        found = jax.jit(lanewise(function, fuse))(X, Y)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), found, expected)


def test_repeated_and_unused_steps_are_dropped():
    program = trace(lambda x: [jnp.exp(x) + jnp.exp(x) * 1.0, jnp.log(x)][0], 1.0)
    assert [step.primitive.name for step in program.steps] == ["exp", "add"]
