"""What a Bayesian fit adds to the picture: priors beside posteriors, and the Kobe plot."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES
from jaxfish.plots.marks import mark_points
from jaxfish.plots.words import label
from jaxfish.verbs.fit.priors import Prior

_MOST_PANELS, _COLUMNS, _MOST_POINTS = 24, 6, 1500
# Overfished and overfishing, either alone, and neither, in the order that the quadrants are drawn.
_QUADRANTS = {(0, 1): "#f4c7b0", (0, 0): "#fbf3c0", (1, 1): "#fbe5c0", (1, 0): "#cfe9dc"}


def rows_of_priors(result: xr.Dataset) -> int:
    return math.ceil(min(result.sizes["quantity"], _MOST_PANELS) / _COLUMNS)


def priors_and_posteriors(result: xr.Dataset, canvas: Canvas) -> list[Artist]:
    names, rows = result["quantity"].to_numpy().tolist()[:_MOST_PANELS], rows_of_priors(result)
    priors = json.loads(result.attrs["options"])["priors"]
    for k, name in enumerate(names):
        axes = canvas.panel(rows, math.ceil(len(names) / rows), k + 1)
        prior = Prior.recorded(priors[name])
        keys = _densities(axes, prior, result["draws"].sel(quantity=name).to_numpy().ravel())
        axes.set(xlabel=label(result, name), yticks=[])
        axes.spines["left"].set_visible(False)
    return keys


def _densities(axes: Axes, prior: Prior, draws: np.ndarray) -> list[Artist]:
    """On a logarithmic axis if the draws span a decade."""
    low, high = np.quantile(draws, [0.001, 0.999])
    is_wide = 0 < 10 * low < high
    low, high = np.log([low, high]) if is_wide else (low, high)
    even = np.linspace(low - 0.3 * (high - low), high + 0.3 * (high - low), 61)
    edges = np.exp(even) if is_wide else even
    expected = np.diff(prior.shares(edges.clip(max(prior.lower, -1e300), prior.upper) + 1e-300))
    found = np.histogram(draws, edges)[0] / len(draws)
    if is_wide:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(2))
        axes.ticklabel_format(axis="x", scilimits=(-5, 6))
    return [
        axes.stairs(found, edges, fill=True, color=SERIES[0], alpha=0.45, label="posterior"),
        *axes.plot((edges[1:] + edges[:-1]) / 2, expected, color=INK, ls="--", lw=1, label="prior"),
    ]


def kobe(result: xr.Dataset, axes: Axes) -> None:
    path, times = result["kobe"].sel(level="median").to_numpy(), result["time"].to_numpy()
    last = result["kobe_draws"].to_numpy().reshape(-1, 2)
    reach = 1.1 * np.maximum(np.maximum(path.max(axis=0), np.quantile(last, 0.995, axis=0)), 1.8)
    for (right, top), colour in _QUADRANTS.items():
        x, y = ((1, end) if side else (0, 1) for side, end in zip((right, top), reach, strict=True))
        axes.fill_between(x, *y, facecolor=colour, edgecolor="#8c8c8c", linewidth=0.5)
        share = np.mean(((last[:, 0] >= 1) == right) & ((last[:, 1] > 1) == top))
        corner: dict[str, Any] = {
            "ha": "right" if right else "left",
            "va": "top" if top else "bottom",
        }
        place = (0.02 + 0.96 * right, 0.02 + 0.96 * top)
        axes.text(*place, f"{share:.0%}", transform=axes.transAxes, fontsize="small", **corner)
    shown = last[:: len(last) // _MOST_POINTS + 1]
    axes.plot(*shown.T, ".", color=SERIES[0], alpha=0.25, ms=3, mew=0, rasterized=True)
    axes.plot(*path.T, ".-", color=INK, linewidth=0.9, markersize=3)
    mark_points(axes, path[[0, -1], 0], path[[0, -1], 1], [f"{time:g}" for time in times[[0, -1]]])
    axes.set(xlim=(0, reach[0]), xlabel="stock / stock at MSY", ylim=(0, reach[1]))
    axes.set(
        ylabel="fishing rate / rate at MSY", title=f"Kobe plot, with the chances in {times[-1]:g}"
    )
