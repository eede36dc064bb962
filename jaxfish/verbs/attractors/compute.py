"""The verb `attractors`."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.runner.job import Job
from jaxfish.runner.runner import TILE_BYTES, Runner, Scale
from jaxfish.solvers.boxes import box_around, checked_sides
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule
from jaxfish.solvers.integration.limit_sets.kernels import SAMPLES
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.sampling import even_points
from jaxfish.verbs.attractors.orbit import orbit_of
from jaxfish.verbs.attractors.result import census

MAX_STARTS = 100_000
_MOST_TRAJECTORIES = 2**16  # in a tile
_BOX_FACTORS = (10.0, 10.0)
# A few trajectories get more steps, and a more precise exponent, than each of a map.
_FEW, _FOR_FEW, _FOR_MANY = 64, (2_000_000, 0.003), (150_000, 0.1)
_RESERVED = {"kind", "motion", "collapsed", "period", "minimum", "maximum", "lyapunov"}
_RESERVED |= {f"attractor_{name}" for name in _RESERVED}
_RESERVED |= {"status", "state", "collapse_time", "lyapunov_error", "horizon", "maxima", "sample"}
_RESERVED |= {
    "variable",
    "attractor",
    "n_attractors",
    "unsorted",
    "share",
    "basin",
    "orbit",
    "time",
}


def attractors(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    starts: int | None = None,
    box: Mapping[str, Any] | None = None,
    seed: int = 0,
    until: float | None = None,
    max_steps: int | None = None,
    rtol: float = 1e-8,
    orbit: bool = True,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """Where the trajectory ends up, in every cell of a grid of parameters and initial values.

    Args:
        starts: also follow this many starts in each cell, and list the attractors they reach.
        box: the range from which a state's starts are drawn evenly, as in `{"x": (0, 200)}`. By
            default it is a factor of ten either way from its initial value. `seed` fixes them.
        until: the time at which a trajectory is given up. By default only steps are limited.
        max_steps: by default 2,000,000 for up to 64 trajectories, and 150,000 for more.
        rtol: the relative error allowed in a step.
        orbit: for a single cell with no `starts`, keep a piece of the trajectory to draw.
        conserved: hold any conserved total at its initial value. False leaves the totals free.
        scale: `store`, `keep`, `scheduler` and `tile_cells`, as for `scan`.

    Returns:
        The `kind`, `period`, `minimum`, `maximum`, `lyapunov`, `collapsed`, `collapse_time` and
        `status` of each cell. With `starts`, or axes over initial values, also the `share` and
        `attractor_kind` of each `attractor`.
    """
    cells = checks.grid(model, grid, _RESERVED, initial_values=True)
    count = 0 if starts is None else checks.count(starts, "starts", 1, MAX_STARTS)
    sides, seed = checked_sides(model, box), checks.count(seed, "seed", 0, 2**32)
    if sides and not count:
        raise JaxfishError("a box is where starts are drawn from: give their number too")
    if count and (moved := cells.axes.keys() & model.states.keys()):
        raise JaxfishError(f"give either starts or an axis over the initial {min(moved)}, not both")
    steps, precision = _FOR_FEW if cells.size * (1 + count) <= _FEW else _FOR_MANY
    rule = StoppingRule(
        math.inf if until is None else checks.positive(until, "until"),
        steps if max_steps is None else checks.count(max_steps, "max_steps", 1, 10**12),
        checks.number_in(rtol, "rtol", 1e-13, 1e-6),
        precision,
    )
    n, with_maxima = len(model.states), len(cells.axes) <= 1 and cells.size * max(count, 1) <= 10**5
    each = (1 + count) * 24 * (5 + n * (5 + SAMPLES * with_maxima))
    region = box_around(model, np.array([*model.states.values()]), _BOX_FACTORS, sides)
    options: dict[str, Any] = {"starts": count or None, "seed": seed, "rtol": rule.rtol}
    options |= {"until": until and rule.until, "max_steps": rule.max_steps}
    model = on_level_set(model, conserved, cells.axes, device, continuing=True)
    job = Job("attractors", model, options | {"box": region.sides(model) if count else None})

    def compute(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, each)
        problem = Problem(model, part, executor.device, continuing=True)
        points = region.at(even_points(max(count, 1), n, seed)[:count].T)
        variables = census(problem, part, points, rule, with_maxima, executor)
        coordinates = {**part.axes, "variable": list(model.states)}
        result = job.result(executor, variables, coordinates, [*part.axes])
        if orbit and cells.size == 1 and not count:
            result["orbit"] = orbit_of(model, result.squeeze(list(part.axes)), executor.device)
        return result

    # Basins are sorted within a tile, so it holds all the starts of its cells.
    tile = min(TILE_BYTES // each, _MOST_TRAJECTORIES // (1 + count))
    runner = Runner(device, progress, **scale)
    return job.run(compute, cells, runner, tile, whole=list(model.states))
