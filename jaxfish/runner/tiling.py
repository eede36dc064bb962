"""Cutting a grid into equal boxes."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError

MAX_TILES = 1_000_000  # each is a folder of a store, and its metadata is held in memory


@dataclass(frozen=True)
class Tiling:
    """Tiles are numbered in row-major order. The last along an axis may be shorter."""

    grid: Grid
    sides: dict[str, int]

    @classmethod
    def of(cls, grid: Grid, cells: int, whole: Collection[str] = ()) -> "Tiling":
        """Tiles of at most `cells`, unless the axes that must stay `whole` need more."""
        sides = {name: len(axis) for name, axis in grid.axes.items() if name in whole}
        for name in [name for name in reversed(list(grid.axes)) if name not in whole]:
            length, room = len(grid.axes[name]), max(cells // math.prod(sides.values()), 1)
            sides[name] = math.ceil(length / math.ceil(length / room))
        tiling = cls(grid, {name: sides[name] for name in grid.axes})
        if len(tiling) > MAX_TILES:
            raise JaxfishError(
                f"the grid would have {len(tiling):,} tiles; the limit is {MAX_TILES:,}"
            )
        return tiling

    @property
    def counts(self) -> dict[str, int]:
        return {name: math.ceil(len(self.grid.axes[name]) / n) for name, n in self.sides.items()}

    def __len__(self) -> int:
        return math.prod(self.counts.values())

    def place(self, tile: int) -> dict[str, int]:
        indices = np.unravel_index(tile, tuple(self.counts.values()))
        return dict(zip(self.sides, map(int, indices), strict=True))

    def box(self, tile: int) -> dict[str, slice]:
        places = self.place(tile).items()
        return {name: slice(k * self.sides[name], (k + 1) * self.sides[name]) for name, k in places}

    def cells(self, tile: int) -> Grid:
        return self.grid.take(self.box(tile))

    def before(self, tile: int) -> dict[str, int]:
        """The neighbour at lower indices, along each axis that has one."""
        counts = list(self.counts.values())
        places = enumerate(self.place(tile).items())
        return {name: tile - math.prod(counts[i + 1 :]) for i, (name, k) in places if k}
