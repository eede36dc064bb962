"""Following the starts of each cell, and sorting them by the attractors that they reach."""

import math

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.lists import joined, picked
from jaxfish.results.schema import Variables, over_grid
from jaxfish.solvers.conservation.projection import projected
from jaxfish.solvers.integration.limit_sets.basins import sort_into_basins
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule, classify_limit_sets
from jaxfish.solvers.integration.limit_sets.codes import LimitSets, Status
from jaxfish.solvers.integration.limit_sets.sequences import classify_sequences
from jaxfish.solvers.integration.trajectories.kernels import tile_length
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.attractors.result import VARIABLES, of_attractors, of_cells


def follow_starts(
    problem: Problem,
    grid: Grid,
    starts: np.ndarray,
    rule: StoppingRule,
    with_maxima: bool,
    executor: Executor,
) -> Variables:
    """`starts` are (states, count), and are followed in every cell after its own."""
    each = 1 + starts.shape[1]

    def follow(span: slice) -> LimitSets:
        cells, number = np.divmod(np.arange(span.start, span.stop), each)
        values = grid.values(cells)
        initial = problem.initial_at(values, len(cells))
        initial[:, number > 0] = starts[:, number[number > 0] - 1]
        parameters = problem.parameters_at(values, len(cells))
        initial = projected(problem, initial, parameters)
        classify = classify_limit_sets if problem.kind.is_flow else classify_sequences
        return classify(problem, initial, parameters, rule, with_maxima)

    count = grid.size * each
    tiles = spans(count, tile_length(count, problem.device))
    limit_sets = joined(*executor.map(follow, tiles, "following trajectories"))
    own = picked(limit_sets, np.arange(0, count, each))
    variables = over_grid(VARIABLES, of_cells(own), grid)
    if each > 1:
        basins = sort_into_basins(problem, limit_sets, np.arange(count).reshape(-1, each).T[1:])
        own.status[(own.status == Status.OK) & (basins.basin < 0).any(axis=0)] = (
            Status.STARTS_UNDECIDED
        )
        variables |= over_grid(VARIABLES, of_attractors(limit_sets, basins), grid)
    elif moved := [k for k, name in enumerate(grid.axes) if name in problem.model.states]:
        others = Grid(
            {name: x for name, x in grid.axes.items() if name not in problem.model.states}
        )
        places = np.moveaxis(np.arange(count).reshape(grid.shape), moved, range(len(moved)))
        places = places.reshape(math.prod(places.shape[: len(moved)]), -1)
        basins, basin = sort_into_basins(problem, limit_sets, places), np.empty(count, np.int8)
        basin[places] = basins.basin
        variables |= over_grid(VARIABLES, {"basin": basin}, grid)
        variables |= over_grid(VARIABLES, of_attractors(limit_sets, basins), others)
    return variables
