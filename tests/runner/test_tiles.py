"""A grid in tiles gives what it gives whole, in memory and in a store."""

import json
import os
import shutil
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EASY, GORDON, ROOT, assert_same, model, words

import jaxfish as jf
from jaxfish.batch.grid import Grid
from jaxfish.plots import thinning
from jaxfish.runner import staged_tiles
from jaxfish.runner.tiling import Tiling
from jaxfish.verbs.scan import compute

TAXES = {"tau": np.linspace(1.7, 3.3, 7), "c": [0.9, 1.0]}
MAP = {"tau": np.linspace(0.1, 3.8, 21), "c": np.linspace(0.5, 2, 10)}
VERBS = {
    "scan": partial(jf.scan, EASY, TAXES, outputs=True, spectrum=True),
    "equilibria": partial(jf.equilibria, EASY, TAXES),
    "simulate": partial(jf.simulate, EASY, TAXES, until=5, times=4),
    "attractors": partial(jf.attractors, EASY, {"tau": [1.8, 1.85, 2.5, 2.6, 3.3]}),
    "noise": partial(jf.noise, EASY.set(noise_x=0.1), TAXES, paths=8, until=1, times=3),
    "global_stability": partial(jf.global_stability, EASY, {"tau": [1.8, 2.5, 2.6, 2.7, 3.3]}),
    "economics": partial(jf.economics, GORDON, {"c": [5, 10, 15, 20, 60]}, control={"E": (0, 12)}),
    "branches": partial(jf.branches, EASY, {"tau": (0, 3.5)}, {"c": [0.2, 0.5, 1, 1.5, 3]}),
}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 300))
def test_tiles_cover_every_cell_once(shape, cells):
    tiling = Tiling.of(Grid({f"a{k}": np.arange(n) for k, n in enumerate(shape)}), cells)
    covered = np.zeros(shape, int)
    for tile in range(len(tiling)):
        covered[*tiling.box(tile).values()] += 1
        assert tiling.cells(tile).size <= cells
    assert np.all(covered == 1)


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_streams_to_a_store(verb, tmp_path):
    stored = VERBS[verb](store=tmp_path / "r.zarr", tile_cells=4)
    assert_same(stored, VERBS[verb](tile_cells=4), rtol=0)
    whole = VERBS[verb]()
    if verb == "branches":  # each diagram's samples depend on the seeds of its neighbours
        whole, stored = (x[["type", "point_value", "status"]] for x in (whole, stored))
    assert_same(stored, whole)
    with xr.open_zarr(tmp_path / "r.zarr", chunks=None) as plain:
        np.testing.assert_array_equal(plain.status, whole.status)


def test_a_slot_follows_one_branch_through_all_tiles():
    folded = model({"x": "a + 3*(x - 3) - (x - 3)^3"}, a=0)
    result = jf.scan(folded, {"a": np.linspace(-3, 3, 120)}, tile_cells=11)
    assert result.sizes["equilibrium"] == 3
    assert abs(result.state.diff("a")).max() < 0.2


def test_only_chosen_variables_are_kept(tmp_path):
    result = jf.scan(EASY, MAP, keep="abscissa", store=tmp_path / "r.zarr")
    assert set(result) == {"abscissa", "regime", "status"}
    assert jf.plot(result).axes
    with pytest.raises(jf.JaxfishError, match="did you mean 'abscissa'"):
        jf.scan(EASY, MAP, keep=["abscisa"], store=tmp_path / "s.zarr")
    assert not (tmp_path / "s.zarr").exists()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """A store whose disk filled up after three tiles."""

    def write(path, data):
        if (path.parent.parent / "2").exists():
            raise OSError(28, os.strerror(28))
        path.write_bytes(data)

    with monkeypatch.context() as patch:
        patch.setattr(staged_tiles, "write_durably", write)
        with pytest.raises(jf.JaxfishError, match=r"No space left.*resumes"):
            jf.scan(EASY, MAP, store=tmp_path / "r.zarr", tile_cells=30)
    return tmp_path / "r.zarr"


def test_a_full_disk_loses_no_finished_tile(unfinished, monkeypatch):
    with pytest.raises(jf.JaxfishError, match="unfinished"):
        jf.load_result(unfinished)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(unfinished)
    put, written = staged_tiles.StagedTiles.put, []
    monkeypatch.setattr(
        staged_tiles.StagedTiles, "put", lambda *given: written.append(given[1]) or put(*given)
    )
    resumed = jf.scan(EASY, MAP, store=unfinished)
    assert written == [3, 4, 5, 6]
    assert_same(resumed, jf.scan(EASY, MAP, tile_cells=30), rtol=0)
    jf.scan(EASY, MAP, store=unfinished)
    assert len(written) == 4


