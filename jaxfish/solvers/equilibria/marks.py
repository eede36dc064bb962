"""Comparing neighbouring cells, to find the edges of the grid on which the roots may change.

A root's *mark* is the logarithm of its Jacobian's determinant, offset if that is negative. An edge
is doubtful where the mark bends or jumps, or where an absent state begins to invade.
"""

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.solvers.equilibria.root_table import RootTable

NEGATIVE, EMPTY = 1e4, 1e5
# Next to a fold the determinant goes as a square root, and its logarithm changes by at least
# 0.34 in one cell, and by 0.14 more than in the cell before.
_STEEP, _KINKED = 0.25, 0.1


def mask_type(states: int) -> np.dtype:
    return np.min_scalar_type(2**states - 1)


class Marks:
    """`mark` and `invaders` have the shape (slots, cells)."""

    def __init__(self, root_table: RootTable) -> None:
        self._slots, self._faces = root_table.slots, root_table.faces
        shape = (len(root_table.slots), root_table.grid.size)
        self.mark = np.empty(shape, np.float32)
        self.invaders = np.empty(shape, mask_type(root_table.problem.n))

    def enter(
        self, slot: int, cells: slice | Indices, determinant: np.ndarray, invaders: np.ndarray
    ) -> None:
        mark = np.log(np.maximum(abs(determinant), 1e-300)) + NEGATIVE * (determinant < 0)
        self.mark[slot, cells], self.invaders[slot, cells] = mark, invaders

    def clear(self, slot: int, cells: slice | Indices) -> None:
        self.mark[slot, cells], self.invaders[slot, cells] = EMPTY, 0

    def disagreements(self, stride: int, length: int, cells: slice) -> Indices:
        """The tasks at both ends of each edge along one axis on which something happens."""
        ahead, faces = slice(cells.start + stride, cells.stop + stride), self._faces
        tasks, change = [np.zeros(0, dtype=int)], np.empty(cells.stop - cells.start, np.float32)

        def edges(flags: np.ndarray) -> Indices:
            found = cells.start + np.flatnonzero(flags)
            return found[found // stride % length < length - 1]

        for slot, mark, invaders in zip(self._slots, self.mark, self.invaders, strict=True):
            np.abs(np.subtract(mark[ahead], mark[cells], out=change), out=change)
            if (steep := edges(~(change <= _STEEP))).size:
                tasks.append(steep[~_smooth(mark, steep, stride, length)] * len(faces) + slot.face)
            # Where an invader's growth changes sign, a root enters the face that holds it.
            turning = edges(invaders[ahead] != invaders[cells])
            turning = turning[(mark[turning] != EMPTY) & (mark[turning + stride] != EMPTY)]
            changed = invaders[turning] ^ invaders[turning + stride]
            for state in np.flatnonzero(faces.flags(slot.face)).tolist() if turning.size else ():
                entered = faces.invaded(slot.face, state)
                tasks.append(turning[changed >> state & 1 == 1] * len(faces) + entered)
        near = np.concatenate(tasks)
        return np.concatenate([near, near + stride * len(faces)])


def _smooth(mark: np.ndarray, edges: Indices, stride: int, length: int) -> np.ndarray:
    """Whether the mark changes at one pace over an edge and those beside it."""
    position = edges // stride % length
    paces = np.diff([mark.take(edges + k * stride, mode="clip") for k in range(-1, 3)], axis=0)
    before, after = abs(np.diff(paces, axis=0)) < _KINKED
    return (before | (position == 0)) & (after | (position == length - 2)) & (length > 2)
