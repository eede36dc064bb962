"""The roots of f(u) = 0 on one face of one cell, by Newton's method from many starts.

The number of starts doubles while new roots turn up. Starts on steep ramps and in brackets of a
change of sign follow, since random ones seldom reach those roots.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices, States
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.numerics.newton import Outcome
from jaxfish.solvers.equilibria.bracketing import Line, beside, bracketed_roots
from jaxfish.solvers.equilibria.degenerate_roots import examine
from jaxfish.solvers.equilibria.faces import Faces, to_masks
from jaxfish.solvers.equilibria.newton import NEARBY, SEARCH, iterate_newton
from jaxfish.solvers.equilibria.ramps import crosses_a_ramp, starts_on_ramps
from jaxfish.solvers.equilibria.roots import Roots, first_occurrences, new_roots
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.starts import between

_MAX_DOUBLINGS = 6  # a task that still gains roots after these is flagged as incomplete
_GUIDING_STARTS = 24  # as many as a model that is cheap to evaluate gets at least
_MOST_HINTS = 32  # for each task, since on a line of roots every start ends at one of its own
_CHAIN = 24  # points; near the scale of a state, each is then about twice the last
_MOST_SEGMENTS = 384  # for each task, since each segment costs dozens of bisections
_SAMPLED = 32  # cells; a ramp shows in any cell that has it, so few are needed


class Findings(NamedTuple):
    roots: Roots  # only those not known before
    unfinished: np.ndarray  # tasks that may well have more


_Stage = Callable[[Indices, Roots, int], Findings]


@dataclass(frozen=True)
class Search:
    problem: Problem
    faces: Faces
    grid: Grid

    def find(self, tasks: Indices, known: Roots, count: int, ramps: bool) -> Findings:
        """By multistart and on `ramps`, or else from guides, and last in brackets with no root."""
        guided: list[_Stage] = [partial(self._from_guide, guide) for guide in self.problem.guides]
        stages = guided or [self._multistart, *[self._on_ramps] * ramps]
        roots, unfinished = Roots.none(self.problem), tasks[:0]
        stages.append(self._in_brackets)
        for stage in stages:
            more = stage(tasks, joined(known, roots), count)
            roots, unfinished = joined(roots, more.roots), np.union1d(unfinished, more.unfinished)
        return Findings(roots, unfinished)

    def _multistart(self, tasks: Indices, known: Roots, count: int) -> Findings:
        """Try `count` starts on each task, and twice as many again while new roots turn up."""
        cells = tasks // len(self.faces)
        owners, starts = tasks.repeat(count), self.problem.starts.fresh(cells, 0, count)
        # On a face with no state present, all starts are the same point.
        differs = (self.faces.dimension[tasks % len(self.faces), None] > 0) | (
            np.arange(count) == 0
        )
        first = self.descend(owners[differs.ravel()], starts.compress(differs.ravel(), 1), known)
        roots, unfinished = joined(known, first.roots), [first.unfinished]
        random = np.random.default_rng(0)
        for _ in range(_MAX_DOUBLINGS):
            tasks, one, other = _pairs(roots, tasks, count, random)
            if not tasks.size:
                break
            fresh = self.problem.starts.fresh(tasks // len(self.faces), count, count)
            starts = np.hstack([between(one, other, random), fresh])
            more = self.descend(np.tile(tasks.repeat(count), 2), starts, roots)
            roots, tasks, count = joined(roots, more.roots), np.unique(more.roots.task), 2 * count
            unfinished.append(more.unfinished)
        new = roots.pick(np.arange(known.size, roots.size))
        return Findings(new, np.concatenate([tasks, *unfinished]))

    def has_ramps(self) -> bool:
        """Whether the field is steep in the grid's corners or in a sample of its cells."""
        if not self.problem.may_be_steep:
            return False
        random = np.random.default_rng(0)
        spans = np.multiply(self.grid.strides, np.subtract(self.grid.shape, 1)).astype(int)
        corners = random.integers(2, size=(_SAMPLED, len(spans))) @ spans
        cells = np.union1d(corners, random.integers(self.grid.size, size=_SAMPLED))
        tasks = (cells[:, None] * len(self.faces) + np.arange(len(self.faces))).ravel()
        _, *segments = self._segments(
            tasks, Roots.none(self.problem), 4 * _SAMPLED * _CHAIN // len(cells)
        )
        return crosses_a_ramp(self.problem, *segments)

    def _from_guide(self, guide: Problem, tasks: Indices, known: Roots, count: int) -> Findings:
        """A task is unfinished if the rates cannot even be computed at a root of its guide."""
        problem, guide.zero_is_invariant = self.problem, self.problem.zero_is_invariant
        count = count if guide.is_costly else max(count, _GUIDING_STARTS)
        starts, tasks = (
            (problem if guide.is_costly else guide).starts.fresh(
                tasks // len(self.faces), 0, count
            ),
            tasks.repeat(count),
        )
        cells, faces = np.divmod(tasks, len(self.faces))
        parameters = problem.parameters(self.grid, cells)
        reached = iterate_newton(
            guide,
            self.faces.place(starts, faces),
            parameters,
            SEARCH[:3] if guide.is_costly else SEARCH,
        )
        is_root = np.isin(reached.outcome, [Outcome.CONVERGED, Outcome.ILL_CONDITIONED])
        hints = Roots.at(guide, tasks, reached.state).pick(is_root)
        hints = hints.pick(first_occurrences(hints, _MOST_HINTS))
        found = self.descend(hints.task, hints.state, known)
        rate = problem.residual(
            hints.state, problem.parameters(self.grid, hints.task // len(self.faces))
        ).rate
        return found._replace(
            unfinished=np.union1d(found.unfinished, hints.task[np.isnan(rate).any(axis=0)])
        )

    def _on_ramps(self, tasks: Indices, known: Roots, count: int) -> Findings:
        owners, *segments = self._segments(tasks, known, count)
        starts, origin = starts_on_ramps(self.problem, *segments)
        return self.descend(owners[origin], starts, known)

    def _segments(self, tasks: Indices, known: Roots, count: int) -> tuple[np.ndarray, ...]:
        """Their tasks, both their ends and their parameters.

        They lie along chains of points that rise in every state, and between starts or roots.
        """
        problem, n_faces = self.problem, len(self.faces)
        tasks, count = tasks[self.faces.dimension[tasks % n_faces] > 0], min(count, _MOST_SEGMENTS)
        chains = max(1, count // _CHAIN)
        points = problem.starts.fresh(tasks // n_faces, _CHAIN, chains * _CHAIN)
        points = points.reshape(problem.n, -1, _CHAIN)
        paths = np.concatenate([np.sort(points, axis=2), points[..., : _CHAIN // 3]], axis=2)
        paired, one, other = _pairs(known, tasks, 4 * chains, np.random.default_rng(0))
        owners = np.concatenate(
            [tasks.repeat(chains * (paths.shape[2] - 1)), paired.repeat(4 * chains)]
        )
        first, second = (
            self.faces.place(np.hstack([ends.reshape(problem.n, -1), roots]), owners % n_faces)
            for ends, roots in ((paths[..., :-1], one), (paths[..., 1:], other))
        )
        return owners, first, second, problem.parameters(self.grid, owners // n_faces)

    def _in_brackets(self, tasks: Indices, known: Roots, count: int) -> Findings:
        problem, n_faces = self.problem, len(self.faces)
        tasks = tasks[self.faces.dimension[tasks % n_faces] == 1]
        if not tasks.size:
            return Findings(Roots.none(problem), tasks)
        own = known.pick(np.isin(known.task, tasks))
        # From the least start to the greatest, so that a lone root is always between two of them.
        points = problem.starts.ascending(max(count // 4, 5))
        spread = Roots.at(problem, tasks.repeat(points.shape[1]), np.tile(points, len(tasks)))
        probes = joined(own, beside(problem, own), spread)
        cells, face = np.divmod(probes.task, n_faces)
        line = Line(
            probes.task,
            self.faces.place(probes.state, face),
            problem.parameters(self.grid, cells),
            np.argmin(self.faces.flags(face), axis=0),
        )
        inside = bracketed_roots(problem, line, np.arange(probes.size) < own.size)
        found = self.descend(inside.task, inside.state, known)
        return found._replace(unfinished=np.setdiff1d(inside.task, found.roots.task))

    def descend(self, tasks: Indices, start: States, known: Roots) -> Findings:
        """Run Newton's method from one start for each entry of `tasks`."""
        if not tasks.size:
            return Findings(Roots.none(self.problem), tasks)
        problem, (cells, faces) = self.problem, np.divmod(tasks, len(self.faces))
        parameters = problem.parameters(self.grid, cells)
        rounds = NEARBY if problem.is_costly else SEARCH
        reached = iterate_newton(problem, self.faces.place(start, faces), parameters, rounds)
        ended = np.flatnonzero(
            (reached.outcome == Outcome.CONVERGED) | (reached.outcome == Outcome.ILL_CONDITIONED)
        )
        roots = Roots.at(problem, tasks[ended], reached.state.take(ended, axis=1))
        # A multiple root at zero is approached as if it were simple, and never quite reached.
        by_zero = np.any((roots.state != 0) & (abs(roots.state) < roots.radius), axis=0)
        ill_conditioned = by_zero | (reached.outcome[ended] == Outcome.ILL_CONDITIONED)
        if ill_conditioned.any() or known.on_line.any():
            roots = examine(problem, roots, ill_conditioned, parameters[:, ended], known)

        absent = problem.zero_bounded & (roots.state <= ALMOST_ZERO)
        roots.state[absent] = 0
        face, masks = roots.task % len(self.faces), to_masks(absent)
        at_home = masks == self.faces.absent[face]
        at_home[~at_home] = self.faces.owners(masks[~at_home]) == face[~at_home]
        unfinished = np.unique(tasks[reached.outcome == Outcome.ITERATING])
        return Findings(new_roots(known, roots.pick(at_home)), unfinished)


def _pairs(
    roots: Roots, tasks: Indices, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tasks that have several isolated roots, and `count` pairs of those for each."""
    roots = roots.pick(~roots.on_line & np.isin(roots.task, tasks))
    roots = roots.pick(np.argsort(roots.task, kind="stable"))
    tasks, begin, number = np.unique(roots.task, return_index=True, return_counts=True)
    tasks, begin, number = tasks[number > 1], begin[number > 1], number[number > 1]
    begin, number = begin.repeat(count), number.repeat(count)
    one = random.integers(number)
    other = (one + random.integers(1, number)) % number
    return tasks, roots.state[:, begin + one], roots.state[:, begin + other]
