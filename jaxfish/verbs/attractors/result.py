"""The fates of the cells of a grid, and the attractors that coexist in them, as variables."""

import math
from typing import Any

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.lists import joined, picked
from jaxfish.solvers.conservation.projection import projected
from jaxfish.solvers.integration.limit_sets.basins import MAX_ATTRACTORS, Basins, sort_into_basins
from jaxfish.solvers.integration.limit_sets.classify import Patience, pursue
from jaxfish.solvers.integration.limit_sets.codes import Fates, Kind, Status
from jaxfish.solvers.integration.trajectories.kernels import tile_length
from jaxfish.solvers.problem import Problem

_Arrays = dict[str, tuple[Any, ...]]  # inner dimensions, values with the cells last, and the rest
_STATES = ("variable",)


def census(
    problem: Problem,
    grid: Grid,
    starts: np.ndarray,
    patience: Patience,
    with_maxima: bool,
    executor: Executor,
) -> dict[str, tuple[Any, ...]]:
    """`starts` are (states, count), and are followed in every cell after its own."""
    each = 1 + starts.shape[1]

    def follow(span: slice) -> Fates:
        cells, number = np.divmod(np.arange(span.start, span.stop), each)
        values = grid.values(cells)
        initial = problem.initial_at(values, len(cells))
        initial[:, number > 0] = starts[:, number[number > 0] - 1]
        parameters = problem.parameters_at(values, len(cells))
        initial = projected(problem, initial, parameters)
        return pursue(problem, initial, parameters, patience, with_maxima)

    count = grid.size * each
    tiles = spans(count, tile_length(count, problem.device))
    fates = joined(*executor.map(follow, tiles, "following trajectories"))
    own = picked(fates, np.arange(0, count, each))
    variables = grid.variables(_of_cells(own))
    if each > 1:
        basins = sort_into_basins(problem, fates, np.arange(count).reshape(-1, each).T[1:])
        own.status[(own.status == Status.OK) & (basins.basin < 0).any(axis=0)] = (
            Status.STARTS_UNDECIDED
        )
        variables |= grid.variables(_of_attractors(fates, basins))
    elif moved := [k for k, name in enumerate(grid.axes) if name in problem.model.states]:
        others = Grid(
            {name: x for name, x in grid.axes.items() if name not in problem.model.states}
        )
        places = np.moveaxis(np.arange(count).reshape(grid.shape), moved, range(len(moved)))
        places = places.reshape(math.prod(places.shape[: len(moved)]), -1)
        basins, basin = sort_into_basins(problem, fates, places), np.empty(count, np.int8)
        basin[places] = basins.basin
        variables |= grid.variables({"basin": ((), basin, "the attractor that is reached, or -1")})
        variables |= others.variables(_of_attractors(fates, basins))
    return variables


def _of_cells(fates: Fates) -> _Arrays:
    arrays = _features(fates) | {
        "status": ((), fates.status, "whether the cell was decided", Status),
        "state": (_STATES, fates.state, "the last state, which lies on the attractor"),
        "collapse_time": (_STATES, fates.collapse_time, "when a lost state fell to the brink"),
        "lyapunov_error": ((), fates.lyapunov_error, "the standard error of the exponent"),
        "horizon": ((), fates.horizon, "the time for which the trajectory was followed"),
    }
    if len(fates.maxima):
        arrays["maxima"] = (("sample", "variable"), fates.maxima, "a sample of the local maxima")
    return arrays


def _features(fates: Fates) -> _Arrays:
    return {
        "kind": ((), fates.kind, "the kind of attractor", Kind),
        "motion": ((), fates.motion, "what the states that remain do", Kind),
        "collapsed": (_STATES, fates.collapsed.astype(np.int8), "1 if the state is lost"),
        "period": ((), fates.period, "the period of a cycle"),
        "minimum": (_STATES, fates.low, "the least value on the attractor"),
        "maximum": (_STATES, fates.high, "the greatest value on the attractor"),
        "lyapunov": ((), fates.lyapunov, "the largest Lyapunov exponent"),
    }


def _of_attractors(fates: Fates, basins: Basins) -> _Arrays:
    exists = basins.share > 0
    kept = slice(0, int(np.clip(exists.sum(axis=0).max(), 1, MAX_ATTRACTORS)))
    arrays: _Arrays = {
        "n_attractors": ((), exists.sum(axis=0, dtype=np.int8), "the number of attractors found"),
        "unsorted": ((), (basins.basin < 0).mean(axis=0), "the share of starts that reach none"),
        "share": (("attractor",), basins.share[kept], "the share of the starts that reach it"),
    }
    leaders = picked(fates._replace(maxima=fates.maxima[:0]), basins.leader[kept])
    for name, (dimensions, values, *rest) in _features(leaders).items():
        values = np.where(exists[kept], values, np.nan if values.dtype == float else 0)
        arrays[f"attractor_{name}"] = (
            ("attractor", *dimensions),
            np.moveaxis(values, -2, 0),
            *rest,
        )
    return arrays
