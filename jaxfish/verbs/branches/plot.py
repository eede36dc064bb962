"""Bifurcation diagrams: solid where stable, dashed where not, with cycles as their envelopes."""

import json
import math
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import DOUBT, INK, SERIES
from jaxfish.plots.diagram import STROKES, stroke_keys
from jaxfish.plots.marks import mark_points, name_end
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.words import axis_label, label
from jaxfish.results.labels import labels, tally

# More would be too small to read. For more diagrams, only their points are drawn.
_MAX_PANELS, _MAX_DIAGRAMS = 6, 6
_CYCLES, _CYCLES_IN_GREY = SERIES[0], "#4aa0d5"  # which is light enough to tell from black
_LIMITS = ("HOM", "HET", "SNIC")
_OF_CYCLES = ("LPC", "PD", "NS", "BPC", *_LIMITS)
_TOLD = ("bound", "infinite period", "canard explosion", "stalled")  # ends that no point explains
_OUTLYING = 8  # a branch that escapes is cut off at this many times the others' spread


def _check_shown(show: str | None, states: list[str], has_cycles: bool) -> None:
    known = [*states, "period"] if has_cycles else states
    if show not in (None, *known):
        raise JaxfishError(unknown("quantity", show, known))


def _draw(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    states, others = result["variable"].to_numpy().tolist(), selection.axes_of(result)
    _check_shown(show, states, "cycle_value" in result)
    ((name, ends),) = json.loads(result.attrs["options"])["along"].items()
    if result["status"].size > _MAX_DIAGRAMS and show is None:
        keys = _points_over_cells(result, canvas, name)
    else:
        cells = list(selection.panels(result, others))
        names = [show] if show else states[: 1 if others else _MAX_PANELS]
        panels = [(title, cell, quantity) for title, cell in cells for quantity in names]
        keys = _panels(canvas, panels, name, ends)
    doubt_key = selection.doubt_key(result)
    if others:
        keys += doubt_key
    elif doubt_key:
        canvas.remarks.append(selection.status_remark(result))
    canvas.keys += keys


def _panels(
    canvas: Canvas, panels: list[tuple[str, xr.Dataset, str]], name: str, ends: list[float]
) -> list[Artist]:
    columns = math.ceil(len(panels) / 3)
    rows, used, keys = math.ceil(len(panels) / columns), set[str](), {}
    colour = _CYCLES_IN_GREY if canvas.style.for_print else _CYCLES
    canvas.size = (2.8 + 3.6 * columns, 1.4 + rows * (3.4 if rows == 1 else 2.4))
    for k, (title, cell, quantity) in enumerate(panels):
        axes = canvas.panel(rows, columns, k + 1)
        axes.set(
            xlim=ends,
            xlabel=label(cell, name) if k + columns >= len(panels) else "",
            ylabel=label(cell, quantity),
        )
        if title:
            axes.set_title(
                f"{title} ({selection.status_remark(cell)})" if cell["status"] else title
            )
        is_state = quantity in cell["variable"].to_numpy()
        if is_state:
            y = cell["state"].sel(variable=quantity).to_numpy()
            used |= _stroke(
                axes,
                cell["value"].to_numpy(),
                y,
                cell["stable"].to_numpy(),
                cell["branch"].to_numpy(),
                INK,
            )
        if cell.sizes.get("cycle"):
            used |= _draw_cycles(axes, cell, quantity if is_state else None, colour)
            text = (
                "cycles: least and greatest" if is_state and "turn" not in cell.dims else "cycles"
            )
            keys[text] = Line2D([], [], color=colour, linewidth=5, label=text)
        if is_state:
            _cut_off_escapes(axes, cell, quantity)
        keys |= {
            str(key.get_label()): key for key in _mark(axes, cell, quantity if is_state else None)
        }
    return [*stroke_keys(used), *keys.values()]


def _stroke(
    axes: Axes, x: np.ndarray, y: np.ndarray, stable: np.ndarray, line: np.ndarray, colour: str
) -> set[str]:
    used = set()
    for name, edges in zip(STROKES, selection.by_stability(stable, line), strict=True):
        for start, stop in edges:
            axes.plot(x[start : stop + 1], y[start : stop + 1], color=colour, **STROKES[name])
            used |= {name} if stop - start > 2 or name in list(STROKES)[:2] else set()
    return used


def _draw_cycles(axes: Axes, cell: xr.Dataset, state: str | None, colour: str) -> set[str]:
    x, stable, family = (cell[f"cycle_{name}"].to_numpy() for name in ("value", "stable", "family"))
    series = (
        [cell[f"cycle_{end}"].sel(variable=state) for end in ("min", "max")]
        if state
        else [cell["cycle_period"]]
    )
    tips = {"family_start": 0, "family_end": -1}
    located = cell["point_branch"][np.isin(labels(cell["type"]), _LIMITS)].to_numpy()
    for name in filter(cell.__contains__, tips):
        for number, end in enumerate(labels(cell[name]).to_numpy()):
            if end in _TOLD and not (end == "infinite period" and number in located):
                tip = np.flatnonzero(family == number)[tips[name]]
                name_end(axes, end, (x[tip], float(series[-1][tip])), _CYCLES)
    if state and "cycle_points" in cell:
        # Ranked, since a family may come back to its start at another turn of the orbit.
        points = cell["cycle_points"].sel(variable=state)
        series = list(points.copy(data=np.sort(points.to_numpy(), axis=1)).transpose("turn", ...))
    return set().union(*(_stroke(axes, x, y.to_numpy(), stable, family, colour) for y in series))


def _cut_off_escapes(axes: Axes, cell: xr.Dataset, state: str) -> None:
    y, x = (
        array[cell["branch"].to_numpy() >= 0]
        for array in (cell["state"].sel(variable=state).to_numpy(), cell["value"].to_numpy())
    )
    # The many samples of a branch that runs off to infinity cover little of the parameter.
    weights = np.minimum(abs(np.diff(x, prepend=x[:1])), np.ptp(x) / 30) * (y != 0) if x.size else x
    if weights.any():
        low, high = np.quantile(y, [0.01, 0.99], weights=weights, method="inverted_cdf")
        reach = max(high - low, abs(high))
        bottom, top = axes.get_ylim()
        if max(top - high, low - bottom) > _OUTLYING * reach:
            axes.set_ylim(
                max(y.min() - reach / 10, low - reach), min(y.max() + reach / 10, high + reach)
            )


def point_heights(cell: xr.Dataset, state: str | None) -> np.ndarray:
    """Of a state, or else of the period. A point of cycles is put on their upper envelope."""
    y = (cell["point_state"].sel(variable=state) if state else cell["period"]).to_numpy().copy()
    if "orbit_length" in cell:
        on_cycles = cell["orbit_length"].to_numpy() > 1
    else:
        on_cycles = np.isin(labels(cell["type"]), _OF_CYCLES)
    for k in np.flatnonzero(on_cycles):
        own = cell.isel(cycle=(cell["cycle_family"] == cell["point_branch"][k]).to_numpy())
        heights = own["cycle_max"].sel(variable=state) if state else own["cycle_period"]
        y[k] = heights[abs(own["cycle_value"] - cell["point_value"][k]).to_numpy().argmin()]
    return y


def _mark(axes: Axes, cell: xr.Dataset, state: str | None) -> list[Line2D]:
    types, x = labels(cell["type"]).to_numpy(), cell["point_value"].to_numpy()
    y = point_heights(cell, state)
    shown = ~np.isnan(y)
    return mark_points(
        axes, x[shown], y[shown], types[shown].tolist(), cell["refined"].to_numpy()[shown] == 1
    )


def _points_over_cells(result: xr.Dataset, canvas: Canvas, name: str) -> list[Artist]:
    """Where the points lie, against the first axis."""
    axis, *others = selection.axes_of(result)
    panels = list(selection.panels(result, others))
    kinds = [x for x in tally(result["type"]) if x != "none"]
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    looks = list(zip(kinds, SERIES, cycle("os^Dv<>p"), strict=False))
    canvas.size = (6.4, 5.2) if not others else (2.7 * columns + 1, 2.4 * rows + 1.3)
    for k, (title, cells) in enumerate(panels):
        axes, x = canvas.panel(rows, columns, k + 1), cells["point_value"].to_numpy()
        axes.set(xlabel=label(result, name), title=title or axes.get_title())
        axes.set_ylabel(axis_label(result, axis) if k % columns == 0 else "")
        y = cells[axis].broadcast_like(cells["type"]).to_numpy()
        types = labels(cells["type"]).to_numpy()
        for kind, colour, marker in looks:
            axes.plot(
                x[types == kind], y[types == kind], marker, color=colour, markersize=3.5, mew=0
            )
        unsure = cells[axis].to_numpy()[cells["status"].to_numpy() != 0]
        axes.plot(
            0 * unsure,
            unsure,
            transform=axes.get_yaxis_transform(),
            clip_on=False,
            in_layout=False,
            **DOUBT,
        )
    return [Line2D([], [], linestyle="", marker=m, color=c, label=kind) for kind, c, m in looks]


def _prepare(show: str, model: Model, given: Arguments) -> Arguments:
    _check_shown(show, list(model.states), "cycles" in given)
    return {}


_NEEDED = "branch value state stable type point_value point_state status"
PICTURE = Picture(_draw, needs(_NEEDED, "sample point variable"), _prepare)
