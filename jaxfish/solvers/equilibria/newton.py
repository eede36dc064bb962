"""Newton's method for f(u) = 0 on a batch of starts, each dropped as soon as it has an outcome.

The guarded step is that of `numerics/newton.py` (Deuflhard 2004).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics.newton import Outcome
from jaxfish.solvers.problem import Problem


class Round(NamedTuple):
    steps: int
    # Per-capita rates lead from afar to a positive root, and plain ones are exact for inflows.
    all_per_capita: bool = False
    max_change: float = np.inf  # a start that has moved further, relative to its size, is dropped


# From a good start.
POLISH = (Round(3), Round(6))
# From anywhere. The late rounds are for multiple roots, to which Newton's method only creeps;
# their lengths differ so that no cycle of the method looks like rest.
SEARCH = (
    *(Round(6, True), Round(5, True), Round(7), Round(8, True), Round(9), Round(11, True, 0.1)),
    *(Round(steps, max_change=10.0**-k) for k, steps in enumerate((13, 17, 19, 23, 29, 31), 2)),
)
# From a guide or a neighbour, where steps are costly. A start that wanders is soon dropped.
NEARBY = (Round(3), Round(3, max_change=0.3), Round(4, max_change=0.05), *SEARCH[6:])


class NewtonResult(NamedTuple):
    """A lane that is still ITERATING after SEARCH is closing in on something it cannot reach."""

    state: States
    outcome: np.ndarray
    determinant: np.ndarray
    invaders: np.ndarray


def iterate_newton(
    problem: Problem, start: States, parameters: Parameters, rounds: Sequence[Round]
) -> NewtonResult:
    first, *later = rounds
    result = NewtonResult(*problem.newton(start, parameters, first.steps, first.all_per_capita))
    active = np.flatnonzero(result.outcome == Outcome.ITERATING)
    if not active.size:
        return result
    result = NewtonResult(*map(np.array, result))
    before, last = start.take(active, axis=1), first
    for current in (*later, None):
        state = result.state.take(active, axis=1)
        promising = _promising(problem, before, state, last.max_change)
        result.outcome[active[~promising]] = Outcome.FAILED
        active, before = active[promising], state.compress(promising, axis=1)
        if current is None or not active.size:
            break
        step = problem.newton(before, parameters.take(active, axis=1), *current[:2])
        for whole, part in zip(result, step, strict=True):
            whole[..., active] = part
        moving, last = step.outcome == Outcome.ITERATING, current
        active, before = active[moving], before.compress(moving, axis=1)
    return result


def polished_roots(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """Roots to full precision. Any that Newton's method cannot improve is left as it is."""
    root = iterate_newton(problem, state, parameters, POLISH)
    return np.where(root.outcome == Outcome.CONVERGED, root.state, state)


def _promising(
    problem: Problem, before: np.ndarray, after: np.ndarray, max_change: float
) -> np.ndarray:
    change = np.max(abs(after - before) / (problem.size(after) + 1e-300), axis=0)
    # On the boundary it has joined another face, which has a search of its own.
    died_out = np.any(problem.zero_is_invariant & (after == 0) & (before > 0), axis=0)
    return (change > 1e-13) & (change <= max_change) & ~died_out
