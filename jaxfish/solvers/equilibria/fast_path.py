"""Kernels compiled for one face, for the slots that fill much of a large grid.

A cell is interpolated, polished and classified in its lane, before the host reads any of it.
Whatever the kernels are not sure of goes the careful way, so they change the speed and not the
answers.
"""

import sys
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.coarsening import Coarsening, Lines
from jaxfish.batch.grid import Tile
from jaxfish.engine.devices import task_lanes
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.stability import Stability
from jaxfish.programs.scalars import MAX_UNROLLED
from jaxfish.solvers.equilibria.face_kernels import (
    FaceLayout,
    Settled,
    face_kernel,
)
from jaxfish.solvers.equilibria.root_table import RootTable

# Equilibria in one slot. For fewer, compiling takes longer than the general kernels.
WORTH_COMPILING = 30_000
_TILE = 2**15  # cells, whose results are still in the cache when the host reads them
# Cells that show how full a slot is; a prime, so that they do not line up in columns.
_SAMPLE = 4099


class Stage(Enum):
    COARSE_LEVEL = auto()
    LAST_LEVEL = auto()
    STABILITY = auto()  # of the roots that the last level left unjudged


class FastPaths:
    """For the faces that deserve one on a grid of `cells`, which is filled like `sample`."""

    def __init__(self, sample: RootTable, cells: int, stage: Stage) -> None:
        self._problem = problem = sample.problem
        self._faces, self._slots = sample.faces, list(sample.slots)
        self.tile_cells, self._setting = task_lanes(problem.device, cells, _TILE), problem.setting()
        self._room = task_lanes(problem.device, sys.maxsize, _TILE) + 8
        mixed = (problem.mixed and stage == Stage.LAST_LEVEL) or bool(sample.rough.any())
        fewest = 1 if mixed or problem.repeated else WORTH_COMPILING
        fullest = _fullest(sample, cells).items()
        self.kernels = {face: self._kernel(face, mixed) for face, x in fullest if x >= fewest}
        if not self.kernels:
            self.tile_cells = problem.task_cells

    def rows(self, face: int) -> list[int]:
        """The states that are present. With none, one must tell where the face has its root."""
        return np.flatnonzero(~self._faces.flags(face)).tolist() or [0]

    def is_single(self, face: int) -> bool:
        return face in self.kernels and self.kernels[face].single

    def settled(
        self, coarse: RootTable, coarsening: Coarsening, tile: Tile, parameters: Parameters
    ) -> Iterator[tuple[int, Settled]]:
        """The slots of a tile that have a fast path, and some start."""
        faces = {
            k: x.face for k, x in enumerate(self._slots) if x.face in self.kernels and not x.is_line
        }
        rows = [coarse.state[k, row] for k, face in faces.items() for row in self.rows(face)]
        if not rows:
            return
        lines, first = coarsening.lines(rows, tile), 0
        for index, face in faces.items():
            nodes = lines.nodes[first : (first := first + len(self.rows(face)))]
            if not np.isnan(nodes[0]).all():
                yield index, self._run(face, lines._replace(nodes=nodes), parameters)

    def stability(self, face: int, state: States, parameters: Parameters) -> Stability:
        """For roots that the host has found or moved."""
        lanes = np.arange(state.shape[1], dtype=np.int32)
        lines = Lines(state[self.rows(face)], lanes, np.zeros(len(lanes)))
        return self._run(face, lines, parameters).stability

    def _run(self, face: int, lines: Lines, parameters: Parameters) -> Any:
        kernel, (rows, count) = self.kernels[face], lines.nodes.shape
        # One shape serves every tile. What is never written or read costs nothing.
        nodes = np.empty((rows, self._room), np.float32 if kernel.single else float)
        nodes[:, :count] = lines.nodes
        return kernel(lines.low, lines.weight, parameters, shared=(nodes, *self._setting))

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


def _fullest(sample: RootTable, cells: int) -> dict[int, float]:
    """For each face that may have a fast path, about how many roots its fullest slot will hold."""
    places = np.linspace(0, sample.grid.size - 1, _SAMPLE).astype(int)
    counts: dict[int, float] = {}
    for (face, is_line), plane in zip(sample.slots, sample.state, strict=True):
        if cells and sample.problem.n <= MAX_UNROLLED and not (is_line or sample.problem.is_costly):
            counts[face] = max(counts.get(face, 0), cells * np.mean(~np.isnan(plane[0, places])))
    return counts
