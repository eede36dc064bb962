"""Searching doubtful cells until each agrees with its neighbours and with the index theorem.

A new root is tried as a start in the cells round it, and a cell that gains one is searched in turn.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import joined
from jaxfish.solvers.equilibria.index_sum import contradictions
from jaxfish.solvers.equilibria.multistart import Findings, Search
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.equilibria.roots import Roots
from jaxfish.solvers.problem import Problem

# Few tasks get many starts each. Many tasks share what they find with their neighbours.
_BATCHES_OF_STARTS, _FEWEST_STARTS, _MOST_STARTS = 32, 24, 2048
# Fewer suffice where continuation follows, since a branch must be met only once.
_SEEDING_BATCHES, _FEWEST_SEEDING_STARTS = 3, 12
_FEWEST_OF_ALL = 6  # for a costly model, whose guide supplies the best starts
_BATCHES_PER_JOB = 8  # enough to outweigh a job's overhead, and few enough to share among threads
# Each of their roots is a start in every neighbour, so this bounds the memory.
_SOURCES_AT_ONCE = 2**15
_FRONT_STRIDES = (1, 8)  # in cells; the longer one speeds a new root across the grid
# Times the starts, where the indices do not add up. Such tasks are rare, so it costs little.
_HARDER = 8
_HARD_AT_ONCE = 256  # tasks; when so many gain nothing, the others are flagged unsearched
_TIP_REACH = 3  # cells; a wedge thinner than a cell touches the grid only here and there


def jobs_of(tasks: Indices, lanes_each: int, problem: Problem) -> list[np.ndarray]:
    length = max(1, _BATCHES_PER_JOB * problem.search_lanes // lanes_each)
    return [tasks[span] for span in spans(len(tasks), length)]


@dataclass(frozen=True)
class Repair:
    search: Search
    root_table: RootTable
    executor: Executor
    seeds_only: bool
    ramps: bool  # whether every search tries them, and not only those that are called for

    def run(self, tasks: Indices) -> None:
        """Search the tasks, then those round about that turn out to lack a root."""
        searched = self._search(tasks)
        if self.seeds_only:
            return
        while (gained := self._spread(self._tips(searched), self._ring())).size:
            searched = np.union1d(searched, self._search(gained))
        if not any(
            self.root_table.problem.switches.jumps
        ):  # a sliding equilibrium has an index too
            self._check_indices(searched)

    @property
    def _starts(self) -> int:
        batches, fewest = (
            (_SEEDING_BATCHES, _FEWEST_SEEDING_STARTS)
            if self.seeds_only
            else (_BATCHES_OF_STARTS, _FEWEST_STARTS)
        )
        tasks = self.root_table.grid.size * len(self.root_table.faces)
        problem = self.root_table.problem
        fewest = max(_FEWEST_OF_ALL, int(fewest * problem.kind.effort))
        return int(
            np.clip(
                batches * problem.search_lanes // tasks, fewest, _MOST_STARTS * problem.kind.effort
            )
        )

    def _search(self, tasks: Indices) -> np.ndarray:
        """Search, spread the roots to the neighbours, and search those that gain. Return all."""
        searched, axes = tasks[:0], np.eye(len(self.root_table.grid.shape), dtype=int)
        near, front = (
            np.vstack([sign * stride * axes for stride in strides for sign in (-1, 1)])
            for strides in ((1,), _FRONT_STRIDES)
        )
        ramps = self.ramps
        while tasks.size:
            self._find(tasks, self._starts, ramps)
            searched, gained = np.union1d(searched, tasks), [self._spread(tasks, near)]
            while gained[-1].size:
                gained.append(self._spread(gained[-1], front))
            tasks = np.concatenate(gained)
            if self.root_table.problem.may_be_steep:  # where a neighbour's root is no start
                tasks, ramps = np.union1d(tasks, self._poorer_neighbours(searched, near)), True
            tasks = np.setdiff1d(tasks, searched)
        return searched

    def _find(self, tasks: Indices, count: int, ramps: bool) -> np.ndarray:
        def find(job: np.ndarray) -> Findings:
            return self.search.find(job, self.root_table.roots(job), count, ramps)

        self.root_table.polish_in_float64(tasks // len(self.root_table.faces))
        jobs = jobs_of(tasks, count, self.root_table.problem)
        return self._record(self.executor.map(find, jobs, "searching"))

    def _check_indices(self, tasks: Indices) -> None:
        """Search harder where the indices do not add up, and flag what is still wrong."""
        root_table, checked, is_worthwhile = self.root_table, tasks[:0], True
        axes = np.eye(len(root_table.grid.shape), dtype=int)
        while tasks.size:
            first = wrong = waiting = contradictions(root_table, tasks)
            while waiting.size and is_worthwhile:
                batch = waiting[:: -(-len(waiting) // _HARD_AT_ONCE)]
                # The missing root may lie on an edge of the face.
                cells = np.unique(batch // len(root_table.faces))[:, None]
                every_face = (
                    cells * len(root_table.faces) + np.arange(len(root_table.faces))
                ).ravel()
                gained = self._find(every_face, _HARDER * self._starts, ramps=True)
                if gained.size:
                    self._search(gained)
                    wrong = contradictions(root_table, wrong)
                is_worthwhile = bool(gained.size) or len(waiting) < _HARD_AT_ONCE // 2
                waiting = np.intersect1d(np.setdiff1d(waiting, batch), wrong)
            root_table.unfinished = np.union1d(root_table.unfinished, wrong)
            checked = np.union1d(checked, tasks)
            tasks = np.setdiff1d(self._around(first, np.vstack([axes, -axes]))[0], checked)

    def _around(self, tasks: Indices, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tasks so many cells away, and the place in `tasks` that each is from."""
        cells, face = np.divmod(tasks, len(self.root_table.faces))
        reached, origin = self.root_table.grid.shifted(cells, offsets)
        return reached * len(self.root_table.faces) + face[origin], origin

    def _count(self, tasks: Indices) -> np.ndarray:
        cells, face = np.divmod(tasks, len(self.root_table.faces))
        count = np.zeros(len(tasks), int)
        for slot, plane in zip(self.root_table.slots, self.root_table.state, strict=True):
            count += (face == slot.face) & ~np.isnan(plane[0, cells]) & (not slot.is_line)
        return count

    def _poorer_neighbours(self, tasks: Indices, offsets: np.ndarray) -> np.ndarray:
        tasks = np.setdiff1d(tasks, self.root_table.unfinished)
        reached, origin = self._around(tasks, offsets)
        return reached[self._count(reached) < self._count(tasks)[origin]]

    def _tips(self, tasks: Indices) -> np.ndarray:
        """The tasks with a pair of roots that both their neighbours along some axis lack."""
        tasks = tasks[self._count(tasks) > 1]
        count, is_tip = self._count(tasks), np.zeros(len(tasks), bool)
        for axis in np.eye(len(self.root_table.grid.shape), dtype=int):
            reached, origin = self._around(tasks, np.array([axis, -axis]))
            poorer = origin[self._count(reached) <= count[origin] - 2]
            is_tip |= np.bincount(poorer, minlength=len(tasks)) == 2
        return tasks[is_tip]

    def _ring(self) -> np.ndarray:
        """Offsets that lie off the axes, in the plane of any two. Many axes get a shorter reach."""
        axes = np.eye(len(self.root_table.grid.shape), dtype=int)
        reach = _TIP_REACH if len(axes) == 2 else 1
        steps = [k for k in range(-reach, reach + 1) if k]
        planes = product(combinations(axes, 2), steps, steps)
        return np.array([i * a + j * b for (a, b), i, j in planes], int)

    def _spread(self, sources: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Try the roots of these tasks as starts in their neighbours; return those that gain."""
        sources, gained = np.setdiff1d(sources, self.root_table.unfinished), [sources[:0]]
        for span in spans(len(sources), _SOURCES_AT_ONCE):
            roots = self.root_table.roots(sources[span])
            reached, origin = self._around(roots.task, offsets)
            starts = roots.pick(origin)._replace(task=reached)
            starts = starts.pick(np.argsort(starts.task, kind="stable"))
            self.root_table.polish_in_float64(reached // len(self.root_table.faces))
            # Jobs end between tasks, so that no two of them add the same root.
            length = _BATCHES_PER_JOB * self.root_table.problem.search_lanes
            ends = np.unique(np.searchsorted(starts.task, starts.task[length::length]))
            jobs = [
                starts.pick(part) for part in np.split(np.arange(starts.size), ends) if part.size
            ]
            gained.append(self._record(self.executor.map(self._descend, jobs, "spreading")))
        return np.unique(np.concatenate(gained))

    def _descend(self, starts: Roots) -> Findings:
        known = self.root_table.roots(np.unique(starts.task))
        return self.search.descend(starts.task, starts.state, known)

    def _record(self, findings: list[Findings]) -> np.ndarray:
        if not findings:
            return np.zeros(0, dtype=int)
        roots = joined(*(found.roots for found in findings))
        unfinished = [self.root_table.unfinished, *(found.unfinished for found in findings)]
        self.root_table.add(roots)
        self.root_table.unfinished = np.unique(np.concatenate(unfinished))
        return np.unique(roots.task)
