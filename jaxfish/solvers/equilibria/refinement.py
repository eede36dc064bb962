"""From a coarse grid to a fine one: interpolate the roots, correct them, and find doubtful cells.

This is predictor-corrector continuation in the parameters themselves (Allgower and Georg 2003). It
cannot pass a fold or enter another face, so `marks.py` flags the cells beside those for a search.
"""

from functools import partial
from itertools import combinations

import numpy as np

from jaxfish.arrays import Indices, Parameters
from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Tile, spans, tiles
from jaxfish.numerics.newton import Outcome
from jaxfish.solvers.equilibria.face_kernels import Settled
from jaxfish.solvers.equilibria.fast_path import FastPaths, Stage
from jaxfish.solvers.equilibria.marks import EMPTY, Marks
from jaxfish.solvers.equilibria.newton import POLISH, iterate_newton
from jaxfish.solvers.equilibria.root_table import UNJUDGED, RootTable
from jaxfish.solvers.equilibria.roots import root_radius

_BLURRED = 1e-2  # roots in float32 that are closer than this may be one


def refine(
    coarse: RootTable, coarsening: Coarsening, executor: Executor, compared: int, is_last: bool
) -> tuple[RootTable, np.ndarray]:
    """The fine grid's roots, and the tasks to search. The first few axes are `compared`."""
    problem, grid = coarse.problem, coarsening.fine
    fine = RootTable(problem, coarse.faces, grid, coarse.check_room, zeroed=coarse.slots)
    refinement = _Refinement(coarse, coarsening, fine, is_last)
    parts = tiles(grid.shape, refinement.fast_paths.tile_cells)
    doubtful = executor.map(refinement.polish, parts, "following equilibria")
    axes = zip(grid.strides[:compared], grid.shape, coarsening.coarse.shape, strict=False)
    for stride, length, nodes in axes:
        if nodes < length:  # otherwise each slice was searched for itself, and they may well differ
            compare = partial(refinement.marks.disagreements, stride, length)
            doubtful += executor.map(compare, spans(grid.size - stride, 2**17), "comparing cells")
    return fine, np.unique(np.concatenate(doubtful))


class _Refinement:
    def __init__(
        self,
        coarse: RootTable,
        coarsening: Coarsening,
        fine: RootTable,
        is_last: bool,
    ) -> None:
        self.coarse, self.coarsening, self.fine = coarse, coarsening, fine
        self.problem, self.faces, self.marks = fine.problem, fine.faces, Marks(fine)
        stage = Stage.LAST_LEVEL if is_last else Stage.COARSE_LEVEL
        self.fast_paths = FastPaths(coarse, fine.grid.size, stage)
        if any(self.fast_paths.is_single(slot.face) for slot in fine.slots):
            fine.rough[:] = True

    def polish(self, tile: Tile) -> Indices:
        """Fill every slot of a tile, and return the tasks that only a search can settle."""
        parameters = self.problem.parameters(self.fine.grid, tile.cells)
        settled = self.fast_paths.settled(self.coarse, self.coarsening, tile, parameters)
        left = {index: self._take(index, tile.cells, root) for index, root in settled}
        doubtful = [np.zeros(0, dtype=int)]
        for index, slot in enumerate(self.fine.slots):
            if index not in left or left[index].size:
                cells = self._fill(index, tile, parameters, left.get(index))
                doubtful.append(cells * len(self.faces) + slot.face)
        for index, lanes in left.items():
            if self.fast_paths.is_single(self.fine.slots[index].face):
                self.fine.polish_in_float64(tile.cells.start + lanes)
        for kind in set(self.fine.slots):
            for earlier, later in combinations(self.fine.slots_of(kind), 2):
                self._drop_repeats(earlier, later, tile.cells)
        return np.concatenate(doubtful)

    def _rows(self, index: int) -> list[int]:
        return self.fast_paths.rows(self.fine.slots[index].face)

    def _take(self, index: int, cells: slice, root: Settled) -> Indices:
        """Enter a slot, and return the lanes that are left. Absent states are zero already."""
        targets = [self.fine.state[index, row] for row in self._rows(index)]
        targets += [self.marks.mark[index], self.marks.invaders[index]]
        targets += [self.fine.abscissa[index], self.fine.traits[index]]
        arrays = [*root.state, root.mark, root.invaders, *(root.stability or ())]
        for target, array in zip(targets, arrays, strict=False):
            target[cells] = array
        mark = self.marks.mark[index, cells]
        if mark.max() < EMPTY:  # as in most tiles
            return np.zeros(0, int)
        np.copyto(self.fine.state[index, :, cells], np.nan, where=mark == EMPTY)
        return np.flatnonzero(np.isnan(mark))

    def _fill(
        self, index: int, tile: Tile, parameters: Parameters, lanes: Indices | None
    ) -> Indices:
        """Fill some lanes of a slot, or all, and return the cells that only a search can settle."""
        (face, is_line), plane = self.fine.slots[index], self.coarse.state[index]
        start = self.coarsening.interpolate([plane[row] for row in self._rows(index)], tile)
        if lanes is None:
            lanes = np.flatnonzero(~np.isnan(start[0]))
            if is_line or len(lanes) < start.shape[1]:
                self._empty(index, tile.cells)
        cells = tile.cells.start + lanes
        if is_line or not cells.size:
            return cells
        where: slice | Indices = tile.cells
        if len(lanes) < start.shape[1]:
            where, start, parameters = cells, start.take(lanes, 1), parameters.take(lanes, 1)

        absent = self.faces.flags(face)
        whole = np.full((self.problem.n, len(cells)), self.faces.zero[face])
        whole[~absent] = start[: np.sum(~absent)]
        root = iterate_newton(self.problem, whole, parameters, POLISH)
        for target, row, is_absent in zip(self.fine.state[index], root.state, absent, strict=True):
            target[where] = 0 if is_absent else row
        self.fine.traits[index, where] = UNJUDGED
        self.marks.enter(index, where, root.determinant, root.invaders)
        on_boundary = np.any((self.problem.zero_bounded & (root.state == 0))[~absent], axis=0)
        converged = root.outcome == Outcome.CONVERGED
        self._empty(index, cells[~converged | on_boundary])
        return cells[(root.outcome == Outcome.ILL_CONDITIONED) | (converged & on_boundary)]

    def _drop_repeats(self, earlier: int, later: int, cells: slice) -> None:
        """Two starts of one face may have led to the same root."""
        first, second = self.fine.state[earlier], self.fine.state[later]
        row = self._rows(earlier)[0]
        reach = _BLURRED * (abs(first[row, cells]) + self.problem.floor[row])
        close = cells.start + np.flatnonzero(abs(first[row, cells] - second[row, cells]) <= reach)

        def gap() -> np.ndarray:
            return abs(first[:, close] - second[:, close])

        close = close[np.all(gap() <= _BLURRED * self.problem.size(first[:, close]), axis=0)]
        self.fine.polish_in_float64(close)
        same = np.all(gap() <= 2 * root_radius(self.problem, first[:, close]), axis=0)
        self._empty(later, close[same])

    def _empty(self, index: int, cells: slice | Indices) -> None:
        self.fine.remove(index, cells)
        self.marks.clear(index, cells)
