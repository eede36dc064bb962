"""The equilibria known so far in every cell of a grid, by slot."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined
from jaxfish.solvers.equilibria.faces import Faces
from jaxfish.solvers.equilibria.newton import polished_roots
from jaxfish.solvers.equilibria.roots import Roots
from jaxfish.solvers.problem import Problem

_SPARE_SLOTS = 8  # address space only: pages that are never written take no memory
UNJUDGED = 0  # in place of traits; every verdict has at least one


class Slot(NamedTuple):
    """Room for one equilibrium in each cell. A line of equilibria keeps one point of itself."""

    face: int
    is_line: bool


class RootTable:
    """`state` has the shape (slots, states, cells), with NaN where a slot is empty.

    The result is a view of it, so that the largest array is never copied. `traits` and `abscissa`,
    as (slots, cells), hold what the fast path has already said of a root's stability.
    """

    def __init__(
        self,
        problem: Problem,
        faces: Faces,
        grid: Grid,
        check_room: Callable[[int], None],
        zeroed: Sequence[Slot] = (),
    ) -> None:
        self.problem, self.faces, self.grid, self.check_room = problem, faces, grid, check_room
        self.slots = list(zeroed)
        self.unfinished = np.zeros(0, dtype=int)  # tasks
        self.rough = np.zeros(grid.size, bool)  # cells that float32 alone has settled so far
        self._buffers = self._allocated(len(self.slots) + _SPARE_SLOTS)

    @property
    def state(self) -> np.ndarray:
        return self._buffers[0][: len(self.slots)]

    @property
    def abscissa(self) -> np.ndarray:
        return self._buffers[1][: len(self.slots)]

    @property
    def traits(self) -> np.ndarray:
        return self._buffers[2][: len(self.slots)]

    def _allocated(self, slots: int) -> tuple[np.ndarray, ...]:
        state = np.zeros((slots, self.problem.n, self.grid.size))
        return state, *(np.zeros((slots, self.grid.size), dtype) for dtype in (float, np.uint8))

    def slots_of(self, kind: Slot) -> list[int]:
        return [index for index, slot in enumerate(self.slots) if slot == kind]

    def new_slot(self, kind: Slot) -> int:
        self.check_room(len(self.slots) + 1)
        if len(self.slots) == len(self._buffers[0]):
            full, self._buffers = self._buffers, self._allocated(2 * len(self.slots))
            for grown, buffer in zip(self._buffers, full, strict=True):
                grown[: len(buffer)] = buffer
        self.slots.append(kind)
        self.remove(-1, slice(None))
        return len(self.slots) - 1

    def remove(self, slot: int, cells: slice | Indices) -> None:
        self.state[slot][:, cells], self.traits[slot, cells] = np.nan, UNJUDGED

    def roots(self, tasks: Indices) -> Roots:
        by_face = dict(_groups(tasks % len(self.faces)))
        lists = [Roots.at(self.problem, tasks[:0], np.empty((self.problem.n, 0)))]
        for (face, is_line), plane in zip(self.slots, self.state, strict=True):
            if face in by_face:
                own = tasks[by_face[face]]
                roots = Roots.at(self.problem, own, plane.take(own // len(self.faces), axis=1))
                roots.on_line[:] = is_line
                lists.append(roots.pick(~np.isnan(roots.state[0])))
        return joined(*lists)

    def polish_in_float64(self, cells: Indices) -> None:
        """Polish in float64 all the roots of those cells that are rough."""
        if not (cells := np.unique(cells[self.rough[cells]])).size:
            return
        parameters = self.problem.parameters(self.grid, cells)
        for slot, plane in zip(self.slots, self.state, strict=True):
            if not slot.is_line and (own := ~np.isnan(plane[0, cells])).any():
                plane[:, cells[own]] = polished_roots(
                    self.problem, plane[:, cells[own]], parameters[:, own]
                )
        self.rough[cells] = False

    def add(self, roots: Roots) -> None:
        """Put new roots in the first empty slots of their faces."""
        roots = roots.pick(np.lexsort((*roots.state[::-1], roots.task)))
        cells, faces = np.divmod(roots.task, len(self.faces))
        for code, waiting in _groups(2 * faces + roots.on_line):
            kind = Slot(code // 2, bool(code % 2))
            slots = self.slots_of(kind)
            while waiting.size:
                slot = slots.pop(0) if slots else self.new_slot(kind)
                first_in_cell = np.diff(cells[waiting], prepend=-1) != 0
                fits = first_in_cell & np.isnan(self.state[slot, 0, cells[waiting]])
                self.state[slot][:, cells[waiting[fits]]] = roots.state[:, waiting[fits]]
                waiting = waiting[~fits]

    def tidy(self) -> None:
        """Drop the empty slots, and order the others by face."""
        used = [k for k, plane in enumerate(self.state) if _has_a_number(plane[0])]
        places = list(range(len(self.slots)))
        for target, wanted in enumerate(sorted(used, key=self.slots.__getitem__)):
            source = places.index(wanted)
            if source != target:
                places[source], places[target] = places[target], wanted
                for rows in (*self.state.swapaxes(0, 1), self.abscissa, self.traits):
                    rows[[source, target]] = rows[[target, source]]
        self.slots = [self.slots[k] for k in places[: len(used)]]


def _has_a_number(row: np.ndarray) -> bool:
    """A sparse sample mostly shows one, and spares reading the rest."""
    return not (np.isnan(row[::101]).all() and np.isnan(row).all())


def _groups(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    order = np.argsort(keys, kind="stable")
    values, begins = np.unique(keys[order], return_index=True)
    return zip(values.tolist(), np.split(order, begins[1:]), strict=False)
