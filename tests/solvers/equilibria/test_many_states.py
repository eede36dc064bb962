"""Models with more states than are unrolled, against closed forms and LAPACK."""

import numpy as np
from support import ROOT, words

import jaxfish as jf

SPAWNING = np.array([0, 0, 0, 0.5, 1, 1.5, 2, 2.4, 2.7, 2.9, 3, 3])


def test_a_map_of_twelve_ages():
    grid = {"F": np.linspace(0, 0.5, 128), "H": np.linspace(5e3, 2e4, 128)}
    result = jf.scan(jf.load_model(ROOT / "tests/reference/twelve_ages.toml"), grid)
    assert set(words(result.regime).ravel()) == {"bistable"}
    for i, j in np.random.default_rng(0).integers(128, size=(40, 2)):
        half, losses = grid["H"][j], (np.arange(12) < 11) + 0.25 + grid["F"][i] * np.arange(12) / 11
        structure = np.cumprod(1 / losses)
        weight = SPAWNING @ structure
        cell = result.isel(F=i, H=j)
        cell = cell.isel(equilibrium=np.argsort(cell.state.values[:, 0]))
        recruits = np.sort([0, *np.roots([1, -5e4, (half / weight) ** 2])])
        np.testing.assert_allclose(cell.state, np.outer(recruits, structure), rtol=1e-10)
        for spawners, abscissa in zip(recruits * weight, cell.abscissa.values, strict=True):
            matrix = np.eye(12, k=-1) - np.diag(losses)
            matrix[0] += 1e5 * half**2 * spawners / (half**2 + spawners**2) ** 2 * SPAWNING
            assert abs(abscissa - np.linalg.eigvals(matrix).real.max()) < 1e-9
