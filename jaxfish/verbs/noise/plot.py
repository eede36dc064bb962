"""Noise: bands and spectra for one cell, and stability and risk over a grid."""

import math
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES
from jaxfish.plots.heatmap import plain_map
from jaxfish.plots.panels import doubt_keys, stacked
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.scales import scale_for
from jaxfish.plots.selection import MARGIN, PROBABILITY
from jaxfish.plots.words import label

_OF_PATHS = {PROBABILITY: "collapse_probability", "time": "collapse_time"}
_MAX_PANELS = 11  # with that of the collapses, two columns of six
_BAND, _PATH = SERIES[0], SERIES[1]


def _check_shown(show: str | None, states: list[str], with_paths: bool, axes: int) -> None:
    if show is None or show in states:
        return
    if show not in (known := [MARGIN, *_OF_PATHS, "spectrum", *states]):
        raise JaxfishError(unknown("quantity", show, known))
    if show in _OF_PATHS and not with_paths:
        raise JaxfishError(f"the {show} of collapse needs paths")
    if (show == "spectrum" and axes) or (show == MARGIN and not axes):
        raise JaxfishError(f"the {show} is drawn for {'one cell' if axes else 'a grid'} only")


def _draw(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    states, axes = result["variable"].to_numpy().tolist(), selection.axes_of(result)
    with_paths = "collapse_probability" in result
    _check_shown(show, states, with_paths, len(axes))
    chosen = [show] if show and show in states else states[:_MAX_PANELS]
    if not axes and with_paths and show != "spectrum":
        _bands(result, canvas, chosen)
    elif not axes:
        _spectra(result, canvas, chosen)
    elif len(axes) == 1:
        usual = list(_OF_PATHS) if with_paths else [MARGIN, *states[:4]]
        _curves(result.sortby(axes[0]), canvas, [show] if show else usual)
    else:
        name = show or (PROBABILITY if with_paths else MARGIN)
        text = _quantity(result, name)[1]
        map_panels = plain_map(
            result, canvas, text, lambda cells: _quantity(cells, name)[0], show=name
        )
        for map_panel in map_panels if name not in _OF_PATHS else ():
            map_panel.outline(map_panel.data["mean_square_abscissa"].to_numpy() < 0)


def _quantity(result: xr.Dataset, name: str) -> tuple[xr.DataArray, str]:
    if name in result["variable"].to_numpy():
        variance = result["covariance"].sel(variable=name, covariable=name)
        return abs(variance) ** 0.5, f"standard deviation of {label(result, name)}"
    if name == MARGIN:
        return -result["mean_square_abscissa"], "mean-square stability margin"
    until = float(result["time"][-1])
    text = (
        f"probability of collapse by time {until:g}"
        if name == PROBABILITY
        else "mean time of collapse"
    )
    return result[_OF_PATHS[name]], text


def _curves(result: xr.Dataset, canvas: Canvas, names: list[str]) -> None:
    panels, x = stacked(result, canvas, len(names)), result[selection.axes_of(result)[0]]
    keys: list[Artist] = []
    for axes, name in zip(panels, names, strict=True):
        values, text = _quantity(result, name)
        axes.plot(
            x, values, color=_BAND, linewidth=1.4, marker="o" if len(x) < 30 else "", markersize=4
        )
        axes.set(ylabel=text, yscale=scale_for(values))
        if name == MARGIN:
            axes.axhline(0, color=INK, linewidth=0.5)
        elif (interval := f"{values.name}_interval") in result:
            low, high = result[interval].to_numpy().T
            keys = [
                axes.fill_between(
                    x, low, high, color=_BAND, alpha=0.25, linewidth=0, label="95% confidence"
                )
            ]
    canvas.keys += keys + doubt_keys(result, panels)


def _bands(result: xr.Dataset, canvas: Canvas, names: list[str]) -> None:
    count, time = len(names) + 1, result["time"]
    columns = math.ceil(count / 6)
    rows = math.ceil(count / columns)
    canvas.size = (3.6 + 3.2 * columns, 2.2 + 1.2 * rows)
    panels = [canvas.panel(rows, columns, k + 1) for k in range(count)]
    for k, axes in enumerate(panels):
        axes.set(xlabel="time" if k + columns >= count else "", xmargin=0)
        axes.tick_params(labelbottom=k + columns >= count)
    for axes, name in zip(panels, names, strict=False):
        least, low, median, high, most = result["quantiles"].sel(variable=name).to_numpy().T
        for band in ((least, most), (low, high)):
            axes.fill_between(time, *band, color=_BAND, alpha=0.25, linewidth=0)
        if "paths" in result:
            axes.plot(time, result["paths"].sel(variable=name)[:, :2], color=_PATH, linewidth=0.6)
        axes.plot(time, median, color=_BAND, linewidth=1.6)
        axes.set_ylabel(label(result, name))
    panels[-1].plot(time, result["collapsed"], color=INK, linewidth=2, clip_on=False)
    panels[-1].set(
        ylabel="share of paths collapsed",
        ylim=(0, max(1.05 * float(result["collapsed"].fillna(0).max()), 0.01)),
    )
    canvas.figure.align_ylabels(panels)
    keys = [
        Line2D([], [], color=_BAND, linewidth=1.6, label="median"),
        Patch(color=_BAND, alpha=0.44, linewidth=0, label="50% of paths"),
        Patch(color=_BAND, alpha=0.25, linewidth=0, label="90% of paths"),
        Line2D([], [], color=_PATH, linewidth=0.6, label="single paths"),
    ]
    canvas.keys += keys[: 4 if "paths" in result else 3] + doubt_keys(result, panels)


def _spectra(result: xr.Dataset, canvas: Canvas, names: list[str]) -> None:
    if "spectrum" not in result:
        raise JaxfishError("the result holds no spectrum; give frequencies to keep one")
    canvas.size = (6.4, 4.6)
    axes, keys = canvas.panel(), list[Any]()
    for k, name in enumerate(names):
        if (power := result["spectrum"].sel(variable=name)).max() > 0:
            look = canvas.style.line(k) | {"label": label(result, name)}
            keys += axes.loglog(result["frequency"], power, **look)
    axes.set(xlabel="angular frequency", ylabel="power spectral density", xmargin=0)
    if not keys:
        why = (
            "fluctuations die out"
            if result["mean_square_stable"] == 1
            else "not stable in mean square"
        )
        axes.text(0.5, 0.5, f"no spectrum: {why}", transform=axes.transAxes, ha="center")
    canvas.keys += keys + doubt_keys(result, [axes])


def _prepare(show: str, model: Model, given: Arguments) -> Arguments:
    axes = sum(len(axis) > 1 for axis in given["grid"].values())
    _check_shown(show, list(model.states), "paths" in given, axes)
    return {}


_NEEDED = "state covariance mean_square_abscissa status"
PICTURE = Picture(_draw, needs(_NEEDED, "variable covariable"), _prepare)
