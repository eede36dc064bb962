"""The work of `noise`."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxfish.arrays import States
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, checked_axis, spans
from jaxfish.batch.lists import joined
from jaxfish.batch.memory import require_room
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import GridValues, RunOptions
from jaxfish.results.schema import names_in, over_grid
from jaxfish.runner.job import Job, axis_in_words
from jaxfish.runner.runner import TILE_BYTES, Runner
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.principal import principal_equilibria
from jaxfish.solvers.integration.sde.ensemble import amplitudes_at, ensemble
from jaxfish.solvers.integration.sde.noise_kinds import Kind, require_noise, with_amplitudes
from jaxfish.solvers.integration.sde.path_statistics import QUANTILES
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.noise.linear_moments import Linear, frequencies_for, jacobians, linear_moments
from jaxfish.verbs.noise.result import VARIABLES, of_ensemble, of_linearisation
from jaxfish.verbs.noise.sampling import CELLS_WITH_SERIES, PathOptions, options_of, sampling_of

_FREQUENCIES = 400  # enough for a smooth spectrum over several decades
_ENTRIES_AT_ONCE = 2**19  # of the matrices in one batch, so that they stay a few megabytes
_MOST_CELLS, _MOST_PATHS = 2**20, 2**19  # in a tile, so that an interrupted store loses little


def compute(
    model: Model,
    grid: GridValues | None,
    kind_name: str,
    frequencies: ArrayLike | None,
    asked: PathOptions,
    seed: int,
    conserved: bool | str,
    run: RunOptions,
) -> xr.Dataset:
    model, kind = with_amplitudes(model), Kind(kind_name)
    cells = checks.grid(model, grid, names_in(VARIABLES), initial_values=True)
    sampling = sampling_of(model, cells.size, kind, asked, seed) if any(asked) else None
    runner = Runner.of(run, "noise", cells.size * sampling.paths if sampling else 0)
    given = None if frequencies is None else checked_axis("frequencies", np.atleast_1d(frequencies))
    options: dict[str, object] = {"kind": kind.value}
    n, kept = len(model.states), 1 if given is None else len(given)
    if sampling:
        require_noise(model, cells.axes)
        options |= options_of(model, sampling)
        kept += 12 * sampling.times
    bytes_each = 24 * n * (n + 4 + kept)
    model = on_level_set(model, conserved, cells.axes, runner.device)
    job = Job(
        "noise", model, options, {"frequencies": None if given is None else axis_in_words(given)}
    )

    def tile(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, bytes_each)
        level = Problem(model, part, executor.device)
        principal = principal_equilibria(level, part, executor)
        # Noise does not keep a total, so the level set only picks the equilibrium.
        problem = Problem(model._with_level_set(None, ()), part, executor.device)
        axis = _frequencies(level, cells, executor) if given is None else given
        linear = _linear(problem, part, kind, principal.state, axis, executor)
        arrays, rows, names = of_linearisation(principal, linear), [*part.axes], list(model.states)
        coordinates: dict[str, object] = {**part.axes, "variable": names, "covariable": names}
        if len(axis):
            coordinates["frequency"] = axis
        if sampling:
            summary = ensemble(problem, part, principal.state, sampling, executor)
            arrays |= of_ensemble(summary, sampling.paths, principal.state)
            coordinates["time"] = np.linspace(0, sampling.until, sampling.times)
            coordinates |= {"end": ["from", "to"], "level": list(QUANTILES)}
            if sampling.times > 2:
                rows.append("time")
        return job.result(executor, over_grid(VARIABLES, arrays, part), coordinates, rows)

    most = _MOST_PATHS // sampling.paths if sampling else _MOST_CELLS
    return job.run(tile, cells, runner, min(TILE_BYTES // bytes_each, most))


def _frequencies(problem: Problem, grid: Grid, executor: Executor) -> np.ndarray:
    if grid.size > CELLS_WITH_SERIES:
        return np.zeros(0)
    rest = principal_equilibria(problem, grid, executor).state
    parameters = problem.parameters(grid, slice(0, grid.size))
    return frequencies_for(jacobians(problem, rest, parameters), _FREQUENCIES)


def _linear(
    problem: Problem,
    grid: Grid,
    kind: Kind,
    rest: States,
    frequencies: np.ndarray,
    executor: Executor,
) -> Linear:
    def solve(cells: slice) -> Linear:
        state, values = rest[:, cells], grid.values(cells)
        matrices = jacobians(problem, state, problem.parameters(grid, cells))
        size = np.where(problem.size(state) > 0, problem.size(state), problem.scale)
        amplitude = amplitudes_at(problem, values, len(matrices))
        return linear_moments(kind, matrices, state.T, size.T, amplitude.T, frequencies)

    entries = problem.n**2 * (problem.n**2 // 4 + 1 + len(frequencies))
    tiles = spans(grid.size, min(_ENTRIES_AT_ONCE // entries + 1, problem.task_cells))
    return joined(*executor.map(solve, tiles, "second moments"))
