"""The principal equilibrium of each cell, by the rule of `numerics/principal.py`."""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import States
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.model.level_set import initial_name
from jaxfish.numerics.principal import merit
from jaxfish.solvers.equilibria.codes import Status
from jaxfish.solvers.equilibria.solve import classified_equilibria
from jaxfish.solvers.problem import Problem


class Principal(NamedTuple):
    """The cells are the last axis."""

    state: States  # NaN if there is none
    stable: np.ndarray  # 1, 0, or NaN if no test decides
    several: np.ndarray  # another is stable too


def principal_equilibria(problem: Problem, grid: Grid, executor: Executor) -> Principal:
    """Equilibria are sought only along the axes that the equations read."""
    model = problem.model
    read = set[str]().union(*model._dynamics.rates.sources.values()) - model.states.keys()
    needed = Grid({k: axis for k, axis in grid.axes.items() if read & {k, initial_name(k)}})
    ascending = needed.take(needed.order)
    found = classified_equilibria(Problem(model, ascending, executor.device), ascending, executor)

    # For each cell, the cell of the ascending grid that has the same equilibria.
    cells, twin = np.arange(grid.size), np.zeros(grid.size, int)
    positions = dict(zip(grid.axes, grid.positions(cells), strict=True))
    for (name, ranks), stride in zip(needed.ranks.items(), needed.strides, strict=True):
        twin += ranks[positions[name]] * stride
    arrays = {name: found.arrays[name][..., twin] for name in ("stable", "n_stable", "status")}

    initial = problem.initial_at(grid.values(cells), grid.size)
    principal = Principal(
        np.full(initial.shape, np.nan), np.full(grid.size, np.nan), arrays["n_stable"] > 1
    )
    best, searched = np.full(grid.size, -np.inf), arrays["status"] < Status.INCOMPLETE
    for plane, stable in zip(found.arrays["state"], arrays["stable"], strict=True):
        state = plane.take(twin, axis=1)
        own = merit(stable == 1, state, initial, problem.zero_bounded)
        better = searched & (own > best)
        best[better], principal.stable[better] = own[better], stable[better]
        principal.state[:, better] = state[:, better]
    return principal
