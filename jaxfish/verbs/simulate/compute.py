"""The verb `simulate`."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import SIGNED_FLOOR
from jaxfish.options import checks
from jaxfish.runner.job import Job, described
from jaxfish.runner.runner import TILE_BYTES, Runner, Scale
from jaxfish.solvers.integration.trajectories.integrate import Accuracy, Status, Trajectories
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.simulate.nullclines import portrait

MAX_TIMES = 10**7
_DEFAULT_TIMES, _CELLS_WITH_SERIES, _CELLS_WITH_PORTRAIT = 501, 1000, 100
_FEWEST_FORCED_STEPS = 1000
# The default limit. Error control may need several steps where a file asks for one fixed step.
_FEWEST_STEPS, _SPARE_STEPS, _MOST_STEPS = 10**6, 10, 10**10
_MOST_CELLS = 2**19  # in a tile
_RESERVED = {"time", "variable", "output", "state", "outputs", "status", "reached", "stiff"}
_RESERVED |= {"rest", "rest_state", "rest_stable", "vertex", "nullcline", "nullcline_of"}


def simulate(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    until: float | None = None,
    times: Any = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    step: float | None = None,
    max_steps: int | None = None,
    outputs: bool = False,
    nullclines: bool = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """The trajectory from time 0, in every cell of a grid of parameters and initial values.

    Args:
        until: the last time. By default it is the last of `times`, or the model file's.
        times: the times to keep, or how many evenly spaced ones. By default there are 501, or
            for more than 1,000 cells only the first and the last.
        rtol: the relative error allowed in a step.
        atol: the absolute error allowed. A positive state is held to `rtol` alone, however
            small. By default it is `rtol` times a thousandth of each state's scale.
        step: the longest step. If the equations depend on the time, the default is a thousandth
            of `until`, or the model file's step if that is shorter, so that pulses are seen.
        max_steps: the steps after which a cell is given up. By default a million, and more if
            `step` or the model file's step is so short that the run needs them.
        outputs: also evaluate the model's outputs.
        nullclines: keep the nullclines and equilibria for the phase plot, if there are two
            states and at most 100 cells that differ only in where they start.
        scale: `store`, `keep`, `scheduler` and `tile_cells`, as for `scan`.

    Returns:
        `state` at each time, which is NaN after a failure, and for each cell its `status`, the
        time it `reached`, and whether it was `stiff`.
    """
    cells = checks.grid(model, grid, _RESERVED, initial_values=True, autonomous=False)
    if until is None and (times is None or np.isscalar(times)):
        until = model._simulation.get("until")
    stops, kept = _times(until, times, cells)
    rtol = checks.number_in(rtol, "rtol", 1e-14, 0.1)
    atol = None if atol is None else checks.number_in(atol, "atol", 0)
    outputs = outputs and bool(model.outputs)
    each = 8 * len(stops) * (len(model.states) + outputs * len(model.outputs))
    options = {"until": stops[-1], "rtol": rtol, "atol": atol}
    forced, n = model._dynamics.is_forced, len(model.states)
    if step is None and forced:
        step = min(stops[-1] / _FEWEST_FORCED_STEPS, model._simulation.get("step", np.inf))
    if step is not None:
        options["step"] = checks.positive(step, "step")
    if max_steps is None:
        needed = stops[-1] / options.get("step", model._simulation.get("step", np.inf))
        max_steps = int(np.clip(_SPARE_STEPS * needed, _FEWEST_STEPS, _MOST_STEPS))
    options["max_steps"] = max_steps = checks.count(max_steps, "max_steps", 1, 10**12)
    job = Job("simulate", model, options, {"times": described(stops[:kept]), "outputs": outputs})
    one_plane = cells.axes.keys() <= model.states.keys() and n == 2 and not forced
    drawn = nullclines and one_plane and cells.size <= _CELLS_WITH_PORTRAIT and kept > 1

    def compute(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, each)
        problem = Problem(model._with_clock(), part, executor.device)
        floor = rtol * SIGNED_FLOOR * problem.scale[:, 0] if atol is None else [atol] * problem.n
        accuracy = Accuracy(rtol, np.maximum(floor, 1e-150), max_steps, options.get("step", np.inf))
        trajectories = Trajectories(problem, part, stops, accuracy)
        executor.map(trajectories.fill, trajectories.tiles(), "simulating")
        trajectories.state[:, n:] = stops[:, None, None]  # a clock, without its rounding
        state = trajectories.state[:kept, :n]
        arrays: dict[str, tuple[Any, ...]] = {
            "state": (("time", "variable"), state, "the state at each time"),
            "status": ((), trajectories.status, "whether the last time was reached", Status),
            "reached": ((), trajectories.reached, "the time at which the integration ended"),
            "stiff": ((), trajectories.stiff, "1 if the stiff method took over"),
        }
        coordinates = {**part.axes, "time": stops[:kept], "variable": list(model.states)}
        if outputs:
            values = _outputs(problem, part, trajectories.state[:kept], executor)
            arrays["outputs"] = (("time", "output"), values, "the model's outputs at each time")
            coordinates["output"] = list(model.outputs)
        variables = part.variables(arrays)
        if drawn and part.size == cells.size:
            variables |= portrait(Problem(model, part, executor.device), np.hstack(list(state)))
        return job.result(executor, variables, coordinates, [*part.axes, "time"])

    return job.run(
        compute, cells, Runner(device, progress, **scale), min(TILE_BYTES // each, _MOST_CELLS)
    )


def _times(until: Any, times: Any, grid: Grid) -> tuple[np.ndarray, int]:
    """The times to stop at, and how many of them are kept."""
    until = None if until is None else checks.positive(until, "until")
    if times is None:
        times = _DEFAULT_TIMES if grid.size <= _CELLS_WITH_SERIES else 2
    if np.isscalar(times):
        if until is None:
            raise JaxfishError("give the last time, as until, or a list of times")
        times = np.linspace(0, until, checks.count(times, "the number of times", 2, MAX_TIMES))
    times = Grid.checked({"times": times}).axes["times"]
    if times[0] < 0 or np.any(np.diff(times) <= 0):
        raise JaxfishError("the times must increase, from 0 or later")
    if until is not None and times[-1] > until:
        raise JaxfishError(f"the times run to {times[-1]:g}, which is after until = {until:g}")
    return np.union1d(times, [until or times[-1]]), len(times)


def _outputs(problem: Problem, grid: Grid, state: np.ndarray, executor: Executor) -> np.ndarray:
    values = np.empty((len(state), len(problem.model.outputs), grid.size))

    def fill(cells: slice) -> None:
        points = np.hstack(list(state[..., cells]))
        found = problem.outputs(points, np.tile(problem.parameters(grid, cells), len(state)))
        found = np.where(np.isnan(points[0]), np.nan, found)
        values[..., cells] = found.reshape(len(found), len(state), -1).swapaxes(0, 1)

    executor.map(fill, spans(grid.size, 2**16 // len(state) + 1), "outputs")
    return values
