"""The work of `scan`, which `equilibria` shares."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import available_bytes, require_room
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, RunOptions
from jaxfish.results.schema import names_in
from jaxfish.runner.job import Job
from jaxfish.runner.runner import TILE_BYTES, Runner
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.solve import classified_equilibria
from jaxfish.solvers.equilibria.stability_table import bytes_per_cell
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.scan.result import OF_MIXED_PRECISION, RESERVED, contents

_SAMPLE = 256  # cells of a trial run, which shows how large the result is
# Cells in a tile. A cell that is searched from scratch takes about a hundred times as long.
_MOST_CELLS, _MOST_SEARCHED = 2**22, 2**16


def compute(
    verb: str,
    model: Model,
    axes: GridValues | None,
    *,
    outputs: bool,
    spectrum: bool,
    search_every_cell: bool,
    precision: str = "double",
    repeated: bool = False,
    conserved: bool | str,
    run: RunOptions,
    finish: Callable[[xr.Dataset], xr.Dataset] = lambda result: result,
) -> xr.Dataset:
    """`finish` is applied to the result of each tile."""
    is_mixed = precision == "mixed"
    grid = checks.grid(model, axes, RESERVED | names_in(OF_MIXED_PRECISION if is_mixed else {}))
    runner = Runner.of(run, "scan", grid.size)
    options: dict[str, object] = {
        "outputs": outputs,
        "spectrum": spectrum,
        "search_every_cell": search_every_cell,
    }
    if is_mixed:  # a store's request has no entry for the default
        options["precision"] = precision
    n = len(model.states)
    if runner.is_untiled:  # before anything is compiled
        require_room(grid.size, bytes_per_cell(n, 0, spectrum, 1))
    model = on_level_set(model, conserved, grid.axes, runner.device)
    job = Job(verb, model, options, {"repeated": True} if repeated else {})

    def largest_tile() -> int:
        sample = Coarsening(grid, _SAMPLE).coarse
        if grid.size < 16 * _SAMPLE or sample.size > 16 * _SAMPLE:
            return TILE_BYTES // bytes_per_cell(n, 0, spectrum, 2 ** min(n, 8))
        with Executor(runner.device, progress=False) as executor, np.errstate(all="ignore"):
            cells = TILE_BYTES * sample.size // _tile(job, sample, executor).nbytes
        return min(cells, _MOST_SEARCHED if search_every_cell else _MOST_CELLS)

    return job.run(lambda *part: finish(_tile(job, *part)), grid, runner, largest_tile)


def _tile(job: Job, grid: Grid, executor: Executor) -> xr.Dataset:
    model, spectrum, available = job.model, job.options["spectrum"], available_bytes()
    n_outputs = len(model.outputs) if job.options["outputs"] else 0

    def check_room(slots: int) -> None:
        each = bytes_per_cell(len(model.states), n_outputs, spectrum, slots)
        require_room(grid.size, each, available)

    check_room(1)
    problem = Problem(model, grid, executor.device)
    problem.mixed = "precision" in job.options and not spectrum and problem.kind.is_flow
    problem.repeated = "repeated" in job.unlisted
    table = classified_equilibria(
        problem,
        grid.take(grid.order),
        executor,
        outputs=n_outputs,
        spectrum=spectrum,
        search_every_cell=job.options["search_every_cell"],
        check_room=check_room,
    )
    if "precision" in job.options:
        table.arrays["redone"] = (~table.root_table.rough).view(np.int8)
    return job.result(executor, *contents(table, grid), rows=None)
