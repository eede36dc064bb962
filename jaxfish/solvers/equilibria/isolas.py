"""Finding isolas: islands of roots that lie between the searched cells.

Just outside an isola the rates come close to zero without reaching it, so Newton's method stalls at
a *near-root*. From there, f(u, p) = 0 is solved for the states and the parameters together, by
Newton steps of least norm (Allgower and Georg 2003). They lead to the nearest place where the roots
exist.
"""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices, States
from jaxfish.batch.grid import Grid
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.numerics.newton import Outcome
from jaxfish.programs.scalars import EPS
from jaxfish.solvers.equilibria.multistart import Search
from jaxfish.solvers.equilibria.newton import SEARCH, iterate_newton

STARTS_PER_TASK = 4  # few, since a near-root draws starts from as far as its roots would
_MAX_STEPS = 24  # convergence is only linear at the fold that bounds an isola
_LINGERING = 0.3  # the largest residual of a near-root, relative to the terms in it
_STATE_UNIT = 0.1  # a change of the states by this share costs as much as one of a cell
_RANGE = 3.0  # in cells; anything further is nearer to another searched cell
# A residual, relative to its terms. The search of the cells there does the rest.
_ARRIVED = 1e-11


class IsolaSeeds(NamedTuple):
    face: np.ndarray
    place: np.ndarray  # (axes, lanes), in fractional cells of the grid that was searched


def isola_seeds(search: Search, tasks: Indices) -> IsolaSeeds:
    tasks, state = _near_roots(search, tasks)
    cells, face = np.divmod(tasks, len(search.faces))
    home = np.array(search.grid.positions(cells), dtype=float)
    place, last = home.copy(), np.array(search.grid.shape)[:, None] - 1
    landed, active = np.zeros(len(tasks), dtype=bool), np.arange(len(tasks))
    for _ in range(_MAX_STEPS):
        if not active.size:
            break
        state[:, active], move, residual = _step(search, state[:, active], place[:, active])
        place[:, active] = np.clip(place[:, active] + move, 0, last)
        landed[active] = residual < _ARRIVED
        near = np.max(abs(place - home)[:, active], axis=0) < _RANGE
        active = active[near & (residual >= _ARRIVED)]
    landed &= np.any(place != home, axis=0)
    return IsolaSeeds(face[landed], place[:, landed])


def values_at(grid: Grid, place: np.ndarray) -> dict[str, np.ndarray]:
    axes = zip(grid.axes.items(), place, strict=True)
    return {name: np.interp(at, np.arange(len(axis)), axis) for (name, axis), at in axes}


def _near_roots(search: Search, tasks: Indices) -> tuple[np.ndarray, np.ndarray]:
    """For each task, the best of the starts that are close to a root and do not converge."""
    problem = search.problem
    start = problem.starts.fresh(tasks // len(search.faces), 8, STARTS_PER_TASK)
    tasks = tasks.repeat(STARTS_PER_TASK)
    cells, face = np.divmod(tasks, len(search.faces))
    parameters = problem.parameters(search.grid, cells)
    early = iterate_newton(problem, search.faces.place(start, face), parameters, SEARCH[:2])
    moving = early.outcome == Outcome.ITERATING
    tasks, state, parameters = tasks[moving], early.state[:, moving], parameters[:, moving]
    rate, rounding = problem.residual(state, parameters)
    residual = _relative(rate, rounding, _free(search, state))
    still_moving = (
        iterate_newton(problem, state, parameters, SEARCH[2:3]).outcome == Outcome.ITERATING
    )
    order = np.argsort(residual)
    order = order[(still_moving & (residual < _LINGERING))[order]]
    best = order[np.unique(tasks[order], return_index=True)[1]]
    return tasks[best], state[:, best]


def _step(
    search: Search, state: States, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shortest step in states and parameters together that zeroes the linearised rates."""
    problem, grid, count = search.problem, search.grid, state.shape[1]
    # The first of each lane's copies is at its place, and each other a little along one axis.
    shifts = np.where(place < np.array(grid.shape)[:, None] / 2, 1e-6, -1e-6)
    places = np.hstack([place, *(place + shifts * along[:, None] for along in np.eye(len(place)))])
    everywhere = problem.parameters_at(values_at(grid, places), places.shape[1])
    rates, roundings = problem.residual(np.tile(state, len(place) + 1), everywhere)
    rate, *shifted = np.hsplit(rates, len(place) + 1)
    parameters, rounding, free = everywhere[:, :count], roundings[:, :count], _free(search, state)
    state_unit = _STATE_UNIT * np.maximum(abs(state), problem.scale * (problem.lower < 0))
    slopes = problem.linearise(state, parameters).jacobian.copy()
    own = np.arange(problem.n)
    slopes[own, own] -= np.where(problem.zero_is_invariant, rate / state, 0)
    columns = list(np.where(free, slopes * state_unit, 0).swapaxes(0, 1))
    columns += [(moved - rate) / shift for moved, shift in zip(shifted, shifts, strict=True)]

    weight = np.where(free, EPS / rounding, 0)
    matrix = np.nan_to_num(np.array(columns) * weight, posinf=0, neginf=0).T
    target = np.nan_to_num(rate * weight, posinf=0, neginf=0).T[..., None]
    gram = matrix @ matrix.mT
    gram[:, own, own] += 1e-14 * gram[:, own, own] + 1e-30
    step = -(matrix.mT @ np.linalg.solve(gram, target))[..., 0].T
    step /= np.maximum(1, abs(step).max(axis=0) / _RANGE)
    moved_state = np.clip(state + state_unit * step[: problem.n], problem.lower, problem.upper)
    return moved_state, step[problem.n :], _relative(rate, rounding, free)


def _free(search: Search, state: States) -> np.ndarray:
    return ~search.problem.zero_bounded | (state > ALMOST_ZERO)


def _relative(rate: np.ndarray, rounding: np.ndarray, free: np.ndarray) -> np.ndarray:
    return np.max(np.where(free & (rate != 0), 4 * EPS * abs(rate) / rounding, 0), axis=0)
