"""The work of `policy`."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, Ranges, RunOptions
from jaxfish.results.schema import described, names_in, over_grid
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner
from jaxfish.solvers.control.feedback import MOST_STATES
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.verbs.policy.notes import notes_on
from jaxfish.verbs.policy.one_cell import details
from jaxfish.verbs.policy.result import OF_ONE_CELL, VARIABLES, of_feedback
from jaxfish.verbs.policy.solution import Solution

_AT_ONCE = 2**12  # cells, whose paths then take some hundreds of megabytes


def compute(
    model: Model,
    grid: GridValues | None,
    control: Ranges,
    discount: ArrayLike,
    kind: str,
    run: RunOptions,
) -> xr.Dataset:
    checks.has_outputs(model, "rent")
    if len(control) != 1:
        raise JaxfishError(
            "policy takes one control and its range, as in {'tau': (0, 15)}; "
            "for several, use calibrate"
        )
    ((name, ends),), cells = control.items(), Grid.checked(grid)
    model = model._with_noise(cells.axes)
    if name in model.states:
        raise JaxfishError(f"{name} is a state, and the control must be a parameter")
    check_sweepable(model, name, cells)
    checks.grid(model, {name: ends}, ())
    checks.grid(model, cells.axes, names_in(VARIABLES), initial_values=True)
    sources = (model._dynamics.outputs.sources["rent"], *model._dynamics.rates.sources.values())
    if not any(name in read for read in sources):
        raise JaxfishError(f"neither the equations nor the rent depend on {name}")
    cells, rate = checks.discounted(model, cells, discount)
    if np.min(cells.axes["discount"] if rate is None else rate) <= 0:
        raise JaxfishError(
            "policy needs a discount above 0, or the value is infinite; "
            "economics gives the best steady state without discounting"
        )
    is_noisy = any(a in cells.axes or model.parameters.get(a) for a in model._amplitudes)
    if is_noisy and len(model.states) > MOST_STATES:
        raise JaxfishError(
            f"under noise, policy takes a model of one or two states, and {model.name} has "
            f"{len(model.states)}"
        )
    options = {"control": control, "discount": rate, "kind": kind if is_noisy else None}
    job = Job("policy", model, options)
    return job.run(partial(_tile, job), cells, Runner.of(run, "policy", cells.size), 4 * _AT_ONCE)


def _tile(job: Job, cells: Grid, executor: Executor) -> xr.Dataset:
    model, options = job.model, job.options
    require_room(cells.size, 2 * 8 * (len(VARIABLES) + 3 * len(model.states)))
    kind = Kind(options["kind"]) if options["kind"] else None
    ascending, parts = cells.take(cells.order), []
    blocks = ascending.blocks(_AT_ONCE)
    for _, block in with_bar(blocks, len(blocks), "policy") if executor.progress else blocks:
        with np.errstate(all="ignore"):  # NaN and infinity are data here
            solution = Solution(
                model, block, options["control"], options["discount"], kind, executor.quietly()
            )
            parts.append(solution.arrays())
    arrays = joined(*parts)
    variables = over_grid(VARIABLES, arrays, ascending)
    coordinates = {**ascending.axes, "variable": list(model.states)}
    notes = notes_on(options["control"], arrays)
    if not cells.axes:
        with np.errstate(all="ignore"):
            own, times, remarks = details(solution, arrays)
        variables |= described(OF_ONE_CELL | of_feedback(len(model.states)), own)
        coordinates |= times
        notes += remarks
    return job.result(executor, variables, coordinates, list(cells.axes), notes).isel(cells.ranks)
