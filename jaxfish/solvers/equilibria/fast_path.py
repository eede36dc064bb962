"""Kernels compiled for one face, for the slots that fill much of a large grid.

A tile is interpolated, polished and classified on the device, before the host reads any of it.
Whatever the kernels are not sure of goes the careful way, so they change the speed and not the
answers.
"""

from enum import Enum, auto
from weakref import WeakKeyDictionary

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.coarsening import Coarsening
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, Tile
from jaxfish.batch.kernel import Kernel, padded
from jaxfish.numerics.stability import Stability
from jaxfish.programs.scalars import MAX_UNROLLED
from jaxfish.solvers.equilibria.face_kernels import (
    FaceLayout,
    Settled,
    face_kernel,
    interpolation_kernel,
)
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.problem import Problem

# Equilibria in one slot. For fewer, compiling takes longer than the general kernels.
WORTH_COMPILING = 150_000
# Grids that have this share of them add up, so that a series of maps gets the kernels too.
_COUNTED_SHARE = 0.25
# Cells that show how full a slot is; a prime, so that they do not line up in columns.
_SAMPLE = 4099

_earlier_roots: WeakKeyDictionary[Kernel, float] = WeakKeyDictionary()


class Stage(Enum):
    COARSE_LEVEL = auto()
    LAST_LEVEL = auto()
    STABILITY = auto()  # of the roots that the last level left unjudged


class FastPaths:
    """For the faces that deserve one on a grid of `cells`, which is filled like `sample`."""

    def __init__(self, sample: RootTable, cells: int, executor: Executor, stage: Stage) -> None:
        self._problem = problem = sample.problem
        self._faces, self._slots = sample.faces, list(sample.slots)
        self._lanes, self._setting = problem.wide_lanes, problem.setting()
        self.kernels: dict[int, Kernel] = {}
        mixed = (problem.mixed and stage == Stage.LAST_LEVEL) or bool(sample.rough.any())
        for face, roots in _fullest(sample, cells).items():
            kernel = self._kernel(face, mixed)
            if roots >= _COUNTED_SHARE * WORTH_COMPILING:
                earlier = _earlier_roots.get(kernel, 0)
                _earlier_roots[kernel] = earlier + roots * (stage == Stage.LAST_LEVEL)
                roots = max(roots, _earlier_roots[kernel])
            if roots >= (1 if mixed or problem.repeated else WORTH_COMPILING):
                self.kernels[face] = kernel
        ready = {face: kernel for face, kernel in self.kernels.items() if kernel.is_compiled}
        if problem.repeated and ready:  # a face that turns up later must not stall the series
            self.kernels = ready
        # Side by side, XLA compiles one while Python traces the next.
        executor.map(self._prepare, sorted(self.kernels.keys() - ready, reverse=True), "compiling")

    def __bool__(self) -> bool:
        return bool(self.kernels)

    def rows(self, face: int) -> list[int]:
        """The states that are present. With none, one must tell where the face has its root."""
        return np.flatnonzero(~self._faces.flags(face)).tolist() or [0]

    def is_single(self, face: int) -> bool:
        return face in self.kernels and self.kernels[face].single

    def pays_for(self, face: int, lanes: float) -> bool:
        is_enough = lanes > 0 if self.is_single(face) else 16 * lanes >= self._lanes
        return face in self.kernels and is_enough

    def send(
        self, coarse: RootTable, coarsening: Coarsening, tile: Tile, parameters: Parameters
    ) -> dict[int, Settled]:
        """Start on a tile's slots. The results stay on the device, and have all its lanes."""
        sent = {}
        for single, dtype in ((False, np.float64), (True, np.float32)):
            faces = {
                index: face
                for index, (face, is_line) in enumerate(self._slots)
                if face in self.kernels and not is_line and self.is_single(face) == single
            }
            rows = [coarse.state[k, row] for k, face in faces.items() for row in self.rows(face)]
            if not rows:
                continue
            nodes, low, weight = coarsening.lines(rows, tile)
            # In two sizes, since each is compiled: most tiles have far fewer nodes than cells.
            room = self._lanes // 4 if nodes.shape[1] <= self._lanes // 4 else self._lanes + 8
            starts, axes = interpolation_kernel(single, self._problem.device).send(
                padded(nodes, room, dtype, fill=None),
                padded(low, self._lanes, np.int32, fill=0),
                padded(weight, self._lanes, dtype, fill=0),
                padded(parameters, self._lanes, dtype),
            )
            first = 0
            for index, face in faces.items():
                own = slice(first, first := first + len(self.rows(face)))
                if self.pays_for(face, len(low) * np.mean(~np.isnan(nodes[own.start]))):
                    sent[index] = self.kernels[face].send(starts[own], axes, *self._setting)
        return sent

    def stability(self, face: int, state: States, parameters: Parameters) -> Stability:
        """For roots that the host has found or moved."""
        dtype = np.float32 if self.is_single(face) else np.float64
        rows = [padded(state[row], self._lanes, dtype) for row in self.rows(face)]
        axes = padded(parameters, self._lanes, dtype)
        verdict = self.kernels[face].send(rows, axes, *self._setting).stability
        return Stability(*(np.asarray(x)[: state.shape[1]] for x in verdict))

    def _kernel(self, face: int, mixed: bool) -> Kernel:
        problem, absent, zero = self._problem, self._faces.flags(face), self._faces.zero[face]
        # Only the origin and singular faces are apt to be degenerate in every cell, and only those
        # need the range of float64.
        is_special = bool(absent.all() or zero)
        layout = FaceLayout(
            tuple(absent.tolist()),
            tuple(problem.zero_is_invariant[:, 0].tolist()),
            float(zero),
            self._faces.invasions(face) if is_special else (),
            mixed and not is_special,
            problem.judging,
        )
        return face_kernel(problem.dynamics, problem.bounds, layout, problem.device)

    def _prepare(self, face: int) -> None:
        dtype = np.float32 if self.is_single(face) else np.float64
        state, axes = (
            np.empty((rows, self._lanes), dtype)
            for rows in (len(self.rows(face)), self._problem.parameter_rows)
        )
        self.kernels[face].prepare(list(state), axes, *self._setting)


def _fullest(sample: RootTable, cells: int) -> dict[int, float]:
    """For each face that may have a fast path, about how many roots its fullest slot will hold."""
    places = np.linspace(0, sample.grid.size - 1, _SAMPLE).astype(int)
    counts: dict[int, float] = {}
    for (face, is_line), plane in zip(sample.slots, sample.state, strict=True):
        if cells and sample.problem.n <= MAX_UNROLLED and not (is_line or sample.problem.is_costly):
            counts[face] = max(counts.get(face, 0), cells * np.mean(~np.isnan(plane[0, places])))
    return counts


def tile_cells(problem: Problem, grid: Grid, fast_paths: FastPaths) -> int:
    is_wide = fast_paths or problem.repeated or grid.size >= WORTH_COMPILING
    return problem.wide_lanes if is_wide else problem.lanes
