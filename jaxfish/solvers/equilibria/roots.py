"""Lists of roots, and telling the distinct ones from repeats."""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import States
from jaxfish.batch.lists import joined, picked
from jaxfish.errors import JaxfishError
from jaxfish.solvers.problem import Problem

# In one face of one cell. A periodic field with no bounds has roots without end.
MAX_ROOTS = 1000
# Well-conditioned roots are good to 1e-9, and two closer than this would be ill-conditioned.
_SAME_ROOT = 1e-7


class Roots(NamedTuple):
    """A *task* is one face of one cell, numbered cell * faces + face."""

    task: np.ndarray
    state: States
    radius: np.ndarray  # roots within the sum of their radii are one
    on_line: np.ndarray

    @classmethod
    def at(cls, problem: Problem, task: np.ndarray, state: States) -> "Roots":
        return cls(task, state, root_radius(problem, state), np.zeros(len(task), dtype=bool))

    @classmethod
    def none(cls, problem: Problem) -> "Roots":
        return cls.at(problem, np.zeros(0, int), np.zeros((problem.n, 0)))

    @property
    def size(self) -> int:
        return len(self.task)

    def pick(self, which: np.ndarray) -> "Roots":
        return picked(self, which)


def root_radius(problem: Problem, state: States) -> np.ndarray:
    return 0.5 * _SAME_ROOT * problem.size(state)


def first_occurrences(roots: Roots, at_most: int | None = None) -> np.ndarray:
    """The places of the roots that repeat no earlier one, `at_most` for each task.

    All points on lines count as one.
    """
    waiting = np.argsort(roots.task, kind="stable")
    kept = [waiting[:0]]
    while waiting.size and len(kept) - 1 != at_most:
        if len(kept) > MAX_ROOTS:
            raise JaxfishError(
                f"the model has more than {MAX_ROOTS:,} equilibria with the same states present; "
                "give the states a min and a max that hold fewer"
            )
        task, state, radius, on_line = roots.pick(waiting)
        leads = np.concatenate([[True], task[1:] != task[:-1]])
        leader = np.flatnonzero(leads)[np.cumsum(leads) - 1]
        distance = abs(state - state.take(leader, axis=1))
        close = np.all(distance <= radius + radius.take(leader, axis=1), axis=0)
        kept.append(waiting[leads])
        waiting = waiting[~(leads | close | (on_line & on_line[leader]))]
    return np.sort(np.concatenate(kept))


def new_roots(known: Roots, found: Roots) -> Roots:
    places = first_occurrences(joined(known, found))
    return found.pick(places[places >= known.size] - known.size)
