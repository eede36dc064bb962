"""The coarse-to-fine search for every root of f(u, p) = 0 in every cell.

A sparse subgrid is searched from scratch (`multistart.py`). Its roots are carried to ever finer
grids (`refinement.py`), and cells that disagree with their neighbours are searched again
(`repair.py`). `isolas.py` and `narrow_features.py` name further cells, in which roots may lie that
no searched cell leads to.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.solvers.conservation.projection import is_on_level
from jaxfish.solvers.equilibria.faces import find_faces
from jaxfish.solvers.equilibria.isolas import STARTS_PER_TASK, isola_seeds, values_at
from jaxfish.solvers.equilibria.multistart import Search
from jaxfish.solvers.equilibria.narrow_features import unresolved_cells
from jaxfish.solvers.equilibria.refinement import refine
from jaxfish.solvers.equilibria.repair import Repair, jobs_of
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.equilibria.slot_matching import sort_into_branches
from jaxfish.solvers.problem import Problem

# Of the number of cells, from one level to the next. That is 8 along each of two axes, over which
# interpolation still starts Newton's method well.
_SHRINKAGE = 64
_FEW_CELLS = 64  # so few are searched for ramps as quickly as a sample of them
_POOR_HINT = 30  # a factor between the scale of a state and nearly all its roots


def locate(
    problem: Problem,
    grid: Grid,
    executor: Executor,
    check_room: Callable[[int], None],
    search_every_cell: bool,
    seeds_only: bool = False,
) -> RootTable:
    """`grid` has ascending axes. `check_room` hears of the number of slots as it grows.

    With `seeds_only`, continuation along the last axis will follow, so a branch needs to be found
    only somewhere along it.
    """
    levels: list[Coarsening] = []
    sparse, searched_cells = grid, 256 * 2 ** min(len(grid.axes), 4)
    searched_cells = int(searched_cells * max(problem.kind.effort, 0.25))
    while not search_every_cell and sparse.size > 2 * searched_cells:
        level = Coarsening(sparse, max(sparse.size // _SHRINKAGE, searched_cells))
        if level.coarse.size > sparse.size // 2:
            break
        levels.insert(0, level)
        sparse = level.coarse

    faces = find_faces(problem, grid)
    search, tasks = Search(problem, faces, sparse), np.arange(sparse.size * len(faces))
    ramps = search.has_ramps() if sparse.size > _FEW_CELLS else problem.may_be_steep
    root_table = RootTable(problem, faces, sparse, check_room)
    Repair(search, root_table, executor, seeds_only, ramps).run(tasks)
    if _rescaled(root_table):
        root_table.unfinished = tasks[:0]
        Repair(search, root_table, executor, seeds_only, ramps).run(tasks)
    for level in levels:
        sort_into_branches(root_table)
        cells, face = np.divmod(root_table.unfinished, len(faces))
        root_table, doubtful = refine(
            root_table, level, executor, len(grid.axes) - seeds_only, level is levels[-1]
        )
        doubtful = np.union1d(doubtful, level.fine_cells(cells) * len(faces) + face)
        if level is levels[-1] and not problem.is_costly:
            doubtful = np.union1d(doubtful, _beside_isolas(search, tasks, grid, executor))
            narrow = unresolved_cells(problem, grid, search.grid, executor)[:, None]
            doubtful = np.union1d(doubtful, narrow * len(faces) + np.arange(len(faces)))
        Repair(replace(search, grid=level.fine), root_table, executor, seeds_only, ramps).run(
            doubtful
        )
    if problem.level_set:
        _keep_to_level_set(root_table)
    if not seeds_only:
        sort_into_branches(root_table)
    return root_table


def _beside_isolas(search: Search, tasks: Indices, fine: Grid, executor: Executor) -> np.ndarray:
    """The tasks of the fine grid around the isolas that searches from `tasks` reach."""
    jobs = jobs_of(tasks, STARTS_PER_TASK, search.problem)
    found = []
    for face, place in executor.map(partial(isola_seeds, search), jobs, "looking between cells"):
        values = values_at(search.grid, place)
        nearest = [
            np.interp(values[name], axis, np.arange(len(axis))).round().astype(int)
            for name, axis in fine.axes.items()
        ]
        cells = np.ravel_multi_index(nearest, fine.shape)
        around, origin = fine.neighbours(cells, 1)
        found += [cells * len(search.faces) + face, around * len(search.faces) + face[origin]]
    return np.concatenate(found)


def _keep_to_level_set(root_table: RootTable) -> None:
    for cells in spans(root_table.grid.size, 16 * root_table.problem.task_cells):
        parameters = root_table.problem.parameters(root_table.grid, cells)
        for plane in root_table.state[..., cells]:
            plane[:, ~is_on_level(root_table.problem, plane, parameters)] = np.nan


def _rescaled(root_table: RootTable) -> bool:
    """Centre the starts on the roots, if the initial values have turned out to be a poor hint."""
    problem = root_table.problem
    sizes = abs(root_table.state[[not slot.is_line for slot in root_table.slots]]) / problem.scale
    scale = problem.scale.copy()
    for i in range(problem.n):
        if (found := sizes[:, i][sizes[:, i] > 1e-12]).size:
            low, middle, high = np.quantile(found, [0.05, 0.5, 0.95])
            scale[i] *= middle if low > _POOR_HINT or high < 1 / _POOR_HINT else 1
    if changed := bool(np.any(scale != problem.scale)):
        problem.starts = problem.starts_around(scale)
    return changed
