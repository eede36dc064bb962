"""The verb `noise`."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.lists import joined
from jaxfish.batch.memory import require_room
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.runner.job import Job, described
from jaxfish.runner.runner import TILE_BYTES, Runner, Scale
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.equilibria.principal import principal_equilibria
from jaxfish.solvers.integration.sde.ensemble import amplitudes_at, ensemble
from jaxfish.solvers.integration.sde.noise_kinds import Kind, require_noise, with_amplitudes
from jaxfish.solvers.integration.sde.path_statistics import QUANTILES
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.noise import result
from jaxfish.verbs.noise.linear_moments import Linear, frequencies_for, jacobians, linear_moments
from jaxfish.verbs.noise.sampling import CELLS_WITH_SERIES, options_of, sampling_of

_FREQUENCIES, _ENTRIES_AT_ONCE = 400, 2**19
_MOST_CELLS, _MOST_PATHS = 2**20, 2**19  # in a tile
_RESERVED = {"state", "covariance", "mean_square_abscissa", "mean_square_stable", "spectrum"}
_RESERVED |= {"critical_amplitude", "critical_equal", "critical_factor", "status", "several_stable"}
_RESERVED |= {"collapse_probability", "collapse_time", "collapse_by_state", "collapsed", "paths"}
_RESERVED |= {"collapse_probability_interval", "collapse_time_interval", "failed_paths", "step"}
_RESERVED |= {"path_mean", "path_variance", "quantiles", "variable", "covariable", "frequency"}
_RESERVED |= {"time", "level", "path", "end"}


def noise(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    kind: str = "proportional",
    frequencies: Any = None,
    paths: int | None = None,
    until: float | None = None,
    times: int | None = None,
    step: float | None = None,
    collapse: Mapping[str, float] | None = None,
    from_equilibrium: bool = False,
    seed: int = 0,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """What white noise does to the model, in every cell of a grid.

    The amplitude on a state `x` is the parameter `noise_x`. Set it, or make it an axis.

    Args:
        kind: "additive" (a dW), "proportional" (a u dW) or "deviation" (a (u - u*) dW), all Ito.
        frequencies: the angular frequencies of the spectra. By default they span the model's own
            for up to 100 cells, and there are none for more.
        paths, until: also sample this many paths of the nonlinear equations, up to this time.
        times: how many evenly spaced times to keep: by default 201, or 2 for more than 100 cells.
        step: the longest time step. By default it is a fifth of the model's shortest time scale.
        collapse: the states to watch, and the level at which each has collapsed. By default,
            every state that is never negative, at a millionth of its initial value.
        from_equilibrium: start the paths there, and not at the initial state.
        conserved: hold any conserved total at its initial value. False leaves the totals free.
        scale: `store`, `keep`, `scheduler` and `tile_cells`, as for `scan`.

    Returns:
        For the linearisation at the equilibrium `state`: its `covariance`, `spectrum`,
        `mean_square_abscissa` and `critical_amplitude`. For paths: `quantiles`, a few `paths`,
        and `collapse_probability` and `collapse_time`, each with an interval.
    """
    checks.is_model(model)
    model, noise_kind = with_amplitudes(model), Kind.named(kind)
    cells, n = checks.grid(model, grid, _RESERVED, initial_values=True), len(model.states)
    asked = {"paths": paths, "until": until, "times": times, "step": step, "collapse": collapse}
    sampling = None
    if from_equilibrium or any(value is not None for value in asked.values()):
        sampling = sampling_of(
            model, cells.size, noise_kind, seed=seed, from_equilibrium=from_equilibrium, **asked
        )
    if frequencies is not None:
        frequencies = Grid.checked({"frequencies": frequencies}).axes["frequencies"]
    if sampling:
        require_noise(model, cells.axes)
    each = 24 * n * (n + 4 + np.size(frequencies) + (12 * sampling.times if sampling else 0))
    options = {"kind": noise_kind.value} | (options_of(model, sampling) if sampling else {})
    model = on_level_set(model, conserved, cells.axes, device)
    job = Job(
        "noise",
        model,
        options,
        {"frequencies": None if frequencies is None else described(frequencies)},
    )

    def compute(part: Grid, executor: Executor) -> xr.Dataset:
        require_room(part.size, each)
        level = Problem(model, part, executor.device)
        rest, _, several = principal_equilibria(level, part, executor)
        # Noise does not keep a total, so the level set only picks the equilibrium.
        problem = Problem(model._with_level_set(None, ()), part, executor.device)
        axis = _frequencies(level, cells, executor) if frequencies is None else frequencies
        arrays = result.of_linearisation(
            rest, _linear(problem, part, noise_kind, rest, axis, executor)
        )
        arrays["several_stable"] = ((), several.astype(np.int8), "1 if another one is stable too")
        coordinates = {
            **part.axes,
            "variable": list(model.states),
            "covariable": list(model.states),
        }
        coordinates |= {"frequency": axis} if len(axis) else {}
        if sampling:
            summary = ensemble(problem, part, rest, sampling, executor)
            arrays |= result.of_ensemble(summary, sampling.paths, rest)
            coordinates["time"] = np.linspace(0, sampling.until, sampling.times)
            coordinates |= {"end": ["from", "to"], "level": list(QUANTILES)}
        rows = [*part.axes, *["time"] * bool(sampling and sampling.times > 2)]
        return job.result(executor, part.variables(arrays), coordinates, rows)

    tile = min(TILE_BYTES // each, _MOST_PATHS // sampling.paths if sampling else _MOST_CELLS)
    return job.run(compute, cells, Runner(device, progress, **scale), tile)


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
    rest: np.ndarray,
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
    tiles = spans(grid.size, min(_ENTRIES_AT_ONCE // entries + 1, problem.lanes))
    return joined(*executor.map(solve, tiles, "second moments"))
