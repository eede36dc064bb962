"""The picture of one cell: the control and the states over time, and the feedback rule."""

import json
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES, Look
from jaxfish.plots.words import label, symbol
from jaxfish.results.labels import labels

_ARCS = {
    "lower bound": "#dcebf5",
    "upper bound": "#fbe5d0",
    "interior": "#f2f2f2",
    "singular": "#dcf0e3",
    "chattering": "#ecd9ea",
}
_MOST_STATES = 5  # with a panel each; more share one, as shares of their greatest values
_PATH, _THRESHOLD = SERIES[0], SERIES[1]


def path_and_rule(result: xr.Dataset, canvas: Canvas, control: str) -> None:
    has_path, has_rule = "time" in result.dims, "node" in result.dims
    columns, rows = has_path + has_rule, 1 + min(result.sizes["variable"], _MOST_STATES)
    canvas.size = (6.4 if columns == 1 else 9.6, 2.4 + 1.2 * rows)
    parts = canvas.split(1, columns)
    keys = _path(result, parts[0], control) if has_path else []
    if has_rule and result.sizes["variable"] == 1:
        keys += _rule_on_a_line(result, parts[-1], control)
    elif has_rule:
        keys += _rule_on_a_plane(result, parts[-1].panel(boxed=True), control)
    canvas.keys += list({key.get_label(): key for key in keys}.values())


def _path(result: xr.Dataset, canvas: Canvas, control: str) -> list[Artist]:
    time, names = result["time"].to_numpy(), result["variable"].to_numpy().tolist()
    is_crowded = len(names) > _MOST_STATES
    rows = 2 if is_crowded else 1 + len(names)
    stack = [canvas.panel(rows, 1, k + 1) for k in range(rows)]
    keys: list[Artist] = []
    keys += stack[0].step(time, result["path_control"], where="post", color=_PATH, label="optimal")
    if np.isfinite(constant := float(result["constant_control"])):
        keys.append(stack[0].axhline(constant, color=INK, ls="--", lw=1, label="best constant"))
    stack[0].set_ylabel(control)
    for k, name in enumerate(names):
        path = result["path_state"].sel(variable=name).to_numpy()
        if is_crowded:
            look = canvas.style.line(k)
            keys += stack[1].plot(time, path / (abs(path).max() or 1), label=symbol(name), **look)
            stack[1].set_ylabel("share of the greatest value")
            continue
        stack[k + 1].plot(time, path, color=_PATH)
        stack[k + 1].set_ylabel(label(result, name))
        if np.isfinite(steady := float(result["steady_state"].sel(variable=name))):
            keys.append(stack[k + 1].axhline(steady, color=INK, ls=":", lw=1, label="steady state"))
    edges = [*result["arc_start"].to_numpy(), time[-1]]
    codes, kinds = result["arc_kind"].to_numpy().tolist(), labels(result["arc_kind"]).to_numpy()
    looks = {code: Look(kind, _ARCS[kind]) for code, kind in zip(codes, kinds, strict=True)}
    looks = canvas.style.fills(looks, pale=True)
    keys += [look.key() for look in looks.values()]
    for axes, (k, code) in product(stack, enumerate(codes)):
        fill: dict[str, Any] = {"facecolor": looks[code].colour, "hatch": looks[code].hatch}
        axes.axvspan(edges[k], edges[k + 1], linewidth=0, zorder=0, **fill)
    for axes in stack:
        axes.set_xlim(0, time[-1])
        axes.tick_params(labelbottom=axes is stack[-1])
    stack[-1].set_xlabel("time")
    canvas.figure.align_ylabels(stack)
    return keys


def _window(result: xr.Dataset, k: int) -> np.ndarray:
    """The nodes of a state that lie around the path and the steady states."""
    nodes = result["feedback_state"][k].to_numpy()
    states = json.loads(result.attrs["definition"])["states"]
    points = [result[name][:, k] for name in ("path_state", "rival_state") if name in result]
    seen = np.concatenate([[states[result["variable"][k].item()]["initial"]], *points])
    low, high = seen.min(), seen.max()
    reach = 0.5 * max(high - low, abs(high))
    return (nodes >= (0 if low >= 0 and nodes[0] > 0 else low - reach)) & (nodes <= high + reach)


def _rule_on_a_line(result: xr.Dataset, canvas: Canvas, control: str) -> list[Artist]:
    shown = result.isel(node=_window(result, 0))
    x, name = shown["feedback_state"][0].to_numpy(), result["variable"].item()
    keep = x > 0.005 * x[-1] if x[0] > 0 else np.isfinite(x)  # a value may fall without limit
    stack = [canvas.panel(2, 1, k + 1) for k in range(2)]
    keys: list[Artist] = []
    for axes, key, title in zip(stack, ("control", "value"), (control, "value"), strict=True):
        axes.plot(x[keep], shown[f"feedback_{key}"][keep], color=_PATH)
        axes.set(ylabel=title, xlim=(min(x[0], 0), x[-1]))
        for stock in result["threshold"][:, 0].to_numpy() if "threshold" in result else ():
            keys.append(axes.axvline(stock, color=_THRESHOLD, ls="-.", lw=1.2, label="threshold"))
    if "feedback_end" in result:
        ends = result.isel(
            rival=np.unique(shown["feedback_end"][keep]).clip(0)[: result.sizes["rival"]]
        )
        keys += _mark_ends(stack[0], ends["rival_state"][:, 0], ends["rival_control"])
    stack[0].set_title("the feedback rule")
    stack[0].tick_params(labelbottom=False)
    stack[1].set_xlabel(label(result, name))
    return keys


def _rule_on_a_plane(result: xr.Dataset, axes: Axes, control: str) -> list[Artist]:
    shown = result.isel(node=_window(result, 0), second_node=_window(result, 1))
    x, y = (result["feedback_state"][k].to_numpy()[_window(result, k)] for k in range(2))
    mesh = axes.pcolormesh(
        x, y, shown["feedback_control"].T, cmap="YlGnBu", alpha=0.75, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=control, aspect=28, pad=0.02)
    xlabel, ylabel = (label(result, name) for name in result["variable"].to_numpy())
    axes.set(
        xlabel=xlabel, ylabel=ylabel, title="the feedback rule", xlim=x[[0, -1]], ylim=y[[0, -1]]
    )
    keys: list[Artist] = []
    if "time" in result.dims:
        keys += axes.plot(*result["path_state"].T, color=_THRESHOLD, lw=1.8, label="path")
        keys += _mark_ends(axes, *result["steady_state"].to_numpy())
    if result.sizes.get("threshold_point"):
        ends = shown["feedback_end"].to_numpy().T
        for end in np.unique(ends)[1:]:
            axes.contour(x, y, ends == end, [0.5], colors=INK, linestyles="-.", linewidths=1.2)
        keys.append(Line2D([], [], color=INK, ls="-.", label="threshold"))
    return keys


def _mark_ends(axes: Axes, x: object, y: object) -> list[Line2D]:
    return axes.plot(np.asarray(x), np.asarray(y), "o", color=INK, clip_on=False, label="long run")
