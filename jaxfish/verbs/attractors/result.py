"""The fates of the cells of a grid, and the attractors that coexist in them, as variables."""

import math
from typing import Any

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.lists import joined, picked
from jaxfish.solvers.conservation.projection import projected
from jaxfish.solvers.integration.limit_sets.basins import MAX_ATTRACTORS, Basins, sort_into_basins
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule, classify_limit_sets
from jaxfish.solvers.integration.limit_sets.codes import Kind, LimitSets, Status
from jaxfish.solvers.integration.trajectories.kernels import tile_length
from jaxfish.solvers.problem import Problem

_Arrays = dict[str, tuple[Any, ...]]  # inner dimensions, values with the cells last, and the rest
_STATES = ("variable",)


def census(
    problem: Problem,
    grid: Grid,
    starts: np.ndarray,
    rule: StoppingRule,
    with_maxima: bool,
    executor: Executor,
) -> dict[str, tuple[Any, ...]]:
    """`starts` are (states, count), and are followed in every cell after its own."""
    each = 1 + starts.shape[1]

    def follow(span: slice) -> LimitSets:
        cells, number = np.divmod(np.arange(span.start, span.stop), each)
        values = grid.values(cells)
        initial = problem.initial_at(values, len(cells))
        initial[:, number > 0] = starts[:, number[number > 0] - 1]
        parameters = problem.parameters_at(values, len(cells))
        initial = projected(problem, initial, parameters)
        return classify_limit_sets(problem, initial, parameters, rule, with_maxima)

    count = grid.size * each
    tiles = spans(count, tile_length(count, problem.device))
    limit_sets = joined(*executor.map(follow, tiles, "following trajectories"))
    own = picked(limit_sets, np.arange(0, count, each))
    variables = grid.variables(_of_cells(own))
    if each > 1:
        basins = sort_into_basins(problem, limit_sets, np.arange(count).reshape(-1, each).T[1:])
        own.status[(own.status == Status.OK) & (basins.basin < 0).any(axis=0)] = (
            Status.STARTS_UNDECIDED
        )
        variables |= grid.variables(_of_attractors(limit_sets, basins))
    elif moved := [k for k, name in enumerate(grid.axes) if name in problem.model.states]:
        others = Grid(
            {name: x for name, x in grid.axes.items() if name not in problem.model.states}
        )
        places = np.moveaxis(np.arange(count).reshape(grid.shape), moved, range(len(moved)))
        places = places.reshape(math.prod(places.shape[: len(moved)]), -1)
        basins, basin = sort_into_basins(problem, limit_sets, places), np.empty(count, np.int8)
        basin[places] = basins.basin
        variables |= grid.variables({"basin": ((), basin, "the attractor that is reached, or -1")})
        variables |= others.variables(_of_attractors(limit_sets, basins))
    return variables


def _of_cells(limit_sets: LimitSets) -> _Arrays:
    arrays = _features(limit_sets) | {
        "status": ((), limit_sets.status, "whether the cell was decided", Status),
        "state": (_STATES, limit_sets.state, "the last state, which lies on the attractor"),
        "collapse_time": (_STATES, limit_sets.collapse_time, "when a lost state fell to the brink"),
        "lyapunov_error": ((), limit_sets.lyapunov_error, "the standard error of the exponent"),
        "horizon": ((), limit_sets.horizon, "the time for which the trajectory was followed"),
    }
    if len(limit_sets.maxima):
        arrays["maxima"] = (
            ("sample", "variable"),
            limit_sets.maxima,
            "a sample of the local maxima",
        )
    return arrays


def _features(limit_sets: LimitSets) -> _Arrays:
    return {
        "kind": ((), limit_sets.kind, "the kind of attractor", Kind),
        "motion": ((), limit_sets.motion, "what the states that remain do", Kind),
        "collapsed": (_STATES, limit_sets.collapsed.astype(np.int8), "1 if the state is lost"),
        "period": ((), limit_sets.period, "the period of a cycle"),
        "minimum": (_STATES, limit_sets.low, "the least value on the attractor"),
        "maximum": (_STATES, limit_sets.high, "the greatest value on the attractor"),
        "lyapunov": ((), limit_sets.lyapunov, "the largest Lyapunov exponent"),
    }


def _of_attractors(limit_sets: LimitSets, basins: Basins) -> _Arrays:
    exists = basins.share > 0
    kept = slice(0, int(np.clip(exists.sum(axis=0).max(), 1, MAX_ATTRACTORS)))
    arrays: _Arrays = {
        "n_attractors": ((), exists.sum(axis=0, dtype=np.int8), "the number of attractors found"),
        "unsorted": ((), (basins.basin < 0).mean(axis=0), "the share of starts that reach none"),
        "share": (("attractor",), basins.share[kept], "the share of the starts that reach it"),
    }
    leaders = picked(limit_sets._replace(maxima=limit_sets.maxima[:0]), basins.leader[kept])
    for name, (dimensions, values, *rest) in _features(leaders).items():
        values = np.where(exists[kept], values, np.nan if values.dtype == float else 0)
        arrays[f"attractor_{name}"] = (
            ("attractor", *dimensions),
            np.moveaxis(values, -2, 0),
            *rest,
        )
    return arrays
