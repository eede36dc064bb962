"""Every equilibrium in every cell of a grid, classified: the way into this package."""

from collections.abc import Callable
from functools import partial

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.solvers.equilibria.multilevel import locate
from jaxfish.solvers.equilibria.sliding import add_sliding
from jaxfish.solvers.equilibria.stability_table import StabilityTable
from jaxfish.solvers.problem import Problem


def classified_equilibria(
    problem: Problem,
    grid: Grid,
    executor: Executor,
    *,
    outputs: int = 0,
    spectrum: bool = False,
    search_every_cell: bool = False,
    check_room: Callable[[int], None] = lambda slots: None,
) -> StabilityTable:
    """`grid` has ascending axes. `check_room` is told the number of slots as it grows."""
    problem.judging = problem.has_quick_test and not spectrum  # which gives no eigenvalues
    problem.modes = problem.kind.count_modes(spectrum)
    search = partial(
        locate,
        grid=grid,
        executor=executor,
        check_room=check_room,
        search_every_cell=search_every_cell,
    )
    root_table = search(problem)
    return StabilityTable(root_table, outputs, spectrum, executor, add_sliding(root_table, search))
