"""The work of `global_stability`."""

from itertools import chain

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, Ranges, RunOptions
from jaxfish.results.schema import described, names_in, over_grid
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner
from jaxfish.solvers.boxes import check_sides
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.principal import principal_equilibria
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.global_stability.cell_search import CellSearch
from jaxfish.verbs.global_stability.dulac import read_function
from jaxfish.verbs.global_stability.result import OF_THE_SLICE, VARIABLES, of_cells
from jaxfish.verbs.global_stability.weights import read_weights, weights_at

_MOST_CELLS = 8192  # in a tile; at a few milliseconds each, that is about half a minute


def compute(
    model: Model,
    grid: GridValues | None,
    *,
    weights: object,
    dulac: str | None,
    box: Ranges,
    samples: int,
    seed: int,
    conserved: bool | str,
    run: RunOptions,
) -> xr.Dataset:
    cells = checks.grid(model, grid, names_in(VARIABLES, OF_THE_SLICE), initial_values=True)
    if weights is not None and dulac is not None:
        raise JaxfishError("give weights for a Volterra function or a Dulac function, not both")
    function = None if dulac is None else read_function(model, dulac)
    formulas = None if weights is None else read_weights(model, weights)
    check_sides(model, box)
    runner = Runner.of(run, "global_stability", cells.size)
    texts = None if formulas is None else [x.text for x in formulas]
    if dulac is None:  # whose criterion is about the whole plane
        model = on_level_set(model, conserved, cells.axes, runner.device)
    options = {"weights": texts, "dulac": dulac, "box": box, "samples": samples, "seed": seed}
    job = Job("global_stability", model, options)

    def tile(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, 2000 + 100 * len(model.states))
        problem = Problem(model, part, executor.device)
        principal = principal_equilibria(problem, part, executor)
        values = part.values(np.arange(part.size))
        given = None if formulas is None else weights_at(model, formulas, values, principal.state)
        search = CellSearch(problem, part, principal.state, given, function, box, samples, seed)
        examined = [*chain(*executor.map(search.examine, search.batches(), "searching"))]
        variables = over_grid(VARIABLES, of_cells(examined, principal, function is not None), part)
        if cells.size == 1:
            variables |= described(OF_THE_SLICE, search.plane(examined[0][0]))
        coordinates = {**part.axes, "variable": list(model.states), "end": ["from", "to"]}
        return job.result(executor, variables, coordinates, [*part.axes])

    return job.run(tile, cells, runner, _MOST_CELLS)
