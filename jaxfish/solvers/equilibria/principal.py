"""The one equilibrium that stands for each cell."""

from typing import NamedTuple

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.model.level_set import initial_name
from jaxfish.runner.job import Job
from jaxfish.solvers.equilibria.codes import Status
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.scan.compute import PLAIN, equilibria_of


class Principal(NamedTuple):
    """The cells are the last axis."""

    state: np.ndarray  # NaN if there is none
    stable: np.ndarray  # 1, 0, or NaN if the linearisation does not decide
    several: np.ndarray  # another is stable too


def principal_equilibria(problem: Problem, grid: Grid, executor: Executor) -> Principal:
    """A stable one if possible, then one with most states present, then the nearest the start."""
    model = problem.model
    read = set[str]().union(*model._dynamics.rates.sources.values()) - model.states.keys()
    axes = {k: axis for k, axis in grid.axes.items() if read & {k, initial_name(k)}}
    found = equilibria_of(Job("scan", model, PLAIN), Grid(axes), executor)
    shape = [len(axis) if name in axes else 1 for name, axis in grid.axes.items()]

    def everywhere(name: str) -> np.ndarray:
        values = found[name].transpose(..., *axes).to_numpy()
        inner = values.shape[: values.ndim - len(axes)]
        spread = np.broadcast_to(values.reshape((*inner, *shape)), inner + grid.shape)
        return spread.reshape(*inner, grid.size)

    initial = problem.initial_at(grid.values(np.arange(grid.size)), grid.size)
    chosen = Principal(
        np.full(initial.shape, np.nan), np.full(grid.size, np.nan), everywhere("n_stable") > 1
    )
    best, searched = np.full(grid.size, -np.inf), everywhere("status") < Status.INCOMPLETE
    for state, stable in zip(everywhere("state"), everywhere("stable"), strict=True):
        distance = abs(state - initial) / (abs(state) + abs(initial) + 1e-300)
        absent = (problem.zero_bounded & (state == 0)).sum(axis=0)
        rank = (stable == 1) * (problem.n + 2) - absent - 0.9 * distance.mean(axis=0)
        better = searched & (rank > best)
        best[better], chosen.stable[better] = rank[better], stable[better]
        chosen.state[:, better] = state[:, better]
    return chosen
