"""Sorting many starts by the attractor that they reach.

Two limit sets are one attractor if their kinds, extremes and periods agree. The share of the starts
estimates the volume of its basin (Menck et al. 2013).
"""

from typing import NamedTuple

import numpy as np

from jaxfish.batch.lists import picked
from jaxfish.solvers.integration.limit_sets.codes import Kind, LimitSets
from jaxfish.solvers.problem import Problem

# In one cell. Round a centre every start has its own, so there must be a limit.
MAX_ATTRACTORS = 16
# By kind of motion, how far the extremes may differ, as a share of the amplitude. Those of an
# irregular motion are only the extremes of a sample.
_LEEWAY = np.array([0, 0, 1e-2, 0.05, 0.25, 0, 0])
# Of the size. Equilibria are polished, so those that differ do so by far more.
_SAME_PLACE = 1e-4
_SAME_PERIOD = 1e-3  # relative; ten times what two windows of one cycle may differ by


class Basins(NamedTuple):
    """The cells are the last axis, and attractors are in order of falling share."""

    basin: np.ndarray  # (starts, cells): the attractor that each start reaches, or -1
    share: np.ndarray  # (attractors, cells), zero where there is none
    leader: np.ndarray  # likewise: the first trajectory that reaches it


def sort_into_basins(problem: Problem, limit_sets: LimitSets, trajectories: np.ndarray) -> Basins:
    """`trajectories` is (starts, cells), and holds places in `limit_sets`."""
    limit_sets = limit_sets._replace(maxima=limit_sets.maxima[:0])
    own, cells = picked(limit_sets, trajectories), np.arange(trajectories.shape[1])
    basin, waiting = np.full(trajectories.shape, -1, np.int8), own.motion != Kind.UNDECIDED
    share = np.zeros((MAX_ATTRACTORS, len(cells)))
    leader = np.zeros(share.shape, int)
    for number in range(MAX_ATTRACTORS):
        if not waiting.any():
            break
        first = waiting.argmax(axis=0)
        leader[number] = trajectories[first, cells]
        members = _alike(problem, own, picked(limit_sets, leader[[number]]))
        members[first, cells] = True
        members &= waiting
        basin[members], share[number] = number, members.mean(axis=0)
        waiting &= ~members
    order = np.argsort(-share, axis=0, kind="stable")
    renamed = np.take_along_axis(order.argsort(axis=0), basin.astype(int), axis=0)
    ordered = (np.take_along_axis(x, order, axis=0) for x in (share, leader))
    return Basins(np.where(basin < 0, -1, renamed).astype(np.int8), *ordered)


def _alike(problem: Problem, limit_sets: LimitSets, leader: LimitSets) -> np.ndarray:
    size = np.maximum(abs(leader.low), abs(leader.high)) + problem.floor[..., None]
    leeway = _LEEWAY[leader.motion] * (leader.high - leader.low) + _SAME_PLACE * size
    near = (
        np.maximum(abs(limit_sets.low - leader.low), abs(limit_sets.high - leader.high)) <= leeway
    )
    near &= limit_sets.collapsed == leader.collapsed
    alike = near.all(axis=0) & ~(
        abs(limit_sets.period - leader.period) > _SAME_PERIOD * leader.period
    )
    return (limit_sets.motion == leader.motion) & (alike | (leader.motion == Kind.UNBOUNDED))
