"""Subgrids of a grid with ascending axes, and interpolation back from them."""

import math

import numpy as np

from jaxfish.batch.grid import Grid, Tile
from jaxfish.batch.kernel import aligned_empty

_FEWEST_NODES = 5  # on an axis that has as many, so that a bend along it can be seen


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

    def fine_cells(self, coarse_cells: np.ndarray) -> np.ndarray:
        positions = zip(self.nodes.values(), self.coarse.positions(coarse_cells), strict=True)
        return np.ravel_multi_index([nodes[at] for nodes, at in positions], self.fine.shape)

    def interpolate(self, values: np.ndarray, rows: list[int], tile: Tile) -> np.ndarray:
        """Some rows of a coarse array at the tile's cells. A NaN node yields to the other."""
        brackets = [self._bracket(*pair) for pair in zip(self.nodes, tile.box, strict=True)]
        window = [slice(low[0], high[-1] + 1) for low, high, _ in brackets]
        values = values.reshape(len(values), *self.coarse.shape)[(slice(None), *window)][rows]
        gaps = np.isnan(values).any()
        for k, (low, high, weight) in reversed(list(enumerate(brackets))):
            below = values.take(low - low[0], k + 1)
            above = values.take(high - low[0], k + 1, aligned_empty(below.shape), "clip")
            if gaps:
                below = np.where(np.isnan(below), above, below)
                above = np.where(np.isnan(above), below, above)
            above -= below
            above *= weight.reshape(-1, *[1] * (len(brackets) - k - 1))
            values = np.add(below, above, out=above)
        return values.reshape(len(values), -1)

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
