"""Finding the roots of tasks: from given starts, or from scratch by multistart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxfish.analysis.steady.degenerate import examine
from jaxfish.analysis.steady.faces import Faces, to_masks
from jaxfish.analysis.steady.problem import Problem
from jaxfish.analysis.steady.roots import Roots, unheard_of
from jaxfish.analysis.steady.settle import SEARCH, settle
from jaxfish.analysis.steady.starts import between
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined
from jaxfish.numerics.local import ALMOST_ZERO
from jaxfish.numerics.newton import Outcome

_MAX_DOUBLINGS = 6


class Findings(NamedTuple):
    roots: Roots  # only those not known before
    unfinished: np.ndarray  # tasks that may well have more


@dataclass(frozen=True)
class Search:
    problem: Problem
    faces: Faces
    grid: Grid

    def multistart(self, tasks: np.ndarray, known: Roots, count: int) -> Findings:
        """Try `count` starts on each task, and twice as many again while new roots turn up."""
        cells = tasks // len(self.faces)
        first = self.descend(tasks.repeat(count), self.problem.starts.fresh(cells, 0, count), known)
        roots, unfinished = joined(known, first.roots), [first.unfinished]
        random = np.random.default_rng(0)
        for _ in range(_MAX_DOUBLINGS):
            isolated = roots.pick(~roots.on_line & np.isin(roots.task, tasks))
            isolated = isolated.pick(np.argsort(isolated.task, kind="stable"))
            tasks, begin, number = np.unique(isolated.task, return_index=True, return_counts=True)
            tasks, begin, number = tasks[number > 1], begin[number > 1], number[number > 1]
            if not tasks.size:
                break
            begin, number = begin.repeat(count), number.repeat(count)
            one = random.integers(number)
            other = (one + random.integers(1, number)) % number
            mixed = between(
                isolated.state[:, begin + one], isolated.state[:, begin + other], random
            )
            fresh = self.problem.starts.fresh(tasks // len(self.faces), count, count)
            more = self.descend(np.tile(tasks.repeat(count), 2), np.hstack([mixed, fresh]), roots)
            roots, tasks, count = joined(roots, more.roots), np.unique(more.roots.task), 2 * count
            unfinished.append(more.unfinished)
        new = roots.pick(np.arange(known.size, roots.size))
        return Findings(new, np.concatenate([tasks, *unfinished]))

    def descend(self, tasks: np.ndarray, start: np.ndarray, known: Roots) -> Findings:
        """Run Newton's method from one start for each entry of `tasks`."""
        problem, (cells, faces) = self.problem, np.divmod(tasks, len(self.faces))
        parameters = problem.parameters(self.grid, cells)
        settled = settle(problem, self.faces.place(start, faces), parameters, SEARCH)
        ended = np.flatnonzero(
            (settled.outcome == Outcome.SHARP) | (settled.outcome == Outcome.BLUNT)
        )
        roots = Roots.at(problem, tasks[ended], settled.state.take(ended, axis=1))
        # A multiple root at zero is approached as if it were sharp, and never quite reached.
        by_zero = np.any((roots.state != 0) & (abs(roots.state) < roots.radius), axis=0)
        blunt = by_zero | (settled.outcome[ended] == Outcome.BLUNT)
        if blunt.any() or known.on_line.any():
            roots = examine(problem, roots, blunt, parameters[:, ended], known)

        absent = problem.walled & (roots.state <= ALMOST_ZERO)
        roots.state[absent] = 0
        face, masks = roots.task % len(self.faces), to_masks(absent)
        at_home = masks == self.faces.absent[face]
        at_home[~at_home] = self.faces.owners(masks[~at_home]) == face[~at_home]
        unfinished = np.unique(tasks[settled.outcome == Outcome.MOVING])
        return Findings(unheard_of(known, roots.pick(at_home)), unfinished)
