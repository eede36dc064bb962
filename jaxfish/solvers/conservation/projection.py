"""States and spectra on the level set of a model's conserved totals.

A state is brought to the level set by Newton's method on the totals. The eigenvalues that the pull
of `stabilisation.py` adds are picked out by their known value (Baumgarte 1972).
"""

from collections.abc import Callable
from functools import lru_cache
from types import ModuleType

import numpy as np

from jaxfish.arrays import Array, Parameters, States
from jaxfish.model.level_set import LevelSet
from jaxfish.numerics.linearisation import Point, System
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.problem import Problem

# Of a total. A root on the level set is far nearer, and any other misses by most of it.
ON_LEVEL = 1e-5
_STEPS = 24  # enough to shrink a state by dozens of decades
_LEAST_SHARE = 0.02  # of a positive state, that one step leaves, so that it stays positive


def is_on_level(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """Where all states of a total are absent, the pull vanishes off the level set too."""
    if problem.level_set is None:
        return np.ones(state.shape[1], bool)
    return problem.apply(_offset(problem.level_set), state, parameters)[1] < ON_LEVEL


def projected(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """Onto the level set, by scaling the states of each total together."""
    for _ in range(_STEPS if problem.level_set else 0):
        step, misfit = problem.apply(_offset(problem.level_set), state, parameters)
        if not np.any(misfit > 1e-13):
            break
        least = np.where(problem.zero_bounded, _LEAST_SHARE * state, problem.lower)
        state = np.clip(state - step, least, problem.upper)
    return state


def own_modes(level_set: LevelSet, values: Array, xp: ModuleType = np) -> Array:
    """The places, along the first axis, of the eigenvalues that belong to the level set.

    The others are at minus the pull, or at zero for a total that is empty.
    """
    distance = xp.minimum(abs(values + level_set.pull), abs(values) + 1e-3 * level_set.pull)
    return xp.sort(xp.argsort(distance, axis=0)[level_set.totals :], axis=0)


def count_modes(problem: Problem) -> int:
    return problem.modes - (problem.level_set.totals if problem.level_set else 0)


@lru_cache(maxsize=32)
def _offset(level_set: LevelSet) -> Callable[[System, Point], tuple[Vector, Scalar]]:
    return lambda _, point: level_set.offset(point.state, point.parameters)
