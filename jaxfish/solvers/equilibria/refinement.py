"""From a coarse grid to a fine one: interpolate the roots, correct them, and find doubtful cells.

This is predictor-corrector continuation in the parameters themselves (Allgower and Georg 2003). It
cannot pass a fold or enter another face, so cells are flagged for a search wherever the determinant
of the Jacobian bends or changes sign, or an absent state begins to invade.
"""

from functools import partial
from itertools import combinations

import numpy as np

from jaxfish.arrays import Indices, Parameters
from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Tile, spans, tiles
from jaxfish.numerics.newton import Outcome
from jaxfish.solvers.equilibria.fast_path import find_fast_paths, tile_cells
from jaxfish.solvers.equilibria.newton import POLISH, NewtonResult, iterate_newton
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.equilibria.roots import root_radius

# A root's mark is the logarithm of its determinant, offset if that is negative.
_NEGATIVE, _EMPTY = 1e4, 1e5
# Next to a fold the determinant goes as a square root, and its logarithm changes by at least
# 0.34 in one cell, and by 0.14 more than in the cell before.
_STEEP, _KINKED = 0.25, 0.1
_BLURRED = 1e-2  # roots in float32 that are closer than this may be one


def refine(
    coarse: RootTable, coarsening: Coarsening, executor: Executor, compared: int, mixed: bool
) -> tuple[RootTable, np.ndarray]:
    """The fine grid's roots, and the tasks to search. The first few axes are `compared`."""
    problem, grid = coarse.problem, coarsening.fine
    fine = RootTable(problem, coarse.faces, grid, coarse.check_room, zeroed=coarse.slots)
    refinement = _Refinement(coarse, coarsening, fine, executor, mixed)
    parts = tiles(grid.shape, tile_cells(problem, grid))
    doubtful = executor.map(refinement.polish, parts, "following equilibria")
    axes = zip(grid.strides[:compared], grid.shape, coarsening.coarse.shape, strict=False)
    for stride, length, nodes in axes:
        if nodes < length:  # otherwise each slice was searched for itself, and they may well differ
            compare = partial(refinement.disagreements, stride, length)
            doubtful += executor.map(compare, spans(grid.size - stride, 2**17), "comparing cells")
    return fine, np.unique(np.concatenate(doubtful))


