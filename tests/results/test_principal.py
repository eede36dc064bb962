"""Pictures, verbs and the pure functions choose the same equilibrium for a cell."""

import numpy as np
import pytest
from support import model

import jaxfish as jf
from jaxfish.results.principal import principal_slots

# Stable at 1 and at 4, and more strongly so at 4.
BISTABLE = model({"x": "-a*(x - 1)*(x - 2)*(x - 4)"}, a=1)


def principal_states(result):
    return result.state.isel(equilibrium=principal_slots(result), variable=0).values


@pytest.mark.parametrize(("start", "expected"), [(0.5, 1), (5, 4)])
def test_among_stable_equilibria_it_is_the_one_nearest_the_start(start, expected, x64):
    system, grid = BISTABLE.set(x=start), {"a": [2, 1]}
    np.testing.assert_allclose(principal_states(jf.scan(system, grid)), expected)
    np.testing.assert_allclose(jf.noise(system, grid).state, expected)
    np.testing.assert_allclose(jf.steady_state(system)["x"], expected)


def test_an_axis_over_the_start_moves_the_choice():
    result = jf.scan(BISTABLE, {"x": [0.5, 5], "a": [1, 2, 3]})
    np.testing.assert_allclose(principal_states(result), [[1] * 3, [4] * 3])
    np.testing.assert_allclose(principal_states(result.sel(x=5)), [4] * 3)
