"""Labelled points. Those that would overlap share one marker and one label."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D

from jaxfish.plots import placement
from jaxfish.plots.colours import INK

POINT: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4.5, "color": INK}
_HALO = [withStroke(linewidth=2.4, foreground="white")]
_ABOVE: dict[str, Any] = {"zorder": 7, "clip_on": False, "in_layout": False}
_MAX_LABELLED = 40  # more labels would cover the curves
# A stroke would turn the letters of a PDF into outlines, so a label has a pale box instead.
_BACKING = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "boxstyle": "round,pad=0.08"}
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "bbox": _BACKING}


def mark_points(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    names: Sequence[str],
    refined: np.ndarray | None = None,
) -> list[Line2D]:
    """A point that was not `refined` is hollow. Return the keys for the legend."""
    sure = np.ones(len(names), bool) if refined is None else refined
    # A doubtful point comes first, so that a marker which it shares is hollow.
    for k in np.argsort(sure, kind="stable"):
        look = POINT | _ABOVE | ({"path_effects": _HALO} if sure[k] else {"mfc": "white"})
        (marker,) = axes.plot(x[k], y[k], **look)
        _labels_of(axes).add(names[k], (x[k], y[k]), INK, marker)
    return [] if sure.all() else [Line2D([], [], mfc="white", label="only bracketed", **POINT)]


def name_end(axes: Axes, reason: str, place: Sequence[float], colour: str) -> None:
    """Say why a line ends."""
    _labels_of(axes).add(reason, (place[0], place[1]), colour, None)


class _Point(NamedTuple):
    name: str
    label: Annotation
    marker: Line2D | None


class _Labels(Artist):
    """It places them each time that the panel is drawn, since only then is its size known."""

    zorder = 6  # above the curves, and before the labels and markers themselves

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self._panel, self._points = axes, list[_Point]()
        self.set_in_layout(False)

    def add(
        self, name: str, place: tuple[float, float], colour: str, marker: Line2D | None
    ) -> None:
        label = self._panel.annotate(
            name,
            place,
            (0, 0),
            textcoords="offset points",
            annotation_clip=False,
            **_TEXT,
            **_ABOVE,
        )
        label.set_color(colour)
        self._points.append(_Point(name, label, marker))

    def draw(self, renderer: RendererBase) -> None:
        axes = self._panel
        to_points = Affine2D().translate(*-axes.bbox.p0).scale(72 / axes.figure.dpi)

        def size_of(part: Artist) -> np.ndarray:
            return np.array(part.get_window_extent(renderer).transformed(to_points).size)

        frame = size_of(axes)
        spots = (axes.transData + to_points).transform([x.label.xy for x in self._points])
        leaders = self._merged(spots, frame)
        spots, labels = spots[leaders], [self._points[k].label for k in leaders]
        sizes = [size_of(x) for x in labels[:_MAX_LABELLED]]
        centres = placement.place_labels(
            spots, np.reshape(sizes, (-1, 2)), frame, *self._obstacles(renderer, to_points, frame)
        )
        for label, spot, centre in zip(labels, spots, centres, strict=True):
            label.set_visible(bool(np.isfinite(centre).all()))
            if label.get_visible():
                label.xyann = tuple(centre - spot)
                half = size_of(label) / 2
                self._lead(renderer, to_points, spot, spot.clip(centre - half, centre + half))

    def _merged(self, spots: np.ndarray, frame: np.ndarray) -> list[int]:
        """Show only the first point of each group that is in sight, and return those."""
        in_sight = np.all((spots > -1) & (spots < frame + 1), axis=1)
        is_marked, leaders = np.array([x.marker is not None for x in self._points]), []
        for own in (np.flatnonzero(in_sight & is_marked), np.flatnonzero(in_sight & ~is_marked)):
            for group in placement.groups(spots[own]):
                leaders.append(int(own[group[0]]))
                names = [self._points[k].name for k in own[group]]
                self._points[leaders[-1]].label.set_text(placement.joint_label(names))
        for k, point in enumerate(self._points):
            for part in filter(None, (point.label, point.marker)):
                part.set_visible(k in leaders)
        return leaders

    def _obstacles(
        self, renderer: RendererBase, to_points: Affine2D, frame: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The panel's other texts, and its lines."""
        own = {point.label for point in self._points}
        texts = (x for x in self._panel.texts if x not in own and x.get_text())
        boxes = [x.get_window_extent(renderer).transformed(to_points) for x in texts]
        taken = np.reshape([[*(x.p0 + x.p1) / 2, *x.size] for x in boxes], (-1, 4))
        lines = [
            placement.samples_of((x.get_transform() + to_points).transform(x.get_xydata()), frame)
            for x in self._panel.lines
            if x.get_linestyle() != "None"
        ]
        return taken, np.vstack([np.zeros((0, 2)), *lines])

    def _lead(
        self, renderer: RendererBase, to_points: Affine2D, spot: np.ndarray, edge: np.ndarray
    ) -> None:
        """A thin line to a label that had to move away from its point."""
        if np.hypot(*(edge - spot)) > 2 * placement.NEAREST:
            line = Line2D(*np.transpose([spot, edge]), color=INK, linewidth=0.5)
            line.set(transform=to_points.inverted(), figure=self.figure)
            line.draw(renderer)


def _labels_of(axes: Axes) -> _Labels:
    if found := [x for x in axes.artists if isinstance(x, _Labels)]:
        return found[0]
    axes.add_artist(labels := _Labels(axes))
    return labels
