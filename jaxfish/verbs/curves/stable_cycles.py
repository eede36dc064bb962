"""Where in the box a stable cycle exists, from the diagrams that cross it and the curves.

That can change only across a curve. So the curves cut each row of the map into stretches, and the
diagrams that cross a stretch decide it. One that is too narrow to be crossed takes the verdict of
the nearest row that has a stretch between the same two pieces of curve, or else on the same side of
each of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from jaxfish.solvers.continuation.codim2.cycle_seeds import Sections
from jaxfish.solvers.continuation.periodic.canards import LOST
from jaxfish.solvers.continuation.periodic.family_search import FamilySearch

# Of the box. A diagram that is nearer to a curve may be on the other side of its chord.
_CLEAR = 1.5e-3
_PROBES = np.linspace(0.3, 0.7, 5)  # shares of a stretch, at which a diagram along it is read

_Key = int | tuple[int, ...]  # one side of a stretch, or both


class _Stretch(NamedTuple):
    left: float
    right: float
    sides: tuple[int, ...]  # the piece of curve on its left, and minus the one on its right


class _Chords:
    """Of all curves. A piece is a run of them that only rises or only falls."""

    def __init__(self, curves: Sequence[np.ndarray], box: np.ndarray) -> None:
        self._box = box
        chords = [np.hstack([places[:-1], places[1:]]) for places in curves]
        self._x, self._y, self._to_x, self._to_y = np.vstack([np.zeros((0, 4)), *chords]).T
        curve = np.repeat(np.arange(len(chords)), [len(own) for own in chords])
        way = 2 * curve + (self._to_y > self._y)
        self._piece = np.cumsum(np.diff(way, prepend=-1) != 0)

    def stretches(self, y: float) -> Iterator[_Stretch]:
        cut = (self._y <= y) != (self._to_y <= y)
        share = (y - self._y[cut]) / (self._to_y - self._y)[cut]
        places = self._x[cut] + share * (self._to_x - self._x)[cut]
        edges = [(self._box[0, 0], 0), *sorted(zip(places, self._piece[cut], strict=True))]
        for (left, first), (right, second) in pairwise([*edges, (self._box[1, 0], 0)]):
            yield _Stretch(left, right, tuple(filter(None, (first, -second))))


def stable_cycle_map(
    axes: Sequence[np.ndarray], curves: Sequence[np.ndarray], sections: Sequence[Sections]
) -> np.ndarray:
    """Over the two axes: 1 where one was found, 0 where none was, and NaN where that is unclear."""
    (xs, ys), (rows, columns) = axes, sections
    box = np.array([[xs[0], ys[0]], [xs[-1], ys[-1]]])
    chords, clear = _Chords(curves, box), _CLEAR * np.ptp(box, axis=0)
    ys = ys.clip(*(box[:, 1] + 1e-9 * clear[1] * np.array([1, -1])))  # where curves end
    known: dict[_Key, list[tuple[float, float]]] = defaultdict(list)
    for y, search in zip(rows.values, rows.searches, strict=True):
        for left, right, sides in chords.stretches(y):
            verdicts = set(_has_stable_cycle(search, left + _PROBES * (right - left)))
            if len(verdicts) == 1:
                known[sides].append((y, *verdicts))
                for side in sides:
                    known[side].append((y, *verdicts))

    votes = np.array([_has_stable_cycle(search, ys) for search in columns.searches])
    found, open_stretches = np.full((len(xs), len(ys)), np.nan), []
    for row, y in enumerate(ys):
        for left, right, sides in chords.stretches(y):
            cells = slice(np.searchsorted(xs, left), np.searchsorted(xs, right, "right"))
            inside = (left + clear[0] < columns.values) & (columns.values < right - clear[0])
            if not inside.any():
                open_stretches.append((cells, row, sides))
                continue
            # Between two diagrams that disagree, a curve is missing.
            blend = np.interp(xs[cells], columns.values[inside], votes[inside, row])
            found[cells, row] = np.where(blend % 1 == 0, blend, np.nan)
            for side in sides:
                known[side].append((y, votes[inside, row][0 if side > 0 else -1]))
            if np.ptp(votes[inside, row]) == 0:
                known[sides].append((y, votes[inside, row][0]))
    for cells, row, sides in open_stretches:
        keys: Sequence[_Key] = [sides] if known[sides] else [side for side in sides if known[side]]
        nearest = (min(known[key], key=lambda at: abs(at[0] - ys[row])) for key in keys)
        if len(verdicts := {verdict for _, verdict in nearest}) == 1:
            found[cells, row] = verdicts.pop()
    return found


def _has_stable_cycle(search: FamilySearch, values: np.ndarray) -> np.ndarray:
    """NaN beyond the place where a family was lost, unless it was unstable there."""
    found = np.zeros(len(values))
    for family in search.families:
        for (end, last), (_, first) in permutations(family.ends):
            if end in LOST and last.stable != 0:
                found[(values - last.value) * (last.value - first.value) > 0] = np.nan
    for family in search.families:
        for (first, one), (second, other) in pairwise(
            zip(family.values, family.stability, strict=True)
        ):
            if 1 in (one, other) and 0 not in (one, other):
                found[(min(first, second) <= values) & (values <= max(first, second))] = 1
    return found
