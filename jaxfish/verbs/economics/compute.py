"""The work of `economics`."""

import json
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, Ranges, RunOptions
from jaxfish.results import report_text
from jaxfish.results.draws import joint_draws
from jaxfish.results.schema import described, names_in
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.verbs.economics.notes import notes_on
from jaxfish.verbs.economics.reference_points import POINTS
from jaxfish.verbs.economics.reference_table import ReferenceTable
from jaxfish.verbs.economics.result import OF_CURVES, VARIABLES
from jaxfish.verbs.economics.uncertain import over_draws

_POINTS_AT_ONCE = 2**20  # cells times samples: a scan of a million cells, which fits in memory


def compute(
    model: Model,
    grid: GridValues | None,
    control: Ranges,
    discount: ArrayLike,
    samples: int,
    uncertain: object,
    count: int,
    conserved: bool | str,
    run: RunOptions,
) -> xr.Dataset:
    checks.has_outputs(model, "harvest", "rent")
    if len(control) != 1:
        raise JaxfishError(
            "economics takes one control and its range, as in {'tau': (0, 15)}; "
            "for several, use calibrate"
        )
    ((name, ends),), cells = control.items(), Grid.checked(grid)
    runner = Runner.of(run, "economics", cells.size)
    check_sweepable(model, name, cells)
    varied: GridValues = {**cells.axes, name: ends}
    checks.grid(model, varied, names_in(VARIABLES) - {name})
    cells, rate = checks.discounted(model, cells, discount)
    if cells.size == 1:
        checks.axis_names(cells.axes, names_in(OF_CURVES))
    if uncertain is not None:
        if cells.axes or run.get("store"):
            raise JaxfishError("uncertain takes one cell and one discount rate, and no store")
        draws = joint_draws(uncertain, model.parameters, count)
        if name in draws.values:
            raise JaxfishError(f"{name} cannot be both a control and uncertain")
        model = model.set(**{key: float(np.median(x)) for key, x in draws.values.items()})
    model = on_level_set(model, conserved, varied, runner.device)
    if uncertain is not None and model._level_set:
        raise JaxfishError("economics cannot hold a conserved total over draws; calibrate can")
    job = Job("economics", model, {"control": control, "discount": rate, "samples": samples})
    result = job.run(partial(_tile, job), cells, runner, 4 * _POINTS_AT_ONCE // samples)
    if uncertain is None:
        return result
    with Executor(runner.device, run.get("progress", True)) as executor, np.errstate(all="ignore"):
        further, notes = over_draws(model, draws, (name, ends), float(rate or 0), samples, executor)
    return result.assign(further).assign_attrs(notes=json.dumps(report_text.notes(result) + notes))


def _tile(job: Job, cells: Grid, executor: Executor) -> xr.Dataset:
    model, discount = job.model, job.options["discount"]
    ((name, ends),) = job.options["control"].items()
    require_room(cells.size, 2 * 8 * len(POINTS) * (8 + 2 * len(model.states)))
    ascending = cells.take(cells.order)
    table = ReferenceTable(model, cells.size, name, ends, job.options["samples"])
    blocks = ascending.blocks(_POINTS_AT_ONCE // len(table.samples))
    for span, block in with_bar(blocks, len(blocks), "economics") if executor.progress else blocks:
        values = block.values(np.arange(block.size))
        rates = values["discount"] if discount is None else np.full(block.size, discount)
        candidates = table.fill(span, block, rates, executor.quietly())
    arrays = {key: x.reshape(cells.shape + x.shape[1:]) for key, x in table.all_arrays().items()}
    variables = described(VARIABLES, arrays, list(cells.axes))
    if cells.size == 1 and names_in(OF_CURVES).isdisjoint(cells.axes):  # a tile may be one cell
        variables |= described(OF_CURVES, table.curves(candidates))
    coordinates = {
        **ascending.axes,
        "point": list(POINTS),
        "variable": list(model.states),
        "end": ["from", "to"],
    }
    rows, notes = [*cells.axes, "point"], notes_on(table, candidates)
    return job.result(executor, variables, coordinates, rows, notes).isel(cells.ranks)