@pytest.mark.parametrize("moves", [0, 9, 30])
def test_a_crash_while_the_store_is_finished(moves, tmp_path, monkeypatch):
    move, left = staged_tiles.StagedTiles.move, iter(range(moves))
    with monkeypatch.context() as patch:
        patch.setattr(staged_tiles.StagedTiles, "move", lambda *given: (next(left), move(*given)))
        with pytest.raises(StopIteration):
            jf.scan(EASY, MAP, store=tmp_path / "r.zarr", tile_cells=30)
    with pytest.raises(jf.JaxfishError, match="unfinished"):
        jf.load_result(tmp_path / "r.zarr")
    resumed = jf.scan(EASY, MAP, store=tmp_path / "r.zarr")
    assert_same(resumed, jf.scan(EASY, MAP, tile_cells=30), rtol=0)


@pytest.mark.parametrize("finished", [False, True])
def test_another_run_is_refused_by_its_difference(unfinished, finished):
    if finished:
        jf.scan(EASY, MAP, store=unfinished)
    before = contents(unfinished)
    for call, difference in [
        (partial(jf.scan, EASY.set(r=5), MAP), "the parameter r is 4.0 there and 5.0 here"),
        (partial(jf.scan, EASY, MAP | {"c": [1, 2]}), "the axis c is 10 values"),
        (partial(jf.scan, EASY, MAP, outputs=True), "the option outputs is false there"),
        (partial(jf.scan, EASY, MAP, keep=["state"]), "the choice of variables"),
        (partial(jf.simulate, EASY, MAP, until=1), "the verb is scan there"),
        (partial(jf.scan, GORDON, {"E": [1, 2]}), "the model is modified_logistic there"),
    ]:
        with pytest.raises(jf.JaxfishError, match=difference):
            call(store=unfinished)
    assert contents(unfinished) == before


def test_a_folder_of_something_else_is_spared(tmp_path):
    (folder := tmp_path / "mine.zarr").mkdir()
    (folder / "notes.txt").write_text("precious")
    for call in (
        partial(jf.scan, EASY, MAP, store=folder),
        partial(jf.save, jf.scan(EASY), folder),
    ):
        with pytest.raises(jf.JaxfishError, match=r"something else|not a finished"):
            call()
    assert contents(folder) == {folder / "notes.txt": b"precious"}


def test_stores_of_format_1_still_open(tmp_path):
    shutil.unpack_archive(ROOT / "tests/releases/format_1/stores.zip", tmp_path)
    fishery, grid = jf.load_model("modified_logistic"), {"tau": [1, 5, 12], "alpha": [0.5, 3.5]}
    resumed = jf.scan(fishery, grid, store=tmp_path / "unfinished.zarr")
    for result in (jf.load_result(tmp_path / "finished.zarr"), resumed):
        assert words(result.regime)[:, 1].tolist() == ["unstable", "stable", "unfished (E = 0)"]
        np.testing.assert_allclose(result.state[1, 1, 2], [80, 5724334.0224])


@pytest.mark.parametrize("error", [MemoryError(), ValueError("RESOURCE_EXHAUSTED: Out of memory")])
def test_a_tile_that_runs_out_of_memory_is_halved(error, monkeypatch):
    whole, problem = jf.scan(EASY, MAP), compute.Problem

    def cramped(system, grid, *rest):
        if grid.size > 60:
            raise error
        return problem(system, grid, *rest)

    monkeypatch.setattr(compute, "Problem", cramped)
    assert_same(jf.scan(EASY, MAP, tile_cells=210), whole)


def test_a_thinned_map_keeps_its_one_doubtful_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(thinning, "_MAX_CELLS", 100)
    monkeypatch.setattr(thinning, "MAX_DRAWN", 5)
    result = jf.scan(EASY, MAP)
    result["status"].values[:] = 0
    result["status"].values[7, 3] = 1
    jf.save(result, tmp_path / "r.zarr")
    few = thinning.thinned(jf.load_result(tmp_path / "r.zarr"))
    assert (few.status.shape, int(few.status.sum())) == ((5, 5), 1)
    (legend,) = jf.plot(result).legends
    assert legend.texts[-1].get_text() == "1 cell undecided"
    assert json.loads(few.attrs["parameters"])["r"] == 4
