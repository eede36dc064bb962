import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfish.batch import executor
from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.grid import Grid, tiles

SEEDED = settings(max_examples=60, deadline=None, derandomize=True, database=None)
SHAPES = st.lists(st.integers(1, 14), min_size=1, max_size=4).map(tuple)


@SEEDED
@given(SHAPES, st.integers(1, 500))
def test_tiles_cover_every_cell_once(shape, limit):
    cells = np.arange(np.prod(shape)).reshape(shape)
    parts = list(tiles(shape, limit))
    assert np.array_equal(np.concatenate([cells[box].ravel() for _, box in parts]), cells.ravel())
    assert all(np.array_equal(cells[box].ravel(), cells.ravel()[span]) for span, box in parts)
    assert max(cells[box].size for _, box in parts) <= limit


@SEEDED
@given(SHAPES, st.integers(20, 500))
def test_interpolation_is_exact_for_a_multilinear_function(shape, limit):
    random = np.random.default_rng(0)
    grid = Grid({f"a{k}": np.sort(random.random(n)) for k, n in enumerate(shape)})
    level = Coarsening(grid, 30)
    coarse = np.prod([*level.coarse.values(np.arange(level.coarse.size)).values()], axis=0)
    for tile in tiles(shape, limit):
        expected = np.prod([*grid.values(tile.cells).values()], axis=0)
        np.testing.assert_allclose(level.interpolate([coarse], tile)[0], expected)


def test_long_work_shows_a_bar_unless_declined(monkeypatch, capsys):
    def slow(item):
        executor.time.sleep(0.3)
        return item

    monkeypatch.setattr(executor, "QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    for progress in (True, False):
        with executor.Executor(progress=progress) as pool:
            assert pool.map(slow, range(3), "pondering") == [0, 1, 2]
        out, err = capsys.readouterr()
        assert (out, "pondering" in err) == ("", progress)
