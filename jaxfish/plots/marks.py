"""Labelled bifurcation points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from jaxfish.plots.style import INK

_HALO = [withStroke(linewidth=2.6, foreground="white")]
_MAX_LABELLED = 40  # more labels would cover the curves
_LOOK: dict[str, Any] = {
    "linestyle": "",
    "marker": "o",
    "markersize": 4.5,
    "color": INK,
    "zorder": 6,
}
# Where a label may go, in points from its mark, best first.
_PLACES = np.array(
    [(13, 7), (-13, 7), (13, -9), (-13, -9), (0, 17), (0, -19), (28, 18), (-28, -20)]
)
_LABEL = np.array([22, 10])  # its rough size


def mark_points(
    axes: Axes, x: np.ndarray, y: np.ndarray, names: Sequence[str], refined: np.ndarray
) -> list[Line2D]:
    """Call this last, once the limits are set. Return the keys for the legend."""
    axes.plot(x[refined], y[refined], path_effects=_HALO, scalex=False, scaley=False, **_LOOK)
    axes.plot(x[~refined], y[~refined], mfc="white", scalex=False, scaley=False, **_LOOK)
    axes.autoscale_view()
    frame = np.array(axes.get_window_extent().size) * 72 / axes.figure.dpi
    spots = (axes.transScale + axes.transLimits).transform(np.column_stack([x, y])) * frame
    taken = list(spots)
    drawn = np.vstack([line.get_xydata() for line in axes.lines])
    drawn = (axes.transScale + axes.transLimits).transform(drawn) * frame
    for k, name in enumerate(names[:_MAX_LABELLED]):
        centres = spots[k] + _PLACES
        crowding = np.prod(np.maximum(1 - abs(centres[:, None] - taken) / _LABEL, 0), axis=2)
        crowding[:, k] = np.any((centres < _LABEL / 2) | (centres > frame - _LABEL / 2), axis=1)
        on_a_line = np.all(abs(centres[:, None] - drawn) < _LABEL / 2, axis=2).any(axis=1)
        best = int(
            np.argmin(crowding.sum(axis=1) + 0.035 * on_a_line + 0.01 * np.arange(len(centres)))
        )
        taken.append(centres[best])
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8.5, "zorder": 7}
        axes.annotate(
            name,
            (x[k], y[k]),
            tuple(_PLACES[best]),
            textcoords="offset points",
            path_effects=_HALO,
            in_layout=False,
            **style,
        )
    return (
        [Line2D([], [], mfc="white", label="only bracketed", **_LOOK)] if np.any(~refined) else []
    )


def name_end(axes: Axes, reason: str, place: Sequence[float], colour: str) -> None:
    """Say why a line ends, on the side of it that is further from the frame."""
    is_right = place[0] > np.mean(axes.get_xlim())
    axes.annotate(
        reason,
        (place[0], place[1]),
        (-3 if is_right else 3, 4),
        textcoords="offset points",
        ha="right" if is_right else "left",
        color=colour,
        fontsize=8,
        path_effects=_HALO,
        in_layout=False,
    )
