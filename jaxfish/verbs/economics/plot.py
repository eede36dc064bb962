"""Yield and rent along a control with the reference points, and those points over a grid."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES
from jaxfish.plots.diagram import draw_branch, series_key, stroke_keys
from jaxfish.plots.heatmap import plain_map
from jaxfish.plots.marks import POINT, mark_points
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.scales import is_geometric
from jaxfish.plots.words import axis_label, label, literal, settings
from jaxfish.results.labels import labels

_TITLES = {"bionomic": "bionomic", "msy": "MSY", "mey": "MEY", "golden_rule": "golden rule"}
_CURVES = {"harvest": "msy", "rent": "mey"}  # with the point at the top of each
_COLOURS = (SERIES[3], SERIES[2], SERIES[0], SERIES[1])
_HEADROOM = 0.18  # of a panel's range, for the labels of the points at the top
_FISHED, _STABLE, _DRAWS = "#f5f5f5", "#d3e5f2", SERIES[4]


def _check_point(show: str | None) -> None:
    if show is not None and show not in (known := [*_TITLES, *_CURVES]):
        raise JaxfishError(unknown("reference point", show, known))


def _check_for_a_grid(show: str | None) -> None:
    if show in _CURVES:
        raise JaxfishError(f"the {show} is drawn for one cell only")


def _draw(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    _check_point(show)
    ((control, ends),) = json.loads(result.attrs["options"])["control"].items()
    axes = selection.axes_of(result)
    if axes:
        _check_for_a_grid(show)
    if len(axes) > 1:
        point = show or "golden_rule"
        plain_map(
            result,
            canvas,
            f"{_TITLES[point]}: {label(result, control)}",
            lambda cells: cells["control"].sel(point=point),
            lambda cells: cells["stable"].sel(point=point) == 0,
        )
    elif axes:
        _along_an_axis(result.sortby(axes[0]), canvas, control, show)
    elif "curve_control" in result:
        _curves(result, canvas, control, ends, [show] if show in _CURVES else [*_CURVES])
    else:
        raise JaxfishError("a grid keeps no curves; to draw one cell, run economics for it alone")


def _curves(
    result: xr.Dataset, canvas: Canvas, control: str, ends: list[float], names: list[str]
) -> None:
    canvas.size = (6.4, 2.8 + 1.7 * len(names))
    x, line = result["curve_control"].to_numpy(), result["curve_line"].to_numpy()
    findings, stable = labels(result["finding"]), result["curve_stable"].to_numpy()
    stable = np.where(np.isnan(stable) & _is_end(line), _inner(stable, line), stable)
    keys, used = [_key(result.sel(point=point), control) for point in _TITLES], set[str]()
    for k, name in enumerate(names, 1):
        axes, y = canvas.panel(len(names), 1, k), result[f"curve_{name}"].to_numpy()
        axes.set(ylabel=f"steady {name}", xlim=ends)
        axes.axhline(0, color="#b3b3b3", linewidth=0.7, zorder=1)
        for low, high in result["stable_range"].dropna("interval").to_numpy():
            axes.axvspan(low, high, color=_STABLE, linewidth=0, zorder=0)
        if findings.sel(point=_CURVES[name]) == "unbounded":
            _frame_below_the_pole(axes, y[~_is_end(line)], name)
        for number in np.unique(line):
            used |= draw_branch(
                axes, x[line == number], y[line == number], stable[line == number], color=INK
            )
        if name == "rent" and "rent_band" in result:
            keys += _rent_of_draws(axes, result, control)
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + _HEADROOM * (top - bottom))
        found = result[["control", name]].dropna("point")
        titles = [_TITLES[point] for point in found["point"].to_numpy()]
        mark_points(axes, found["control"].to_numpy(), found[name].to_numpy(), titles)
    axes.set_xlabel(label(result, control))
    if not result["stable_range"].isnull().all():
        keys.append(Patch(color=_STABLE, label="fished and stable"))
    if result["status"]:
        canvas.remarks.append(selection.status_remark(result))
    canvas.keys += keys + stroke_keys(used)


def _rent_of_draws(axes: Axes, result: xr.Dataset, control: str) -> list[Artist]:
    tried, (low, _, high) = result["expected_control"], result["rent_band"].to_numpy().T
    best = float(result["best_expected_control"])
    text = f"best expected rent: {settings({control: best})}"
    return [
        axes.fill_between(
            tried, low, high, color=_DRAWS, alpha=0.3, lw=0, label="95% of the draws"
        ),
        axes.axvline(best, color=_DRAWS, linewidth=1.2, label=text),
    ]


def _is_end(line: np.ndarray) -> np.ndarray:
    return (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)


def _inner(values: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The neighbour's value: a branch ends at a zero eigenvalue, which says nothing of it."""
    return np.where(np.diff(line, prepend=-1) != 0, np.roll(values, -1), np.roll(values, 1))


def _frame_below_the_pole(axes: Axes, values: np.ndarray, name: str) -> None:
    low, high = min(values.min(initial=0), 0), 1.5 * np.quantile([0, *values], 0.97)
    if high > low:
        axes.set_ylim(low - 0.05 * (high - low), high)
    axes.set_title(f"the {name} grows without bound", loc="right", fontsize="small")


def _key(point: xr.Dataset, control: str) -> Artist:
    value, finding = float(point["control"]), literal(labels(point["finding"]).item())
    text = settings({control: value}, 5) if np.isfinite(value) else finding
    if finding.endswith(" bound"):
        text += " (bound)"
    if point["stable"] == 0:
        text += " (unstable)"
    look = POINT if np.isfinite(value) else {"linestyle": ""}
    return Line2D([], [], label=f"{_TITLES[point['point'].item()]}: {text}", **look)


def _along_an_axis(result: xr.Dataset, canvas: Canvas, control: str, show: str | None) -> None:
    (name,), axes = selection.axes_of(result), canvas.panel()
    x, keys = result[name].to_numpy(), list[Any]()
    axes.set(xlabel=axis_label(result, name), ylabel=label(result, control), xmargin=0)
    axes.set_xscale("log" if is_geometric(x) else "linear")
    used: set[str] = set()
    for k, (point, title) in enumerate(_TITLES.items()):
        if show in (None, point):
            y, stable = (result[key].sel(point=point).to_numpy() for key in ("control", "stable"))
            look = {"color": _COLOURS[k]} | canvas.style.markers(k)
            used |= draw_branch(axes, x, y, stable, **look)
            text = f"{title}: none" if np.isnan(y).all() else title
            keys.append(series_key(text, look))
    if show is None:
        for key, colour, text in (
            ("fished", _FISHED, "fished"),
            ("stable", _STABLE, "fished and stable"),
        ):
            for low, high in result[f"{key}_range"].transpose("interval", "end", name).to_numpy():
                axes.fill_between(x, low, high, color=colour, linewidth=0, zorder=0)
            keys.append(Patch(color=colour, label=text))
    selection.mark_on_axis(axes, x[result["status"].to_numpy() != 0])
    canvas.keys += keys + stroke_keys(used) + selection.doubt_key(result)


def _prepare(show: str, _: Model, given: Arguments) -> Arguments:
    _check_point(show)
    if any(np.size(x) > 1 for x in (*given.get("grid", {}).values(), given.get("discount", 0))):
        _check_for_a_grid(show)
    return {}


_NEEDED = "control harvest rent stable finding status stable_range"
PICTURE = Picture(_draw, needs(_NEEDED, "point interval end"), _prepare)
