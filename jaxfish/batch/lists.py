"""Lists of records, held as a tree of arrays that have the list as their last axis."""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxfish.arrays import Indices, Mask

_List = TypeVar("_List")


def picked(records: _List, which: Indices | Mask) -> _List:
    places = np.flatnonzero(which) if np.asarray(which).dtype == bool else which
    return jax.tree.map(lambda column: column.take(places, axis=-1), records)


def sliced(records: _List, part: slice) -> _List:
    """Without copying."""
    return jax.tree.map(lambda column: column[..., part], records)


def joined(*lists: _List) -> _List:
    return jax.tree.map(lambda *columns: np.concatenate(columns, axis=-1), *lists)


def replaced(records: _List, where: np.ndarray, others: _List) -> _List:
    return jax.tree.map(lambda own, other: np.where(where, other, own), records, others)


def by_cell(cell: np.ndarray, values: np.ndarray, cells: int, fill: Any) -> np.ndarray:
    """A column of a list that is sorted by cell, as (cells, entries, ...), padded with `fill`."""
    number = np.arange(len(cell)) - np.searchsorted(cell, np.arange(cells))[cell]
    table = np.full((cells, number.max(initial=-1) + 1, *values.shape[:-1]), fill, values.dtype)
    table[cell, number] = np.moveaxis(values, -1, 0)
    return table
