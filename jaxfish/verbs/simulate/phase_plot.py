"""Phase plots in two and three dimensions."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK
from jaxfish.plots.scales import scale_for
from jaxfish.plots.words import label, symbol, with_symbols
from jaxfish.results.provenance import is_discrete

_NULLCLINES = ({"linestyle": (0, (5, 2))}, {"linestyle": (0, (1, 1.5))})
_START: dict[str, Any] = {"linestyle": "", "marker": "s", "markersize": 4}


_LONGEST_IN_3D = 32  # characters; a slanted label cannot be wrapped
_LINE: dict[str, Any] = {"linewidth": 1.3}
_DOTS: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0}


def is_sequence(result: xr.Dataset) -> bool:
    """Whether there is nothing between its times: a map's years, or one state for each period."""
    is_stroboscopic = result.attrs["verb"] == "attractors"
    return is_discrete(result) and (is_stroboscopic or result.attrs["model_kind"] != "seasonal")


class Track(NamedTuple):
    cell: xr.Dataset
    look: dict[str, Any]  # its colour and its dashes
    dots: dict[str, Any]  # the marker of a sequence
    name: str


def phase_plot(
    result: xr.Dataset, canvas: Canvas, tracks: list[Track], names: list[str]
) -> list[Artist]:
    """Draw it, and return its keys for the legend."""
    flat = len(names) == 2
    axes: Any = canvas.panel() if flat else canvas.panel_3d()
    for letter, name in zip("xyz", names, strict=False):
        text = label(result, name)
        is_long = not flat and len(text) > _LONGEST_IN_3D
        axes.set(**{f"{letter}label": symbol(name) if is_long else text})
        if flat:
            axes.set(**{f"{letter}scale": scale_for(selection.quantity(result, name))})
    for track in tracks:
        path = np.array([selection.quantity(track.cell, name) for name in names])
        axes.plot(*path, **track.look | (_DOTS | track.dots if is_sequence(result) else _LINE))
        axes.plot(*path[:, :1], color=track.look["color"], **_START)
        if flat and not is_sequence(result):
            _arrow(axes, path, track.look["color"])
    keys: list[Artist] = [Line2D([], [], color=INK, label="start", **_START)]
    if not flat:
        axes.set_box_aspect(None, zoom=0.76)  # or the last label is cut off
        axes.locator_params(nbins=4)
        axes.tick_params(pad=1, labelsize="small")
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = 7  # the zoom has moved it onto the ticks
    elif "nullcline" in result and sorted(names) == sorted(result["variable"].to_numpy()):
        keys += _portrait(result, axes, names)
    return keys


def _arrow(axes: Axes, path: np.ndarray, colour: ColorType) -> None:
    """One, a third of the way along the curve as it is drawn."""
    drawn = axes.transScale.transform(path.T[np.isfinite(path).all(axis=0)])
    if len(drawn) > 1 and np.ptp(drawn, axis=0).all():
        along = np.linalg.norm(np.diff(drawn, axis=0) / np.ptp(drawn, axis=0), axis=1).cumsum()
        k = int(np.searchsorted(along, min(along[-1] / 3, 0.6)))
        ends = axes.transScale.inverted().transform([[0.51, 0.49], [0.5, 0.5]] @ drawn[k : k + 2])
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(ends[1]), tuple(ends[0]), arrowprops=style)


def _portrait(result: xr.Dataset, axes: Axes, names: list[str]) -> list[Line2D]:
    keys, vertices = [], result["nullcline"].sel(variable=names).to_numpy()
    for k, name in enumerate(result["variable"].to_numpy()):
        if (own := vertices[result["nullcline_of"].to_numpy() == k]).size:
            text = with_symbols(f"{name}' = 0")
            keys += axes.plot(
                *own.T, color="#6b6b6b", linewidth=1, label=text, zorder=1, **_NULLCLINES[k]
            )
    # An equilibrium far away must not shrink the trajectories.
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    rests = result["rest_state"].sel(variable=names).to_numpy()
    stable = result["rest_stable"].to_numpy()
    low, high = np.array(list(limits.values())).T
    visible = np.all((rests >= low) & (rests <= high), axis=1)
    for text, which, fill in (
        ("stable equilibrium", stable == 1, INK),
        ("unstable equilibrium", stable == 0, "white"),
        ("undecided equilibrium", np.isnan(stable), "#a6a6a6"),
    ):
        if np.any(which := which & visible):
            keys += axes.plot(*rests[which].T, "o", color=INK, mfc=fill, markersize=6, label=text)
    axes.set(**limits)
    return keys
