"""Along a parameter, the equilibria change at the listed bifurcations and nowhere else."""

import json

import numpy as np
import pytest
from support import CLASSICS, assert_cells_match_points

import jaxfish as jf

RUNS = [
    pytest.param(path.stem, run, id=f"{path.stem}-{run['parameter']}{run['set']}")
    for path in sorted(CLASSICS.glob("*.json"))
    for run in json.loads(path.read_text())["runs"]
]


@pytest.mark.parametrize("cells", [300, 20_002])
@pytest.mark.parametrize(("name", "run"), RUNS)
def test_changes_happen_exactly_at_the_listed_points(name, run, cells):
    model = jf.load_model(CLASSICS / f"{name}.toml").set(**run["set"])
    listed = np.unique([point["value"] for point in run["points"]])
    even = np.linspace(*run["range"], cells)[1:-1]
    even = even[abs(even[:, None] / listed - 1).min(axis=1) > 1e-7]
    axis = np.sort(np.concatenate([even, listed * (1 - 1e-7), listed * (1 + 1e-7)]))
    result = jf.scan(model, {run["parameter"]: axis}, spectrum=True, progress=False)

    growing = np.where(result.kind == 0, -1, (result.eigenvalues.real > 0).sum("mode"))
    changes = np.flatnonzero(np.diff(np.sort(growing, axis=1), axis=0).any(axis=1))
    assert changes.tolist() == (np.searchsorted(axis, listed) - 1).tolist()
    assert not result.status.any()

    # No slot jumps from one branch to another, or is handed on to a new one.
    state = result.state.to_numpy()
    steps = abs(np.diff(state, axis=0)) / np.nanmax(abs(state) + 1e-300, axis=(0, 1))
    assert np.nan_to_num(steps).max() < (0.2 if cells < 1000 else 0.03)


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("budworm", {"r": (0.1, 1), "q": (2, 20)}),
        ("catalytic", {"q2": (0.5, 2), "k": (0.1, 1)}),
        ("gray_scott", {"F": (0.002, 0.3), "k": (0.01, 0.07)}),
        ("hastings_powell", {"b1": (0.5, 6.2), "d2": (0.004, 0.03)}),
        ("lorenz", {"rho": (0, 30), "beta": (0.5, 4)}),
        ("pp2", {"p1": (0, 1), "p4": (1.1, 5)}),
        ("tor", {"nu": (-0.9, -0.3), "eps": (-0.05, 0.05)}),
    ],
)
def test_following_finds_what_searching_every_cell_finds(name, axes):
    model = jf.load_model(CLASSICS / f"{name}.toml")
    grid = {axis: np.linspace(*ends, 141) for axis, ends in axes.items()}
    followed = jf.scan(model, grid, progress=False)
    searched = jf.scan(model, grid, search_every_cell=True, progress=False)
    for variable in ("n_equilibria", "n_stable", "status"):
        np.testing.assert_array_equal(followed[variable], searched[variable])
    assert_cells_match_points(model, followed, 8)
