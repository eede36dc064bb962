"""The work of `simulate`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, checked_axis, spans
from jaxfish.batch.memory import require_room
from jaxfish.errors import JaxfishError
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.model.quantities import value_of
from jaxfish.numerics.linearisation import SIGNED_FLOOR
from jaxfish.options import checks
from jaxfish.options.common import GridValues, RunOptions
from jaxfish.results.schema import described, names_in, over_grid
from jaxfish.runner.job import Job, axis_in_words
from jaxfish.runner.runner import TILE_BYTES, Runner
from jaxfish.solvers.integration.trajectories.by_iteration import Iterates
from jaxfish.solvers.integration.trajectories.integrate import Accuracy, Trajectories
from jaxfish.solvers.integration.trajectories.with_delays import DelayTrajectories
from jaxfish.solvers.kinds import kind_of
from jaxfish.solvers.kinds.delay import Delay
from jaxfish.solvers.kinds.yearly import YearlyMap
from jaxfish.solvers.problem import Problem
from jaxfish.values import positive, whole_number
from jaxfish.verbs.simulate.nullclines import phase_plane
from jaxfish.verbs.simulate.result import OF_THE_PLANE, VARIABLES

MAX_TIMES = 10**7  # which is 80 MB for each state of a cell
_DEFAULT_TIMES = 501  # enough for a smooth curve across a page
_MOST_DEFAULT_YEARS = 10_001  # of a map, which otherwise keeps every year
_STEPS_A_PERIOD = 50  # so that a short season is not stepped over in a long run
_INTEGRATORS = {YearlyMap: Iterates, Delay: DelayTrajectories}
_CELLS_WITH_SERIES = 1000  # past this no picture shows the series, and they would fill the memory
_CELLS_WITH_NULLCLINES = 100  # as many trajectories as a phase plot draws
_FEWEST_FORCED_STEPS = 1000  # so that a pulse of a thousandth of the run is not stepped over
# The default limit. Error control may need several steps where a file asks for one fixed step.
_FEWEST_STEPS, _SPARE_STEPS, _MOST_STEPS = 10**6, 10, 10**10
_MOST_CELLS = 2**19  # in a tile, so that an interrupted store loses little


def compute(
    model: Model,
    grid: GridValues | None,
    *,
    until: float | None,
    times: ArrayLike | None,
    rtol: float,
    atol: float | None,
    step: float | None,
    max_steps: int | None,
    solver: object,
    outputs: bool,
    nullclines: bool,
    run: RunOptions,
) -> xr.Dataset:
    reserved = names_in(VARIABLES, OF_THE_PLANE)
    cells = checks.grid(model, grid, reserved, initial_values=True)
    if until is None and (times is None or np.isscalar(times)):
        until = model._simulation.get("until")
    kind = kind_of(model)
    stops, kept = _times(until, times, cells, isinstance(kind, YearlyMap))
    if step is not None and isinstance(kind, YearlyMap):
        raise JaxfishError(f"step cannot be given for {model.name}, which is a yearly map")
    forced, n = model._dynamics.is_forced, len(model.states)
    file_step = model._simulation.get("step", np.inf)
    given_step = step
    if step is None and forced and not isinstance(kind, YearlyMap):
        longest = min(
            stops[-1] / _FEWEST_FORCED_STEPS,
            file_step,
            _least_period(model, cells) / _STEPS_A_PERIOD,
        )
        step = positive(longest, "step")
    if max_steps is None:
        needed = stops[-1] / (step or file_step)
        max_steps = int(np.clip(_SPARE_STEPS * needed, _FEWEST_STEPS, _MOST_STEPS))
    options: dict[str, object] = {"until": stops[-1], "rtol": rtol, "atol": atol}
    if step is not None:
        options["step"] = step
    options["max_steps"] = max_steps
    integrate: Callable[[Problem, Grid, np.ndarray, Accuracy], Trajectories]
    integrate = _INTEGRATORS.get(type(kind), Trajectories)
    moving = model._with_clock() if integrate is Trajectories else model
    if solver is not None:
        checks.require(model, "simulate with a solver of diffrax", Need.VECTOR_FIELD)
        from jaxfish.numerics.ode.diffrax_choice import name_of, ode_method  # diffrax loads slowly
        from jaxfish.solvers.integration.trajectories.by_diffrax import DiffraxTrajectories

        ode_method(solver, given_step, max_steps)  # a fixed step is never a default one
        method = ode_method(solver, step, max_steps)
        integrate = partial(DiffraxTrajectories, method=method, relative=atol is None)
        options["solver"] = name_of(method.solver)
    outputs = outputs and bool(model.outputs)
    unlisted = {"times": axis_in_words(stops[:kept]), "outputs": outputs}
    job = Job("simulate", model, options, unlisted)
    bytes_each = 8 * len(stops) * (n + len(model.outputs) if outputs else n)
    one_plane = (
        cells.axes.keys() <= model.states.keys() and n == 2 and not (forced or kind.is_discrete)
    )
    drawn = nullclines and one_plane and cells.size <= _CELLS_WITH_NULLCLINES and kept > 1

    def tile(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, bytes_each)
        problem = Problem(moving, part, executor.device)
        floor = rtol * SIGNED_FLOOR * problem.scale[:, 0] if atol is None else [atol] * problem.n
        accuracy = Accuracy(rtol, np.maximum(floor, 1e-150), max_steps, step or np.inf)
        trajectories = integrate(problem, part, stops, accuracy)
        if outputs:
            trajectories.keep_outputs()
        executor.map(trajectories.fill, trajectories.tiles(), "simulating")
        trajectories.state[:, n:] = stops[:, None, None]  # a clock, without its rounding
        state = trajectories.state[:kept, :n]
        arrays = {
            "state": state,
            "status": trajectories.status,
            "reached": trajectories.reached,
            "stiff": trajectories.stiff,
        }
        coordinates = {**part.axes, "time": stops[:kept], "variable": list(model.states)}
        if outputs:
            executor.map(
                trajectories.fill_outputs, spans(part.size, 2**16 // len(stops) + 1), "outputs"
            )
            arrays["outputs"] = trajectories.outputs[:kept]
            coordinates["output"] = list(model.outputs)
        variables = over_grid(VARIABLES, arrays, part)
        if drawn and part.size == cells.size:
            plane = phase_plane(Problem(model, part, executor.device), np.hstack(list(state)))
            variables |= described(OF_THE_PLANE, plane)
        return job.result(executor, variables, coordinates, [*part.axes, "time"])

    runner = Runner.of(run, "simulate", cells.size)
    return job.run(tile, cells, runner, min(TILE_BYTES // bytes_each, _MOST_CELLS))


def _least_period(model: Model, grid: Grid) -> float:
    if (period := model._dynamics.period) is None:
        return np.inf
    read = Grid({name: axis for name, axis in grid.axes.items() if name in period.names})
    return float(value_of(period, {**model.parameters, **read.values(np.arange(read.size))}).min())


def _times(
    until: float | None, times: ArrayLike | None, grid: Grid, is_yearly: bool
) -> tuple[np.ndarray, int]:
    """The times to stop at, and how many of them are kept."""
    if times is None:
        count = min(int(until or 1) + 1, _MOST_DEFAULT_YEARS) if is_yearly else _DEFAULT_TIMES
        times = max(count, 2) if grid.size <= _CELLS_WITH_SERIES else 2
    if np.isscalar(times):
        if until is None:
            raise JaxfishError("give the last time, as until, or a list of times")
        times = np.linspace(0, until, whole_number(times, "the number of times", 2, MAX_TIMES))
        times = np.unique(np.floor(times + 1e-9)) if is_yearly else times
    times = checked_axis("times", times)
    if times[0] < 0 or np.any(np.diff(times) <= 0):
        raise JaxfishError("the times must increase, from 0 or later")
    if until is not None and times[-1] > until:
        raise JaxfishError(f"the times run to {times[-1]:g}, which is after until = {until:g}")
    stops = np.union1d(times, [until or times[-1]])
    if is_yearly and (between := stops[stops != stops.round()]).size:
        raise JaxfishError(f"a yearly map's time counts its steps, so it cannot be {between[0]:g}")
    return stops, len(times)
