"""From the ranges and lists of the grammar to the values of axes."""

from collections.abc import Mapping

import numpy as np

from jaxfish.batch.memory import require_room
from jaxfish.options.grammar import Range, Varied

_FEW = 12  # values on each of many axes, where four already make 20,000 cells
_LEAST_BYTES_PER_CELL = 33  # of the smallest scan: one state, one equilibrium and a status


def axes_of(varied: Varied, lengths: Mapping[int, int]) -> dict[str, np.ndarray]:
    """`lengths` are those of a range that gives no count, by the number of axes."""
    default = lengths.get(len(varied), _FEW)
    counts = [(a.points or default) if isinstance(a, Range) else len(a) for a in varied.values()]
    require_room(sum(counts), _LEAST_BYTES_PER_CELL)  # before even the axes are made
    return {
        name: _values(axis, count)
        for (name, axis), count in zip(varied.items(), counts, strict=True)
    }


def _values(axis: list[float] | Range, count: int) -> np.ndarray:
    if not isinstance(axis, Range):
        return np.array(axis)
    spaced = np.geomspace if axis.log else np.linspace
    return spaced(axis.start, axis.stop, count)
