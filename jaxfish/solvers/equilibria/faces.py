"""The faces of the state space that the flow keeps to, found by probing the field.

A face is a set of absent states, held as a bit mask. Each is searched as a system of its own. A
state whose rate is a multiple of itself stays at zero, which makes the faces of the positive
orthant invariant (Hofbauer and Sigmund 1998).
"""

from collections.abc import Callable

import numpy as np

from jaxfish.arrays import States
from jaxfish.batch.grid import Grid
from jaxfish.numerics.linearisation import ALMOST_ZERO, VANISHING_RATE
from jaxfish.numerics.stability import Invasion
from jaxfish.solvers.problem import Problem

# Those of 12 competitors. Each is searched in every cell.
MAX_FACES = 4096
_FACES_PAST_THE_LIMIT = 256  # the cells are flagged then, so only the smallest faces are searched
_PROBES = slice(3, 9)  # ordinary entries of the table of starts
_WIDE_PROBES = slice(3, 515)  # many, since a face is dropped if a state declines at all of them


def to_masks(flags: np.ndarray) -> np.ndarray:
    """From (states, lanes) of booleans to one integer for each lane."""
    return (flags.astype(np.int64) << np.arange(len(flags))[:, None]).sum(axis=0)


def to_flags(masks: np.ndarray | int, n: int) -> np.ndarray:
    return (np.atleast_1d(masks) >> np.arange(n)[:, None]) & 1 == 1


class Faces:
    """Numbered from the smallest face to the interior."""

    def __init__(self, n: int, absent: np.ndarray, zero: np.ndarray, complete: bool) -> None:
        self.absent, self.complete = absent, complete
        self.zero = zero  # the value that stands for an absent state on each face
        self._flags = to_flags(absent, n)
        self.dimension = np.sum(~self._flags, axis=0)
        self._owners: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.absent)

    def flags(self, face: int | np.ndarray) -> np.ndarray:
        """Which states are absent."""
        return self._flags[:, face]

    def owner(self, absent: int) -> int:
        """The smallest face that holds a point with these states at zero."""
        if absent not in self._owners:
            self._owners[absent] = int(np.argmax(self.absent & ~absent == 0))
        return self._owners[absent]

    def owners(self, absent: np.ndarray) -> np.ndarray:
        masks, places = np.unique(absent, return_inverse=True)
        return np.array([self.owner(int(mask)) for mask in masks], dtype=int)[places]

    def invaded(self, face: int, state: int) -> int:
        """The face reached by letting in an absent state."""
        return self.owner(int(self.absent[face]) & ~(1 << state))

    def invasions(self, face: int) -> tuple[Invasion, ...]:
        """The smallest sets of absent states that can come in, the largest faces first."""
        absent = self.flags(face)
        larger = sorted({self.invaded(face, int(i)) for i in np.flatnonzero(absent)}, reverse=True)
        return tuple(
            Invasion(tuple(np.flatnonzero(absent & ~self.flags(k)).tolist()), float(self.zero[k]))
            for k in larger
        )

    def place(self, state: States, face: np.ndarray) -> np.ndarray:
        """Put points on their faces."""
        return np.where(self._flags.take(face, axis=1), self.zero[face], state)


def find_faces(problem: Problem, grid: Grid) -> Faces:
    probe = _Probe(problem, grid)
    alone = 1 << np.arange(problem.n)
    problem.zero_is_invariant = problem.zero_bounded & (probe.leaks(alone) & alone == 0)[:, None]

    boundaries = int(to_masks(problem.zero_bounded)[0])
    found = _closed_sets(boundaries, probe.leaks, MAX_FACES)
    if len(found) > MAX_FACES:
        needs = probe.needs()

        def forced(absent: np.ndarray) -> np.ndarray:
            present = ~to_flags(absent, problem.n)
            return probe.leaks(absent) | np.bitwise_or.reduce(needs[:, None] * present, axis=0)

        found = _closed_sets(boundaries, forced, MAX_FACES)
    complete = len(found) <= MAX_FACES
    if not complete:
        all_but_one = [int(mask) for mask in alone[problem.zero_is_invariant[:, 0]]]
        found = [*found[:_FACES_PAST_THE_LIMIT], *all_but_one]
    absent = np.array(sorted({*found, 0}, key=lambda mask: (-mask.bit_count(), -mask)))
    return Faces(problem.n, absent, np.where(probe.needs_limit(absent), ALMOST_ZERO, 0.0), complete)


