"""Where the labels of points go, so that none covers another label or a marker.

All lengths are in points, from the lower left corner of the panel. Each label, from the longest
to the shortest, takes the free place that is nearest to its point and covers the fewest lines.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

MARKER = 7.0  # the room that a marker takes; points that are closer than this share one
NEAREST = 4.0  # the gap between a point and a label that needs no line to it
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])
_GAPS = np.array([NEAREST, 12.0, 22.0, 34.0, 48.0])
_PADDING = 1.0  # round a label
_MOST_INK = 8  # samples of lines under a label; crossing one line costs as much as a longer gap


def groups(spots: np.ndarray, reach: float = MARKER) -> list[list[int]]:
    """The points by their indices. Each joins the first group whose first point is within reach."""
    found: list[list[int]] = []
    for k, spot in enumerate(spots):
        near = (group for group in found if np.hypot(*(spots[group[0]] - spot)) < reach)
        if group := next(near, None):
            group.append(k)
        else:
            found.append([k])
    return found


def joint_label(names: Sequence[str]) -> str:
    counts = Counter(names).items()
    return ", ".join(name if count == 1 else f"{name} \u00d7{count}" for name, count in counts)


def place_labels(
    spots: np.ndarray, sizes: np.ndarray, frame: np.ndarray, taken: np.ndarray, ink: np.ndarray
) -> np.ndarray:
    """The centre of each label, or NaN where there is no room for it.

    `taken` has a row of centre and size for each further box to keep clear of, and `ink` has
    samples of the lines that are drawn.
    """
    boxes = np.vstack([taken, np.hstack([spots, np.full(spots.shape, MARKER - 2 * _PADDING)])])
    gaps = _GAPS.repeat(len(_DIRECTIONS))
    directions = np.tile(_DIRECTIONS, (len(_GAPS), 1))
    steps = gaps[:, None] * directions / np.hypot(*directions.T)[:, None]
    centres = np.full(spots.shape, np.nan)
    for k in np.argsort(-sizes[:, 0], kind="stable"):
        half = sizes[k] / 2 + _PADDING
        tried = spots[k] + steps + directions * half
        apart = abs(tried[:, None] - boxes[:, :2]) >= half + boxes[:, 2:] / 2
        inside = (tried >= half) & (tried <= frame - half)
        is_free = apart.any(axis=2).all(axis=1) & inside.all(axis=1)
        covered = np.all(abs(tried[:, None] - ink) < half, axis=2).sum(axis=1)
        if is_free.any():
            # A label that stands nearer to another point would be taken for that one's.
            misleads = np.linalg.norm(tried[:, None] - spots, axis=2).argmin(axis=1) != k
            cost = gaps + 3 * np.minimum(covered, _MOST_INK) + _GAPS[2] * misleads
            centres[k] = tried[np.argmin(np.where(is_free, cost, np.inf))]
            boxes = np.vstack([boxes, [*centres[k], *sizes[k]]])
    return centres


def samples_of(line: np.ndarray, frame: np.ndarray, spacing: float = 3.0) -> np.ndarray:
    """Evenly spaced points of a broken line, as far as it lies in or near the frame."""
    line = line.clip(-frame, 2 * frame)
    steps = np.diff(line, axis=0)
    known = np.isfinite(steps).all(axis=1)
    starts, steps = line[:-1][known], steps[known]
    counts = np.ceil(np.hypot(*steps.T) / spacing).astype(int)
    firsts = counts.cumsum() - counts
    shares = (np.arange(counts.sum()) - firsts.repeat(counts)) / counts.repeat(counts)
    points = starts.repeat(counts, axis=0) + shares[:, None] * steps.repeat(counts, axis=0)
    return spacing * np.unique((points / spacing).round(), axis=0)
