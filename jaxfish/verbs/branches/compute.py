"""The verb `branches`."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.runner.job import Job
from jaxfish.runner.runner import Runner, Scale
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.continuation.diagram import Status, compute_diagram, continuation_for
from jaxfish.solvers.continuation.periodic.hopf_families import find_families
from jaxfish.solvers.continuation.sliding import with_sliding
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.verbs.branches.notes import notes_on
from jaxfish.verbs.branches.result import cycle_variables, equilibrium_variables

MAX_SAMPLES = 100_000
_POINTS_AT_ONCE = 2**18
_MOST_WITH_CYCLES = 64  # cells in a tile
_RESERVED = {"sample", "point", "cycle", "family", "variable", "multiplier", "part", "status"}
_RESERVED |= {"branch", "value", "state", "stable", "type", "frequency", "period", "lyapunov"}
_RESERVED |= {"criticality", "refined", "multipliers", "point_value", "point_state", "point_branch"}


def branches(
    model: Model,
    along: Mapping[str, Any],
    grid: Mapping[str, Any] | None = None,
    *,
    cycles: bool = False,
    at: Any = (),
    samples: int | None = None,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """Every branch of equilibria along one parameter, with its bifurcations, in every cell.

    Args:
        along: the parameter and its range, as in `{"tau": (0, 12)}`.
        grid: further axes. Each cell gets a whole diagram.
        cycles: also follow the limit cycles that are born at each Hopf point.
        at: values of the parameter at which each family gets a cycle exactly.
        samples: at how many values equilibria are searched for; an isola that lies between two is
            missed. By default 400, falling to 32 for a thousand cells.
        conserved: hold any conserved total at its initial value. False leaves the totals free.
        scale: `store`, `keep`, `scheduler` and `tile_cells`, as for `scan`.

    Returns:
        `branch`, `value`, `state` and `stable` by `sample`; `type`, `point_value`, `point_state`,
        `frequency`, `lyapunov`, `criticality` and `refined` by `point`; and a `status` for each
        cell. Cycles add variables by `cycle` and by `family`.
    """
    checks.is_model(model)
    if not isinstance(along, Mapping) or len(along) != 1:
        raise JaxfishError("branches takes one parameter and its range, as in {'tau': (0, 12)}")
    ((name, given),), cells = along.items(), Grid.checked(grid)
    if name not in model.states:
        check_sweepable(model, name, cells)
    ends = checks.interval(given, name)
    checks.grid(model, {**cells.axes, name: ends}, _RESERVED - {name})
    samples = None if samples is None else checks.count(samples, "samples", 3, MAX_SAMPLES)
    stops = Grid.checked({"at": np.ravel(at)}).axes["at"] if np.size(at) else np.zeros(0)
    if stops.size and not cycles:
        raise JaxfishError(
            "at places cycles, so it needs cycles; for equilibria at a value, use scan"
        )
    model = on_level_set(model, conserved, {**cells.axes, name: ends}, device, continuing=True)
    check_sweepable(model, name, cells)
    options = {"along": {name: ends}, "cycles": bool(cycles), "at": stops.tolist()}
    job = Job("branches", model, options | {"samples": samples})
    tile = _MOST_WITH_CYCLES if cycles else _POINTS_AT_ONCE // (samples or 32)
    return job.run(
        partial(_branches, job, cells.size), cells, Runner(device, progress, **scale), tile
    )


def _branches(job: Job, all_cells: int, cells: Grid, executor: Executor) -> xr.Dataset:
    model, ((name, ends),) = job.model, job.options["along"].items()
    cycles = job.options["cycles"]
    samples = job.options["samples"]
    stops = np.array(job.options["at"])
    require_room(cells.size, 3 * 8 * (samples or 32) * (len(model.states) + 4))
    ascending, parts, statuses, sliding = cells.take(cells.order), [], [], []
    blocks = ascending.blocks(_POINTS_AT_ONCE // (samples or 32))
    inner = executor if len(blocks) == 1 else executor.quietly()
    for span, block in with_bar(blocks, len(blocks), "branches") if executor.progress else blocks:
        continuation = continuation_for(model, block, name, ends, inner, samples, all_cells)
        diagram = compute_diagram(continuation)
        families = find_families(continuation, diagram.points, stops, inner) if cycles else None
        diagram, is_sliding = with_sliding(continuation, block, diagram, inner)
        lists: list[Any] = [diagram.stalls, diagram.line, diagram.points]
        if families:
            lists[-1:] = joined(diagram.points, families.points), families.cycles, families.ends
        sliding.append(is_sliding)
        parts.append([part._replace(cell=part.cell + span.start) for part in lists])
        statuses.append(diagram.status)

    stalls, line, points, *periodic = joined(*parts)
    status, slides = np.concatenate(statuses), np.concatenate(sliding)
    jumps = any(continuation.problem.switches.jumps)
    variables = equilibrium_variables(ascending, line, points, slides if jumps else None)
    variables |= cycle_variables(ascending, *periodic) if cycles else {}
    variables["status"] = (
        tuple(cells.axes),
        status.reshape(cells.shape),
        "of the equilibria",
        Status,
    )

    notes = notes_on(
        name, status, stalls, points, periodic[-1] if cycles else None, line.cell[slides]
    )
    coordinates, rows = {**ascending.axes, "variable": list(model.states)}, [*cells.axes, "sample"]
    return job.result(executor, variables, coordinates, rows, notes).isel(cells.ranks)
