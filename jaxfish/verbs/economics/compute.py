"""The verb `economics`."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner, Scale
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.verbs.economics.notes import notes_on
from jaxfish.verbs.economics.reference_points import POINTS
from jaxfish.verbs.economics.reference_table import ReferenceTable

MAX_SAMPLES = 100_000
_POINTS_AT_ONCE = 2**20
_RESERVED = {"control", "state", "harvest", "rent", "stable", "extinct", "below_range", "finding"}
_RESERVED |= {"shadow_price", "fished_range", "stable_range", "status"}
_RESERVED |= {"point", "variable", "interval", "end"}


def economics(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    control: Mapping[str, Any],
    discount: Any = 0.05,
    samples: int = 241,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """The bionomic equilibrium, MSY, MEY and the golden rule, in every cell of a grid.

    The model needs the outputs `harvest` and `rent`.

    Args:
        control: one tax or effort and its range, as in `{"tau": (0, 15)}`.
        discount: the discount rate, or a list of them, which becomes the last axis.
        samples: at how many evenly spaced controls all equilibria are found. The reference points
            between them are refined, but two of a kind between neighbours are missed.
        conserved: hold any conserved total at its initial value. False leaves the totals free.
        scale: `store`, `keep`, `scheduler` and `tile_cells`, as for `scan`.

    Returns:
        For each reference `point`, its `control`, `state`, `harvest`, `rent`, `stable` and
        `finding`; the `shadow_price` of each state under the golden rule; and the `fished_range`
        and `stable_range` of the control. The attribute `notes` has the cautions, as JSON.
    """
    checks.is_model(model)
    checks.has_outputs(model, "harvest", "rent")
    cells = Grid.checked(grid)
    name, ends = _control(model, control, cells)
    checks.grid(model, {**cells.axes, name: ends}, _RESERVED - {name})
    several = np.ndim(discount) > 0
    if several and "discount" in (*model.parameters, *model.states):
        raise JaxfishError("the model has its own discount, so give one discount rate at a time")
    rates = Grid.checked({"discount": discount}).axes["discount"] if several else [discount]
    rates = np.array([checks.number_in(rate, "discount", 0) for rate in rates])
    cells = Grid({**cells.axes, "discount": rates}) if several else cells
    samples = checks.count(samples, "samples", 2, MAX_SAMPLES)
    options = {"control": {name: ends}, "discount": None if several else rates[0]}
    varied = {k: x for k, x in cells.axes.items() if not several or k != "discount"}
    model = on_level_set(model, conserved, {**varied, name: ends}, device)
    job = Job("economics", model, options | {"samples": samples})
    tile = 4 * _POINTS_AT_ONCE // samples
    return job.run(partial(_economics, job), cells, Runner(device, progress, **scale), tile)


def _economics(job: Job, cells: Grid, executor: Executor) -> xr.Dataset:
    model = job.model
    ((name, ends),) = job.options["control"].items()
    discount = job.options["discount"]
    require_room(cells.size, 2 * 8 * len(POINTS) * (8 + 2 * len(model.states)))
    ascending = cells.take(cells.order)
    table = ReferenceTable(model, cells.size, name, ends, job.options["samples"])
    blocks = ascending.blocks(_POINTS_AT_ONCE // len(table.samples))
    for span, block in with_bar(blocks, len(blocks), "economics") if executor.progress else blocks:
        values = block.values(np.arange(block.size))
        rates = values["discount"] if discount is None else np.full(block.size, discount)
        candidates = table.fill(span, block, rates, executor.quietly())

    variables = {
        key: ((*cells.axes, *dimensions), values.reshape(cells.shape + values.shape[1:]), *rest)
        for key, (dimensions, values, *rest) in table.variables().items()
    }
    if cells.size == 1:
        variables |= table.curve(candidates)
    coordinates = {**ascending.axes, "point": list(POINTS), "variable": list(model.states)}
    coordinates["end"] = ["from", "to"]
    rows, notes = [*cells.axes, "point"], notes_on(table, candidates)
    return job.result(executor, variables, coordinates, rows, notes).isel(cells.ranks)


def _control(model: Model, control: Any, grid: Grid) -> tuple[str, tuple[float, float]]:
    if not isinstance(control, Mapping) or len(control) != 1:
        raise JaxfishError(
            "economics takes one control and its range, as in {'tau': (0, 15)}; "
            "for several, use calibrate"
        )
    ((name, ends),) = control.items()
    check_sweepable(model, name, grid)
    return name, checks.interval(ends, name)
