"""Trajectories: time series and phase plots for a few cells, and final values for many."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.lines import Line2D

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import DOUBT, INK, SERIES
from jaxfish.plots.heatmap import plain_map
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.scales import is_geometric, scale_for
from jaxfish.plots.styles import Style
from jaxfish.plots.words import axis_label, label, settings
from jaxfish.verbs.simulate.phase_plot import Track, is_sequence, phase_plot

_MAX_TRACKS = 100  # more would merge into one band, so only final values are drawn
_VIEWS = ("series", "phase")
_MOST_JOINED = 150  # points of a sequence


def _shown_names(show: str | None, states: list[str], outputs: list[str]) -> list[str]:
    """The states and outputs that `show` lists, which is none for a view."""
    known = [*states, *outputs]
    if show is None or show in set(_VIEWS) - set(known):
        if show == "phase" and len(states) < 2:
            raise JaxfishError("a phase plot needs two states")
        return []
    names = [name.strip() for name in show.split(",")]
    for name in set(names) - set(known):
        raise JaxfishError(unknown("quantity", name, [*known, *_VIEWS]))
    if len(names) > 3:
        raise JaxfishError(f"a phase plot has two or three quantities, not {len(names)}")
    return names


def draw_trajectories(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    states = result["variable"].to_numpy().tolist()
    outputs = result["output"].to_numpy().tolist() if "outputs" in result else []
    names = _shown_names(show, states, outputs)
    series = names or states[: selection.MAX_PANELS]
    if result["status"].size > _MAX_TRACKS or (result.sizes["time"] < 3 and result["status"].dims):
        if len(names) > 1 or (show == "phase" and not names):
            raise JaxfishError(f"a phase plot takes at most {_MAX_TRACKS} cells, with many times")
        _final_values(result.isel(time=-1), canvas, series)
        return

    tracks = list(_tracks(result, canvas.style))
    if len(names) > 1 or (show == "phase" and not names):
        canvas.size = (6.4, 5.8)
        keys = phase_plot(result, canvas, tracks, names or states[:3])
    elif show is None and len(states) > 1:
        canvas.size = (13.5 if len(series) > 6 else 10.5, 5.4)
        left, right = canvas.split(1, 2)
        _time_series(result, left, tracks, series)
        keys = phase_plot(result, right, tracks, states[:3])
    else:
        canvas.size = (6.4, 2.6 + 1.1 * min(len(series), 6))
        keys = []
        _time_series(result, canvas, tracks, series)
    named = [
        Line2D([], [], label=track.name, **track.look | (track.dots if is_sequence(result) else {}))
        for track in tracks
        if track.name
    ]
    named = named if len(named) <= len(SERIES) else [named[0], named[-1]]
    canvas.keys += named + keys + selection.doubt_key(result)


def _tracks(result: xr.Dataset, style: Style) -> Iterator[Track]:
    axes, count = selection.axes_of(result), result["status"].size
    for k, index in enumerate(np.ndindex(result["status"].shape)):
        cell = result.isel(dict(zip(axes, index, strict=True)))
        if count <= len(SERIES):
            look, marker = style.line(k), style.markers(k).get("marker", "o")
        else:
            look, marker = {"color": colormaps["viridis"](0.9 * k / (count - 1))}, "o"
        yield Track(cell, look, {"marker": marker}, settings({name: cell[name] for name in axes}))


def _time_series(result: xr.Dataset, canvas: Canvas, tracks: list[Track], names: list[str]) -> None:
    columns, time = math.ceil(len(names) / 6), result["time"].to_numpy()
    look: dict[str, Any] = {"linewidth": 1.4, "marker": "o" if len(time) < 3 else ""}
    if is_sequence(result):  # lines would fill the panel between many points
        look = {"linewidth": 0.7 * (len(time) < _MOST_JOINED), "markersize": 3, "mew": 0}
    for k, name in enumerate(names):
        axes = canvas.panel(math.ceil(len(names) / columns), columns, k + 1)
        lowest = k + columns >= len(names)
        axes.set(
            xlabel="time" if lowest else "",
            xmargin=0,
            xscale="log" if is_geometric(time) else "linear",
        )
        axes.set(ylabel=label(result, name), yscale=scale_for(selection.quantity(result, name)))
        axes.tick_params(labelbottom=lowest)
        axes.update_datalim([(time[0], 1), (time[-1], 1)], updatey=False)
        for track in tracks:
            values = selection.quantity(track.cell, name).to_numpy()
            axes.plot(
                time, values, **track.look | look | (track.dots if is_sequence(result) else {})
            )
            if track.cell["status"] != 0:
                last = np.flatnonzero(~np.isnan(values))[-1:]
                axes.plot(time[last], values[last], clip_on=False, **DOUBT)


def _final_values(result: xr.Dataset, canvas: Canvas, names: list[str]) -> None:
    when, (axis, *others) = f"at time {float(result['time']):g}", selection.axes_of(result)
    if others:
        text = f"{label(result, names[0])}, {when}"
        plain_map(result, canvas, text, lambda cells: selection.quantity(cells, names[0]))
        return
    result, columns = result.sortby(axis), math.ceil(len(names) / 6)
    x, rows = result[axis].to_numpy(), math.ceil(len(names) / columns)
    canvas.size = (3.4 + 3 * columns, 2.6 + 1.1 * rows)
    canvas.remarks.append(when)
    for k, name in enumerate(names):
        axes, values = canvas.panel(rows, columns, k + 1), selection.quantity(result, name)
        axes.set(xlabel=axis_label(result, axis) if k + columns >= len(names) else "", xmargin=0)
        axes.set(ylabel=label(result, name), xscale="log" if is_geometric(x) else "linear")
        axes.plot(
            x, values, color=SERIES[0], linewidth=1.4, marker="o" if len(x) < 30 else "", mec=INK
        )
        selection.mark_on_axis(axes, x[result["status"].to_numpy() != 0])
    canvas.keys += selection.doubt_key(result)


def _prepare(show: str, model: Model, _: Arguments) -> Arguments:
    names = _shown_names(show, list(model.states), list(model.outputs))
    return {} if set(names).isdisjoint(model.outputs) else {"outputs": True}


PICTURE = Picture(draw_trajectories, needs("state status", "time variable"), _prepare)
