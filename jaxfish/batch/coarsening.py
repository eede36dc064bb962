"""Subgrids of a grid with ascending axes, and interpolation back from them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxfish.batch.grid import Grid, Tile

_FEWEST_NODES = 5  # on an axis that has as many, so that a bend along it can be seen


class Lines(NamedTuple):
    """A tile's lines along the last axis. Each cell lies `weight` of the way on from `low`."""

    nodes: np.ndarray  # (rows, the nodes of one line after those of another)
    low: np.ndarray
    weight: np.ndarray


class Coarsening:
    """About `cells` cells of `fine`, with the ends of each axis and any zero on it."""

    def __init__(self, fine: Grid, cells: int) -> None:
        counts: dict[str, int] = {}
        waiting = sorted(fine.axes, key=lambda name: len(fine.axes[name]))
        for k, name in enumerate(waiting):
            share = (cells / math.prod(counts.values())) ** (1 / (len(waiting) - k))
            counts[name] = min(len(fine.axes[name]), max(_FEWEST_NODES, int(share)))
        self.fine = fine
        self.nodes = {name: _nodes(axis, counts[name]) for name, axis in fine.axes.items()}
        self.coarse = fine.take(self.nodes)
        self._along_lines = lru_cache(maxsize=4)(self._places)  # most tiles have one shape

    def fine_cells(self, coarse_cells: np.ndarray) -> np.ndarray:
        positions = zip(self.nodes.values(), self.coarse.positions(coarse_cells), strict=True)
        return np.ravel_multi_index([nodes[at] for nodes, at in positions], self.fine.shape)

    def interpolate(self, rows: Sequence[np.ndarray], tile: Tile) -> np.ndarray:
        """Rows over the coarse cells, at those of the tile. A NaN node yields to the other."""
        return self._interpolated(rows, tile, len(self.nodes))

    def lines(self, rows: Sequence[np.ndarray], tile: Tile) -> Lines:
        """As `interpolate`, but the last axis, which is most of the work, is left to a kernel."""
        nodes, last = self._interpolated(rows, tile, len(self.nodes) - 1), tile.box[-1]
        count = tile.cells.stop - tile.cells.start
        return Lines(nodes, *self._along_lines(last.start, last.stop, count))

    def _interpolated(self, rows: Sequence[np.ndarray], tile: Tile, axes: int) -> np.ndarray:
        brackets = [self._bracket(*pair) for pair in zip(self.nodes, tile.box, strict=True)]
        window = tuple(slice(low[0], high[-1] + 1) for low, high, _ in brackets)
        values = np.array([row.reshape(self.coarse.shape)[window] for row in rows])
        gaps = np.isnan(values).any()
        for k, (low, high, weight) in reversed(list(enumerate(brackets[:axes]))):
            below, above = (values.take(ends - low[0], k + 1) for ends in (low, high))
            if gaps:
                np.copyto(below, above, where=np.isnan(below))
                np.copyto(above, below, where=np.isnan(above))
            above -= below
            above *= weight.reshape(-1, *[1] * (len(brackets) - k - 1))
            values = np.add(below, above, out=above)
        return values.reshape(len(values), -1)

    def _places(self, start: int, stop: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
        low, high, weight = self._bracket(list(self.nodes)[-1], slice(start, stop))
        lines = np.arange(cells // (stop - start))[:, None]
        places = lines * (high[-1] + 1 - low[0]) + low - low[0]
        return places.ravel().astype(np.int32), np.tile(weight, len(lines))

    def _bracket(self, name: str, span: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes, axis = self.nodes[name], self.coarse.axes[name]
        indices = np.arange(span.start, span.stop)
        low = np.searchsorted(nodes, indices, side="right") - 1
        high = np.searchsorted(nodes, indices, side="left")
        width = np.where(axis[high] > axis[low], axis[high] - axis[low], 1.0)
        return low, high, (self.fine.axes[name][span] - axis[low]) / width


def _nodes(axis: np.ndarray, count: int) -> np.ndarray:
    # A parameter at zero often changes a model's structure, so that value is never passed over.
    even = np.linspace(0, len(axis) - 1, count).round().astype(int)
    return np.union1d(even, np.flatnonzero(axis == 0)[:1])
