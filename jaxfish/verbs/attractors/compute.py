"""The work of `attractors`."""

import math

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, Ranges, RunOptions
from jaxfish.results.schema import names_in
from jaxfish.runner.job import Job
from jaxfish.runner.runner import TILE_BYTES, Runner
from jaxfish.solvers.boxes import box_around, check_sides
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule
from jaxfish.solvers.integration.limit_sets.kernels import SAMPLES
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.sampling import even_points
from jaxfish.verbs.attractors.orbit import orbit_of
from jaxfish.verbs.attractors.result import VARIABLES
from jaxfish.verbs.attractors.starts import follow_starts

_MOST_TRAJECTORIES = 2**16  # in a tile, so that an interrupted store loses little
_BOX_FACTORS = (10.0, 10.0)  # down and up from the initial state, which is taken to be plausible
# A few trajectories get more steps, and a more precise exponent, than each of a map.
_FEW, _FOR_FEW, _FOR_MANY = 64, (2_000_000, 0.003), (150_000, 0.1)
_MOST_WITH_MAXIMA = 10**5  # trajectories; only the picture along one axis draws the maxima


def compute(
    model: Model,
    grid: GridValues | None,
    *,
    starts: int,
    box: Ranges,
    seed: int,
    until: float | None,
    max_steps: int | None,
    rtol: float,
    orbit: bool,
    conserved: bool | str,
    run: RunOptions,
) -> xr.Dataset:
    cells = checks.grid(model, grid, names_in(VARIABLES), initial_values=True)
    runner = Runner.of(run, "attractors", cells.size * (1 + starts))
    check_sides(model, box)
    if box and not starts:
        raise JaxfishError("a box is where starts are drawn from: give their number too")
    if starts and (moved := cells.axes.keys() & model.states.keys()):
        raise JaxfishError(f"give either starts or an axis over the initial {min(moved)}, not both")
    steps, precision = _FOR_FEW if cells.size * (1 + starts) <= _FEW else _FOR_MANY
    rule = StoppingRule(until or math.inf, max_steps or steps, rtol, precision)
    n = len(model.states)
    with_maxima = len(cells.axes) <= 1 and cells.size * max(starts, 1) <= _MOST_WITH_MAXIMA
    bytes_each = (1 + starts) * 24 * (5 + n * (5 + SAMPLES if with_maxima else 5))
    region = box_around(model, np.array([*model.states.values()]), _BOX_FACTORS, box)
    options = {
        "starts": starts or None,
        "seed": seed,
        "rtol": rtol,
        "until": until,
        "max_steps": rule.max_steps,
        "box": region.sides(model) if starts else None,
    }
    model = on_level_set(model, conserved, cells.axes, runner.device)
    job = Job("attractors", model, options)

    def tile(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, bytes_each)
        problem = Problem(model, part, executor.device)
        points = region.at(even_points(max(starts, 1), n, seed)[:starts].T)
        variables = follow_starts(problem, part, points, rule, with_maxima, executor)
        coordinates = {**part.axes, "variable": list(model.states)}
        result = job.result(executor, variables, coordinates, [*part.axes])
        if orbit and cells.size == 1 and not starts:
            result["orbit"] = orbit_of(model, result.squeeze(list(part.axes)), executor.device)
        return result

    # Basins are sorted within a tile, so it holds all the starts of its cells.
    largest = min(TILE_BYTES // bytes_each, _MOST_TRAJECTORIES // (1 + starts))
    return job.run(tile, cells, runner, largest, whole=list(model.states))
