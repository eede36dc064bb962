"""The surfaces of piecewise smooth fields, and the pieces between them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import model

import jaxfish as jf
from jaxfish.programs.switches import switches_of


def switches(system):
    return switches_of(system._dynamics.rates, len(system.states), len(system.parameters))


@pytest.mark.parametrize(
    ("equation", "jumps", "below", "above"),
    [
        ("min(x, L)", (False,), 5, 2),
        ("max(x, L)", (False,), 2, 5),
        ("abs(x - L)", (False,), -3, 3),
        ("sign(x - L)", (True,), -1, 1),
        ("floor(x/L + 0.2)", (True,), 2, 3),
        ("ceil(x/L + 0.2)", (True,), 3, 4),
        ("x*heav(x - L) + 10*heav(1 - x/L) + 100*(x < L)", (True,), 110, 5),
    ],
)
def test_each_side_continues_across_the_surface(x64, equation, jumps, below, above):
    found = switches(model({"x": equation}, L=2))
    assert found.jumps == jumps

    @jax.jit
    def rate(side):
        return found.piece([jnp.asarray(5.0)], [jnp.asarray(2.0)], {0: side}).rates[0]

    assert [rate(-1.0), rate(1.0)] == [below, above]


def test_only_what_reads_a_state_is_a_switch(x64):
    found = switches(model({"x": "max(L, 1)*heav(x - 40) + heav(x - 41)"}, L=2))
    assert found.jumps == (True, True)
    rates, switching = found.piece([jnp.asarray(40.5)], [jnp.asarray(2.0)], {1: 0.0})
    np.testing.assert_array_equal([*rates, *switching], [2, 0.5, -0.5])


def test_an_array_switches_entry_by_entry(x64):
    def field(u, _):
        return dict(zip("xy", jnp.maximum(jnp.array(list(u)), 1), strict=True))

    found = switches(jf.Model(field, {"x": 1, "y": 1}))
    rates, switching = found.piece(list(jnp.array([3.0, 4.0])), [], {1: -1.0})
    np.testing.assert_array_equal([*rates, *switching], [3, 1, 2, 3])
