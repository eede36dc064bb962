"""The work of `branches`."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, checked_axis
from jaxfish.batch.lists import joined
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.errors import JaxfishError
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, Ranges, RunOptions
from jaxfish.programs.switches import switches_of
from jaxfish.results.schema import names_in, over_grid
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.continuation.diagram import FEWEST_SAMPLES, compute_diagram, continuation_for
from jaxfish.solvers.continuation.periodic.doubled_orbits import doubled_orbits
from jaxfish.solvers.continuation.periodic.families import find_families
from jaxfish.solvers.continuation.periodic.tables import Saddles, Tables, tables_of
from jaxfish.solvers.continuation.sliding import with_sliding
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.solvers.kinds import kind_of
from jaxfish.verbs.branches import DOUBLINGS
from jaxfish.verbs.branches.notes import JUMPS, notes_on
from jaxfish.verbs.branches.result import (
    OF_CYCLES,
    OF_JUMPS,
    OF_ORBITS,
    VARIABLES,
    of_equilibria,
    of_families,
    of_orbits,
)

_POINTS_AT_ONCE = 2**18  # cells times samples; the arcs between them take far more memory
_MOST_WITH_CYCLES = 1024  # cells at once, which is some seconds of work


def compute(
    model: Model,
    along: Ranges,
    grid: GridValues | None,
    cycles: bool,
    at: ArrayLike,
    doublings: int,
    samples: int | None,
    conserved: bool | str,
    run: RunOptions,
) -> xr.Dataset:
    if cycles:
        checks.require(model, "branches with cycles", Need.CYCLES)
    if len(along) != 1:
        raise JaxfishError("branches takes one parameter and its range, as in {'tau': (0, 12)}")
    ((name, ends),), cells = along.items(), Grid.checked(grid)
    runner = Runner.of(run, "branches", cells.size)
    if name not in model.states:  # which can be swept only if it changes a conserved total
        check_sweepable(model, name, cells)
    varied: GridValues = {**cells.axes, name: ends}
    checks.grid(model, varied, _reserved(model, cycles) - {name})
    stops = checked_axis("at", np.ravel(at)).tolist() if np.size(at) else []
    if stops and not cycles:
        raise JaxfishError(
            "at places cycles, so it needs cycles; for equilibria at a value, use scan"
        )
    model = on_level_set(model, conserved, varied, runner.device)
    check_sweepable(model, name, cells)
    options = {"along": along, "cycles": cycles, "at": stops, "samples": samples}
    if doublings != DOUBLINGS:  # so that a store of an earlier release still matches its request
        if not cycles:
            raise JaxfishError("doublings counts families of cycles, so it needs cycles")
        options["doublings"] = doublings
    job = Job("branches", model, options)
    return job.run(partial(_tile, job, cells.size), cells, runner, _at_once(cycles, samples))


def _at_once(cycles: bool, samples: int | None) -> int:
    cells = _POINTS_AT_ONCE // (samples or FEWEST_SAMPLES)
    return min(cells, _MOST_WITH_CYCLES) if cycles else cells


def _reserved(model: Model, cycles: bool) -> set[str]:
    names = names_in(VARIABLES)
    if cycles:
        names |= names_in(OF_CYCLES) | {"part"}  # along which a file stores complex numbers
    if kind_of(model).is_discrete:
        names |= names_in(OF_ORBITS)
    if _jumps(model):
        names |= names_in(OF_JUMPS)
    return names


def _jumps(model: Model) -> bool:
    if not kind_of(model).is_flow:  # only an ODE slides along a jump
        return False
    return any(switches_of(model._dynamics.rates, len(model.states), len(model.parameters)).jumps)


def _tile(job: Job, all_cells: int, cells: Grid, executor: Executor) -> xr.Dataset:
    model, ((name, ends),) = job.model, job.options["along"].items()
    cycles, samples, stops = job.options["cycles"], job.options["samples"], job.options["at"]
    doublings, is_discrete = job.options.get("doublings", DOUBLINGS), kind_of(model).is_discrete
    require_room(cells.size, 3 * 8 * (samples or FEWEST_SAMPLES) * (len(model.states) + 4))
    ascending, parts, statuses, sliding = cells.take(cells.order), [], [], []
    blocks = ascending.blocks(_at_once(cycles, samples))
    inner = executor if len(blocks) == 1 else executor.quietly()
    for span, block in with_bar(blocks, len(blocks), "branches") if executor.progress else blocks:
        continuation = continuation_for(model, block, name, ends, inner, samples, all_cells)
        diagram = compute_diagram(continuation)
        if cycles and is_discrete:
            found = doubled_orbits(continuation, diagram.points, stops, doublings)
        elif cycles:
            searches = find_families(
                continuation, diagram.points, stops, doublings, inner, all_cells
            )
            found = tables_of(searches, continuation.problem)
        diagram, is_sliding = with_sliding(continuation, block, diagram, inner)
        lists: list[Any] = [diagram.stalls, diagram.line, diagram.points]
        if cycles:
            plain = Saddles.none(diagram.points.cell, len(found.saddles.eigenvalues))
            lists[-1:] = *joined((diagram.points, plain), found[:2]), *found[2:]
        parts.append([part._replace(cell=part.cell + span.start) for part in lists])
        statuses.append(diagram.status)
        sliding.append(is_sliding)
    stalls, line, points, *periodic = joined(*parts)
    status, slides = np.concatenate(statuses), np.concatenate(sliding)

    variables = of_equilibria(ascending, line, points, slides if _jumps(model) else None)
    if is_discrete:
        variables |= of_orbits(ascending, points, periodic[1] if cycles else None)
    tables = Tables(points, *periodic) if cycles else None
    if tables:
        variables |= of_families(ascending, tables, with_saddles=not is_discrete)
    variables |= over_grid(VARIABLES, {"status": status}, cells)
    notes = notes_on(name, status, stalls, points, tables, line.cell[slides])
    notes += [JUMPS] if cycles and _jumps(model) else []
    coordinates, rows = {**ascending.axes, "variable": list(model.states)}, [*cells.axes, "sample"]
    return job.result(executor, variables, coordinates, rows, notes).isel(cells.ranks)
