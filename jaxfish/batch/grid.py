"""The Cartesian product of named axes. A cell is known by its index in row-major order."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.errors import JaxfishError

MAX_AXES = 24  # NumPy and netCDF allow about 32 dimensions, and results add their own


class Tile(NamedTuple):
    """A box of cells that are also consecutive."""

    cells: slice
    box: tuple[slice, ...]


@dataclass(frozen=True)
class Grid:
    axes: Mapping[str, np.ndarray]

    @classmethod
    def checked(cls, axes: Mapping[str, object] | None) -> "Grid":
        axes = {} if axes is None else axes
        if not isinstance(axes, Mapping):
            raise JaxfishError("a grid is a dict from names to lists of values")
        if len(axes) > MAX_AXES:
            raise JaxfishError(f"the grid has {len(axes)} axes; the limit is {MAX_AXES}")
        return cls({name: checked_axis(name, values) for name, values in axes.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def strides(self) -> tuple[int, ...]:
        return _strides(self.shape)

    @property
    def order(self) -> dict[str, np.ndarray]:
        """The indices that put each axis in ascending order."""
        return {name: np.argsort(axis, kind="stable") for name, axis in self.axes.items()}

    @property
    def ranks(self) -> dict[str, np.ndarray]:
        """The indices that undo `order`."""
        return {name: np.argsort(places) for name, places in self.order.items()}

    def blocks(self, max_cells: int) -> list[tuple[slice, "Grid"]]:
        """Runs of consecutive cells, each as a grid of its own."""
        parts = tiles(self.shape, max(max_cells, 1)) if self.axes else [Tile(slice(0, 1), ())]
        return [(span, self.take(dict(zip(self.axes, box, strict=True)))) for span, box in parts]

    def shaped(self, array: np.ndarray) -> np.ndarray:
        """A view of an array that has the cells last, with the grid's axes first."""
        inner = array.ndim - 1
        array = array.reshape(array.shape[:-1] + self.shape)
        return np.moveaxis(array, range(inner), range(len(self.shape), array.ndim))

    def take(self, indices: Mapping[str, np.ndarray | slice]) -> "Grid":
        return Grid({name: axis[indices[name]] for name, axis in self.axes.items()})

    def positions(self, cells: Indices) -> tuple[np.ndarray, ...]:
        return np.unravel_index(cells, self.shape) if self.axes else ()

    def values(self, cells: np.ndarray | slice) -> dict[str, np.ndarray]:
        """The value of each axis at each of the cells."""
        if isinstance(cells, slice):
            runs = zip(self.axes.items(), self.strides, strict=True)
            return {name: _along(axis, stride, cells) for (name, axis), stride in runs}
        positions = zip(self.axes.items(), self.positions(cells), strict=True)
        return {name: axis[position] for (name, axis), position in positions}

    def neighbours(self, cells: Indices, distance: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells `distance` away along an axis, and the place in `cells` that each is from."""
        steps = np.kron(np.eye(len(self.shape), dtype=int), [[-distance], [distance]])
        return self.shifted(cells, steps)

    def shifted(self, cells: Indices, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `neighbours`, with a row of `offsets` for each shift and a column for each axis."""
        found, origins, positions = [cells[:0]], [cells[:0]], self.positions(cells)
        for offset in offsets:
            inside = np.ones(len(cells), bool)
            for k in np.flatnonzero(offset):
                inside &= (positions[k] >= -offset[k]) & (positions[k] < self.shape[k] - offset[k])
            origins.append(np.flatnonzero(inside))
            found.append(cells[inside] + offset @ self.strides)
        return np.concatenate(found), np.concatenate(origins)


class Listed(Grid):
    """Cells that are no product: each axis has one value for every cell."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(next(iter(self.axes.values()))),)

    def values(self, cells: np.ndarray | slice) -> dict[str, np.ndarray]:
        return {name: axis[cells] for name, axis in self.axes.items()}


def tiles(shape: tuple[int, ...], max_cells: int) -> Iterator[Tile]:
    strides = _strides(shape)
    split = next(k for k, stride in enumerate(strides) if stride <= max_cells)
    thickness, start = max_cells // strides[split], 0
    for *outer, low in product(*map(range, shape[:split]), range(0, shape[split], thickness)):
        high = min(low + thickness, shape[split])
        box = [*(slice(i, i + 1) for i in outer), slice(low, high)]
        box += [slice(0, length) for length in shape[split + 1 :]]
        stop = start + (high - low) * strides[split]
        yield Tile(slice(start, stop), tuple(box))
        start = stop


def spans(count: int, length: int) -> list[slice]:
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def _strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(math.prod(shape[k + 1 :]) for k in range(len(shape)))


def _along(axis: np.ndarray, stride: int, cells: slice) -> np.ndarray:
    """Expand runs of equal values, which is cheaper than dividing every cell's index."""
    first, last = cells.start // stride, (cells.stop - 1) // stride
    begin = first % len(axis)
    end = begin + last + 1 - first
    values = (axis if end <= len(axis) else np.tile(axis, -(-end // len(axis))))[begin:end]
    if stride == 1:
        return values
    ends = np.minimum(np.arange(first + 1, last + 2) * stride, cells.stop)
    return np.repeat(values, np.diff(ends, prepend=cells.start))


def checked_axis(name: str, values: object) -> np.ndarray:
    axis = np.zeros(0)
    with suppress(TypeError, ValueError, OverflowError):
        if np.asarray(values).dtype.kind in "iufO":
            axis = np.array(values, dtype=float)
    if axis.ndim != 1 or not axis.size:
        raise JaxfishError(f"axis {name} must be a non-empty list of numbers, not {values!r:.80}")
    if not np.isfinite(axis).all():
        raise JaxfishError(f"the axis {name} holds {axis[~np.isfinite(axis)][0]}")
    return axis
