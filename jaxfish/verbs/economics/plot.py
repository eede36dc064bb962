"""Yield and rent along a control with the reference points, and those points over a grid."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxfish.errors import JaxfishError, unknown
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.diagram import draw_branch, stroke_keys
from jaxfish.plots.heatmap import plain_map
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.style import (
    INK,
    SERIES,
    add_legend,
    axis_label,
    is_geometric,
    label,
    literal,
    open_axes,
)
from jaxfish.results.labels import labels

_TITLES = {"bionomic": "bionomic", "msy": "MSY", "mey": "MEY", "golden_rule": "golden rule"}
# Hollow and of falling size, since the points often nearly coincide.
_MARKS = (("s", 8), ("^", 10), ("o", 9), ("x", 6))
_COLOURS = (SERIES[3], SERIES[2], SERIES[0], SERIES[1])
_FISHED, _STABLE = "#f2f2f2", "#dcebf5"


def _check_point(show: str | None) -> None:
    if show is not None and show not in _TITLES:
        raise JaxfishError(unknown("reference point", show, _TITLES))


def _draw(result: xr.Dataset, figure: Figure, show: str | None = None) -> None:
    _check_point(show)
    ((control, ends),) = json.loads(result.attrs["options"])["control"].items()
    axes = selection.axes_of(result)
    if len(axes) > 1:
        point = show or "golden_rule"
        plain_map(
            result,
            figure,
            f"{_TITLES[point]}: {label(result, control)}",
            lambda cells: cells["control"].sel(point=point),
            lambda cells: cells["stable"].sel(point=point) == 0,
        )
    elif axes:
        _along_an_axis(result.sortby(axes[0]), figure, control, show)
    elif "curve_control" in result:
        _curves(result, figure, control, ends)
    else:
        raise JaxfishError("a grid keeps no curves; to draw one cell, run economics for it alone")


def _curves(result: xr.Dataset, figure: Figure, control: str, ends: list[float]) -> None:
    figure.set_size_inches(6.4, 6.2)
    x, line = result["curve_control"].to_numpy(), result["curve_line"].to_numpy()
    findings, stable = labels(result["finding"]).to_numpy(), result["curve_stable"].to_numpy()
    stable = np.where(np.isnan(stable) & _is_end(line), _inner(stable, line), stable)
    used: set[str] = set()
    for k, (name, point) in enumerate((("harvest", 1), ("rent", 2))):
        axes, y = open_axes(figure, 2, 1, k + 1), result[f"curve_{name}"].to_numpy()
        axes.set(ylabel=f"steady {name}", xlabel=label(result, control) * k, xlim=ends)
        axes.axhline(0, color="#b3b3b3", linewidth=0.7, zorder=1)
        for low, high in result["stable_range"].dropna("interval").to_numpy():
            axes.axvspan(low, high, color=_STABLE, linewidth=0, zorder=0)
        if findings[point] == "unbounded":
            _frame_below_the_pole(axes, y[~_is_end(line)], name)
        for number in np.unique(line):
            used |= draw_branch(
                axes, x[line == number], y[line == number], stable[line == number], INK
            )
        keys = [_mark(axes, result.isel(point=j), name, j, control, findings[j]) for j in range(4)]
    if "rent_band" in result:
        tried, (low, _, high) = result["expected_control"], result["rent_band"].to_numpy().T
        look: dict[str, Any] = {
            "color": SERIES[4],
            "alpha": 0.3,
            "linewidth": 0,
            "label": "95% of the draws",
        }
        keys.append(axes.fill_between(tried, low, high, **look))
        best = float(result["best_expected_control"])
        text = literal(f"best expected rent: {control} = {best:.4g}")
        keys.append(axes.axvline(best, color=SERIES[4], linewidth=1.2, label=text))
    if not result["stable_range"].isnull().all():
        keys.append(Patch(color=_STABLE, label="fished and stable"))
    if (status := labels(result["status"]).item()) != "ok":
        figure.suptitle(f"{figure.get_suptitle()} (status: {status})", fontsize=11)
    add_legend(figure, keys + stroke_keys(used))


def _is_end(line: np.ndarray) -> np.ndarray:
    return (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)


def _inner(values: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The neighbour's value: a branch ends at a zero eigenvalue, which says nothing of it."""
    return np.where(np.diff(line, prepend=-1) != 0, np.roll(values, -1), np.roll(values, 1))


def _frame_below_the_pole(axes: Axes, values: np.ndarray, name: str) -> None:
    low, high = min(values.min(initial=0), 0), 1.5 * np.quantile([0, *values], 0.97)
    if high > low:
        axes.set_ylim(low - 0.05 * (high - low), high)
    axes.set_title(f"the {name} grows without bound", loc="right", fontsize=9)


def _mark(axes: Axes, point: xr.Dataset, name: str, k: int, control: str, finding: str) -> Artist:
    value, (marker, size) = float(point["control"]), _MARKS[k]
    text = f"{control} = {value:.6g}" if np.isfinite(value) else finding
    if finding.endswith(" bound"):
        text += " (bound)"
    if point["stable"] == 0:
        text += " (unstable)"
    look: dict[str, Any] = {"markersize": size, "mfc": "none", "mew": 1.6, "color": _COLOURS[k]}
    text = literal(f"{_TITLES[point['point'].item()]}: {text}")
    return axes.plot(
        value,
        float(point[name]),
        marker,
        label=text,
        zorder=5,
        clip_on=False,
        in_layout=False,
        **look,
    )[0]


def _along_an_axis(result: xr.Dataset, figure: Figure, control: str, show: str | None) -> None:
    figure.set_size_inches(6.4, 5.2)
    (name,), axes = selection.axes_of(result), open_axes(figure, 1, 1, 1)
    x, keys = result[name].to_numpy(), list[Any]()
    axes.set(xlabel=axis_label(result, name), ylabel=label(result, control), xmargin=0)
    axes.set_xscale("log" if is_geometric(x) else "linear")
    used: set[str] = set()
    for colour, (point, title) in zip(_COLOURS, _TITLES.items(), strict=True):
        if show in (None, point):
            y, stable = (result[key].sel(point=point).to_numpy() for key in ("control", "stable"))
            used |= draw_branch(axes, x, y, stable, colour)
            text = f"{title}: none" if np.isnan(y).all() else title
            keys.append(Line2D([], [], color=colour, linewidth=5, label=text))
    if show is None:
        for key, colour, text in (
            ("fished", _FISHED, "fished"),
            ("stable", _STABLE, "fished and stable"),
        ):
            for low, high in result[f"{key}_range"].transpose("interval", "end", name).to_numpy():
                axes.fill_between(x, low, high, color=colour, linewidth=0, zorder=0)
            keys.append(Patch(color=colour, label=text))
    selection.mark_on_axis(axes, x[result["status"].to_numpy() != 0])
    add_legend(figure, keys + stroke_keys(used) + selection.doubt_key(result))


def _prepare(show: str, *_: object) -> Arguments:
    _check_point(show)
    return {}


_NEEDED = "control harvest rent stable finding status stable_range"
PICTURE = Picture(_draw, needs(_NEEDED, "point interval end"), _prepare)