def vanishes_on(problem: Problem, grid: Grid, faces: Faces, output: int) -> np.ndarray:
    """Whether an output is zero all over each face."""
    probe = _Probe(problem, grid)
    values = problem.outputs(*probe.points(faces.absent, 0.0))[output].reshape(len(faces), -1)
    return np.all(np.nan_to_num(values) == 0, axis=1) & np.any(values == 0, axis=1)


def _closed_sets(
    boundaries: int, forced: Callable[[np.ndarray], np.ndarray], limit: int
) -> list[int]:
    """Masks in which no absent state is `forced` in, smallest faces first, until past `limit`."""
    found: dict[int, None] = {}
    seen, waiting = set(), {boundaries}
    while waiting and len(found) <= limit:
        masks = np.array(sorted(waiting, key=int.bit_count, reverse=True)[: limit + 1])
        seen.update(masks.tolist())
        for mask, closer in zip(masks.tolist(), (masks & ~forced(masks)).tolist(), strict=True):
            if closer == mask:
                found[mask] = None
                waiting.update(mask & ~(1 << i) for i in range(mask.bit_length()))
            waiting.add(closer)
        waiting -= seen
    return list(found)


class _Probe:
    """The field at a few ordinary states, in a few cells."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.table = problem, problem.starts.table
        self.parameters = problem.parameters(grid, _telling_cells(grid))

    def points(
        self, absent: np.ndarray, zero: float, probes: slice = _PROBES
    ) -> tuple[np.ndarray, np.ndarray]:
        """States and parameters, with lanes ordered by face, cell and probe."""
        table, cells = self.table[:, probes], self.parameters.shape[1]
        flags = to_flags(absent, self.problem.n).repeat(cells * table.shape[1], axis=1)
        state = np.where(flags, zero, np.tile(table, len(absent) * cells))
        return state, np.tile(self.parameters.repeat(table.shape[1], axis=1), len(absent))

    def rates(self, absent: np.ndarray, zero: float, probes: slice = _PROBES) -> np.ndarray:
        rate = self.problem.residual(*self.points(absent, zero, probes)).rate
        return rate.reshape(self.problem.n, len(absent), self.parameters.shape[1], -1)

    def leaks(self, absent: np.ndarray) -> np.ndarray:
        """The states whose rates do not vanish on each face, in any cell."""
        rate = self.rates(absent, 0.0)
        if np.isnan(rate).any():
            limit = self.rates(absent, ALMOST_ZERO)
            rate = np.where(np.isnan(rate), np.where(abs(limit) < VANISHING_RATE, 0, limit), rate)
        vanishes = np.all(np.nan_to_num(rate) == 0, axis=3) & np.any(rate == 0, axis=3)
        return to_masks(~vanishes.any(axis=2))

    def needs(self) -> np.ndarray:
        """For each state, the others without any one of which it only ever declines."""
        without = self.rates(1 << np.arange(self.problem.n), ALMOST_ZERO, _WIDE_PROBES)
        declines = np.all(without < 0, axis=(2, 3)) & self.problem.zero_bounded.T
        np.fill_diagonal(declines, False)
        return to_masks(declines.T)

    def needs_limit(self, absent: np.ndarray) -> np.ndarray:
        """Whether Newton's step is undefined on each face, but defined next to it."""

        def defined(zero: float) -> np.ndarray:
            state, parameters = self.points(absent, zero, slice(3, 5))
            step = self.problem.newton(state, parameters, 1, all_per_capita=False)
            rate = self.problem.residual(state, parameters).rate
            return np.isfinite(rate).all(axis=0) & np.isfinite(step.determinant)

        return np.any((~defined(0.0) & defined(ALMOST_ZERO)).reshape(len(absent), -1), axis=1)


def _telling_cells(grid: Grid) -> np.ndarray:
    """The middle, two corners, and the values nearest zero, where a flux may be switched off."""
    middle = np.array(grid.shape, dtype=int) // 2
    least = np.array([np.argmin(abs(axis)) for axis in grid.axes.values()], dtype=int)
    one_least = np.where(np.eye(len(middle), dtype=bool), least, middle)
    positions = np.vstack([middle, least, one_least])
    return np.unique([0, grid.size - 1, *positions @ np.array(grid.strides, dtype=int)])
