"""The sum of the indices of the known roots, which shows when one is missing.

An equilibrium is *saturated* if no absent state can invade it, and its index is the sign of
det(-J). Where the flow points inward, the indices of the saturated equilibria of a face and of its
edges add up to 1 (Hofbauer and Sigmund 1998). Roots that are missing in pairs do not show.
"""

import numpy as np

from jaxfish.arrays import Indices, States
from jaxfish.numerics.newton import Outcome
from jaxfish.solvers.equilibria.dissipativity import is_dissipative
from jaxfish.solvers.equilibria.faces import to_masks
from jaxfish.solvers.equilibria.root_table import RootTable

_MOST_FACES = 256  # each is compared with each
# Of the largest entry of a block of the Jacobian, which is as exact as the root is.
_NEUTRAL = 1e-9


def contradictions(root_table: RootTable, tasks: Indices) -> np.ndarray:
    """Those of the tasks whose roots cannot be all. Faces with one state have a stricter test."""
    faces = root_table.faces
    tasks = tasks[(faces.dimension > 1)[tasks % len(faces)]]
    if not tasks.size or len(faces) > _MOST_FACES or not faces.complete:
        return tasks[:0]
    cells, place = np.unique(tasks // len(faces), return_inverse=True)
    sums = np.zeros((len(faces), len(cells)))
    for slot, plane in zip(root_table.slots, root_table.state, strict=True):
        if (filled := np.flatnonzero(~np.isnan(plane[0, cells]))).size:
            state = plane.take(cells[filled], axis=1)
            index, invaders, neutral = _indices(root_table, slot.face, state, cells[filled])
            holding = np.flatnonzero(faces.absent & ~faces.absent[slot.face] == 0)
            present = ~faces.absent[holding, None]
            term = np.where(slot.is_line | (neutral & present != 0), np.nan, index)
            sums[np.ix_(holding, filled)] += np.where(invaders & present == 0, term, 0)
    tasks = tasks[abs(sums[tasks % len(faces), place] - 1) > 0]
    return tasks[is_dissipative(root_table, tasks)]


def _indices(
    root_table: RootTable, face: int, state: States, cells: Indices
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The index, NaN if unknown, and masks of the absent states that invade and that may."""
    problem, faces = root_table.problem, root_table.faces
    parameters, absent = problem.parameters(root_table.grid, cells), faces.flags(face)
    on_bound = ((state == problem.lower) | (state == problem.upper))[~absent].any(axis=0)
    state = faces.place(state, np.full(len(cells), face))
    index = np.ones(len(cells))
    if not absent.all():
        root = problem.newton(state, parameters, 1, all_per_capita=False)
        sign = np.sign(root.determinant) * (-1) ** np.sum(~absent)
        index = np.where((root.outcome == Outcome.CONVERGED) & ~on_bound, sign, np.nan)

    growth = np.zeros(state.shape)
    if absent.any():
        _, matrix, error, smooth = problem.linearise(state * ~absent[:, None], parameters)
        for i in np.flatnonzero(absent):
            entering = absent & ~faces.flags(faces.invaded(face, int(i)))
            own = np.ix_(entering, entering)
            growth[i] = np.where(smooth, _growth_sign(matrix[own], error[own]), 0)
    return index, to_masks(growth > 0), to_masks((growth == 0) & absent[:, None])


def _growth_sign(block: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Of the rightmost eigenvalue, or 0 if in doubt.

    Absent states only feed each other, so they all decay if and only if the pivots of -J are
    positive.
    """
    block, sign = -block, np.full(block.shape[2], -1.0)
    doubt = 8 * error.max(axis=(0, 1)) + _NEUTRAL * abs(block).max(axis=(0, 1))
    for k in range(len(block)):
        pivot = block[k, k]
        sign = np.where(sign < 0, np.where(abs(pivot) > doubt, -np.sign(pivot), 0), sign)
        block = block - block[:, [k]] * block[k] / pivot
    return sign
