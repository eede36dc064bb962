"""Kernels compiled for one face, for the slots that fill much of a large grid.

They settle the plain cases in one pass each. Whatever they are not sure of goes the careful way,
so they change the speed and not the answers.
"""

from itertools import compress

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.kernel import aligned_empty
from jaxfish.numerics.scalars import MAX_UNROLLED
from jaxfish.numerics.stability import Stability, Trait
from jaxfish.solvers.equilibria.newton import NewtonResult
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.kernels import FaceLayout, face_kernels
from jaxfish.solvers.problem import Problem

# Equilibria in one slot. For fewer, compiling takes longer than the general kernels.
WORTH_COMPILING = 150_000
# Cells that show how full a slot is; a prime, so that they do not line up in columns.
_SAMPLE = 4099


class FastPath:
    def __init__(self, root_table: RootTable, face: int, mixed: bool) -> None:
        problem, faces = root_table.problem, root_table.faces
        absent, zero = faces.flags(face), float(faces.zero[face])
        # Only the origin and singular faces are apt to be degenerate in every cell.
        invasions = faces.invasions(face) if absent.all() or zero else ()
        zero_is_invariant = tuple(problem.zero_is_invariant[:, 0].tolist())
        self.single = mixed and not absent.all() and not zero  # those need the range of float64
        layout = FaceLayout(tuple(absent.tolist()), zero_is_invariant, zero, invasions, self.single)
        self._kernels = face_kernels(
            problem.model._dynamics, problem.bounds, layout, problem.device
        )
        self._present, self._lanes, self._setting = ~absent, problem.wide_lanes, problem.setting()
        self._rows = (int(self._present.sum()), problem.parameter_rows)

    def prepare(self, kernel: str) -> None:
        getattr(self._kernels, kernel).prepare(self._lanes, *self._rows, shared=self._setting)

    def is_ready(self, kernel: str) -> bool:
        return getattr(self._kernels, kernel).is_compiled

    def pays_for(self, lanes: int) -> bool:
        return self.single or 16 * lanes >= self._lanes

    def polish(self, start: States, parameters: Parameters) -> NewtonResult:
        """`start` and the root hold only the states that are present."""
        return NewtonResult(
            *self._kernels.polish(self._lanes, start, parameters, shared=self._setting)
        )

    def stability(self, state: States, parameters: Parameters) -> Stability:
        present = aligned_empty((self._rows[0], state.shape[1]))
        for row, own in zip(present, compress(state, self._present), strict=True):
            row[:] = own
        arguments = (self._lanes, present, parameters)
        abscissa, traits = self._kernels.stability(*arguments, shared=self._setting)
        traits = traits.astype(np.uint16)
        if self.single:  # only a verdict with no zero and no infinity in it is taken
            traits[traits >= Trait.ZERO_EIGENVALUE.value] = Trait.UNKNOWN
        return Stability(abscissa.astype(float), traits)


def find_fast_paths(
    root_table: RootTable, cells: int, kernel: str, executor: Executor, mixed: bool
) -> list[FastPath | None]:
    """For each slot, on a grid of `cells` filled like the full one, with one kernel ready."""
    problem, sample = (
        root_table.problem,
        np.linspace(0, root_table.grid.size - 1, _SAMPLE).astype(int),
    )
    counts = [cells * np.mean(~np.isnan(plane[0, sample])) for plane in root_table.state]
    fast_paths = [
        FastPath(root_table, slot.face, mixed)
        if problem.n <= MAX_UNROLLED
        and not (slot.is_line or (problem.level_set and kernel == "stability"))
        and count >= (1 if mixed or problem.repeated else WORTH_COMPILING)
        else None
        for slot, count in zip(root_table.slots, counts, strict=True)
    ]
    ready = [x if x and x.is_ready(kernel) else None for x in fast_paths]
    if problem.repeated and any(ready):  # a face that turns up later must not stall the series
        return ready
    # Side by side, XLA compiles one while Python traces the next.
    executor.map(
        lambda fast_path: fast_path.prepare(kernel), filter(None, fast_paths[::-1]), "compiling"
    )
    return fast_paths


def tile_cells(problem: Problem, grid: Grid) -> int:
    return problem.wide_lanes if problem.repeated or grid.size >= WORTH_COMPILING else problem.lanes
