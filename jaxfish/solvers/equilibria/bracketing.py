"""On a face with one state, a continuous rate has a root wherever it changes sign.

Each change of sign that no known root explains is narrowed by bisection, in the logarithm while its
ends are far apart. A jump or a pole also changes sign, and is told by its rate not shrinking.
"""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics.linearisation import VANISHING_RATE
from jaxfish.numerics.stability import CLEAR_GROWTH
from jaxfish.solvers.equilibria.roots import Roots
from jaxfish.solvers.problem import Problem

_BESIDE = 20  # radii from a known root, where its rate has a sign that is clear of rounding
_HALVINGS = 72  # enough to reach neighbouring floats from 24 decades apart
_SHRUNK = 1e-3  # at a jump or a pole the rate does not shrink with the bracket


class Line(NamedTuple):
    """Points of one face with their tasks. `row` is the state that is present."""

    task: np.ndarray
    state: States
    parameters: Parameters
    row: np.ndarray


def beside(problem: Problem, roots: Roots) -> Roots:
    """A point on each side of each root, within the bounds."""
    sides = np.hstack([roots.state + k * _BESIDE * roots.radius for k in (-1, 1)])
    return Roots.at(problem, np.tile(roots.task, 2), np.clip(sides, problem.lower, problem.upper))


def bracketed_roots(problem: Problem, probes: Line, is_root: np.ndarray) -> Roots:
    """A root for each change of sign between probes that have no known root between them."""
    lanes = np.arange(len(probes.task))
    rate, rounding = (
        x[probes.row, lanes] for x in problem.residual(probes.state, probes.parameters)
    )
    sign = np.where(is_root, 0, np.sign(rate))
    order = np.lexsort((probes.state[probes.row, lanes], probes.task))
    order = order[(is_root | (abs(rate) > CLEAR_GROWTH * rounding))[order]]
    below, above = order[:-1], order[1:]
    changes = (probes.task[below] == probes.task[above]) & (sign[below] * sign[above] < 0)
    below, above = below[changes], above[changes]
    if not below.size:
        return Roots.none(problem)

    at = probes.row[below], np.arange(len(below))
    state, parameters = probes.state[:, below], probes.parameters[:, below]
    low, high = state[at], probes.state[:, above][at]
    for _ in range(_HALVINGS):
        state[at] = np.where((low > 0) & (high > 4 * low), np.sqrt(low * high), (low + high) / 2)
        middle = problem.residual(state, parameters).rate[at]
        is_low = np.sign(middle) == sign[below]
        low, high = np.where(is_low, state[at], low), np.where(is_low, high, state[at])
    # Against a close bracket, since the rate at a far probe may be huge.
    nearby = []
    for offset in (-1e-4, 1e-4):
        moved = state.copy()
        moved[at] += offset * problem.size(state)[at]
        nearby.append(abs(problem.residual(moved, parameters).rate[at]))
    is_continuous = abs(middle) <= _SHRUNK * np.minimum(*nearby)
    # A face may be invariant in some cells only, as where a quota is zero.
    rate, rounding = problem.residual(state, parameters)
    leaks = abs(rate) > CLEAR_GROWTH * rounding + VANISHING_RATE
    leaks[at] = False
    return Roots.at(problem, probes.task[below], state).pick(is_continuous & ~leaks.any(axis=0))
