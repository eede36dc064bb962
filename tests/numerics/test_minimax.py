"""Matrix games against SciPy's linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

from jaxfish.numerics.minimax import minimax


def value_by_scipy(game):
    rows, n = game.shape
    constraints = np.hstack([game, -np.ones((rows, 1))])
    bounds = [(0, None)] * n + [(None, None)]
    return linprog(np.eye(n + 1)[n], constraints, np.zeros(rows), [[1] * n + [0]], [1], bounds).fun


@pytest.mark.parametrize("n", [1, 2, 3, 6, 12])
@pytest.mark.parametrize("kind", ["plain", "tied", "cancelling"])
def test_values_agree_with_linprog(n, kind):
    random = np.random.default_rng(n)
    games = random.standard_normal((12, 40, n))
    if kind == "tied":
        games = np.tile(games[:, :20].round(), (1, 2, 1))
    if kind == "cancelling":  # every row is zero at the even mixture
        games -= games.mean(axis=2, keepdims=True)
    mixtures, bound = minimax(games)
    expected = list(map(value_by_scipy, games))
    np.testing.assert_allclose(bound, expected, atol=1e-9)
    np.testing.assert_allclose((games @ mixtures[..., None]).max(axis=(1, 2)), expected, atol=1e-9)