class _Refinement:
    def __init__(
        self,
        coarse: RootTable,
        coarsening: Coarsening,
        fine: RootTable,
        executor: Executor,
        mixed: bool,
    ) -> None:
        self.coarse, self.coarsening, self.fine = coarse, coarsening, fine
        self.problem, self.faces = fine.problem, fine.faces
        self.fast_paths = find_fast_paths(coarse, fine.grid.size, "polish", executor, mixed)
        fine.rough[:] = any(fast_path and fast_path.single for fast_path in self.fast_paths)
        shape = (len(fine.slots), fine.grid.size)
        self.mark = np.empty(shape, np.float32)
        self.invaders = np.empty(shape, np.min_scalar_type(2**self.problem.n - 1))

    def polish(self, tile: Tile) -> np.ndarray:
        parameters, cells = self.problem.parameters(self.fine.grid, tile.cells), tile.cells
        doubtful, redone = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
        for index, slot in enumerate(self.fine.slots):
            unsettled = self._fill(index, tile, parameters, redone)
            doubtful.append(self._tasks(unsettled, slot.face))
        self.fine.polish_in_float64(np.concatenate(redone))
        for kind in set(self.fine.slots):
            for earlier, later in combinations(self.fine.slots_of(kind), 2):
                first, second = self.fine.state[earlier, :, cells], self.fine.state[later, :, cells]
                close = np.all(abs(first - second) <= _BLURRED * self.problem.size(first), axis=0)
                self.fine.polish_in_float64(cells.start + np.flatnonzero(close))
                same = np.all(abs(first - second) <= 2 * root_radius(self.problem, first), axis=0)
                self._empty(later, cells.start + np.flatnonzero(same))
        return np.concatenate(doubtful)

    def _fill(
        self, index: int, tile: Tile, parameters: Parameters, redone: list[np.ndarray]
    ) -> np.ndarray:
        """Fill one slot, and return the cells that only a search can settle.

        Those that float32 could not are added to `redone`.
        """
        face, is_line = self.fine.slots[index]
        cells = np.arange(tile.cells.start, tile.cells.stop)
        present = np.flatnonzero(~self.faces.flags(face))
        # Even with no state present, one row must tell where the coarse grid has the root.
        start = self.coarsening.interpolate(self.coarse.state[index], present.tolist() or [0], tile)
        expected = ~np.isnan(start[0])
        where: slice | np.ndarray = tile.cells
        if is_line or not expected.all():
            self._empty(index, tile.cells)
            where = cells = cells[expected]
            if is_line or not cells.size:
                return cells
            start, parameters = start.compress(expected, 1), parameters.compress(expected, 1)

        start = start[: len(present)]
        if (fast_path := self.fast_paths[index]) and fast_path.pays_for(len(cells)):
            root = fast_path.polish(start, parameters)
            self._store(index, where, root)
            left = np.flatnonzero(root.outcome != Outcome.CONVERGED.value)
            if not left.size:
                return left
            where = cells = cells[left]
            if fast_path.single:
                redone.append(cells)
            start, parameters = start[:, left], parameters[:, left]

        whole = np.full((self.problem.n, len(cells)), self.faces.zero[face])
        whole[present] = start
        root = iterate_newton(self.problem, whole, parameters, POLISH)
        self._store(index, where, root._replace(state=root.state[present]))
        on_boundary = np.any((self.problem.zero_bounded & (root.state == 0))[present], axis=0)
        converged = root.outcome == Outcome.CONVERGED
        self._empty(index, cells[~converged | on_boundary])
        return cells[(root.outcome == Outcome.ILL_CONDITIONED) | (converged & on_boundary)]

    def _store(self, index: int, cells: slice | np.ndarray, root: NewtonResult) -> None:
        rows = iter(root.state)
        absent = self.faces.flags(self.fine.slots[index].face)
        for plane, is_absent in zip(self.fine.state[index], absent, strict=True):
            if not is_absent:
                plane[cells] = next(rows)
            elif not isinstance(cells, slice):  # a whole tile was never emptied, and is zero still
                plane[cells] = 0
        mark = abs(root.determinant)  # in place from here, since this runs for every cell
        np.log(np.maximum(mark, 1e-300, out=mark), out=mark)
        np.add(mark, _NEGATIVE, out=mark, where=root.determinant < 0)
        self.mark[index, cells], self.invaders[index, cells] = mark, root.invaders

    def _empty(self, index: int, cells: slice | np.ndarray) -> None:
        self.fine.state[index][:, cells] = np.nan
        self.mark[index, cells], self.invaders[index, cells] = _EMPTY, 0

    def disagreements(self, stride: int, length: int, cells: slice) -> np.ndarray:
        """The tasks at both ends of each edge along one axis on which something happens."""
        ahead = slice(cells.start + stride, cells.stop + stride)
        tasks = [np.zeros(0, dtype=int)]

        def edges(flags: np.ndarray) -> np.ndarray:
            found = cells.start + np.flatnonzero(flags)
            return found[found // stride % length < length - 1]

        for slot, mark, invaders in zip(self.fine.slots, self.mark, self.invaders, strict=True):
            steep = edges(~(abs(mark[ahead] - mark[cells]) <= _STEEP))
            tasks.append(self._tasks(steep[~_smooth(mark, steep, stride, length)], slot.face))
            # Where an invader's growth changes sign, a root enters the face that holds it.
            turning = edges(invaders[ahead] != invaders[cells])
            turning = turning[(mark[turning] != _EMPTY) & (mark[turning + stride] != _EMPTY)]
            changed = invaders[turning] ^ invaders[turning + stride]
            for state in np.flatnonzero(self.faces.flags(slot.face)) if turning.size else ():
                face = self.faces.invaded(slot.face, int(state))
                tasks.append(self._tasks(turning[changed >> int(state) & 1 == 1], face))
        near = np.concatenate(tasks)
        return np.concatenate([near, near + stride * len(self.faces)])

    def _tasks(self, cells: Indices, face: int) -> np.ndarray:
        return cells * len(self.faces) + face


def _smooth(mark: np.ndarray, edges: np.ndarray, stride: int, length: int) -> np.ndarray:
    """Whether the mark changes at one pace over an edge and those beside it."""
    position = edges // stride % length
    paces = np.diff([mark.take(edges + k * stride, mode="clip") for k in range(-1, 3)], axis=0)
    before, after = abs(np.diff(paces, axis=0)) < _KINKED
    return (before | (position == 0)) & (after | (position == length - 2)) & (length > 2)
