"""Attractors along one axis: the maxima of each state, and other features."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, Look
from jaxfish.plots.panels import doubt_keys, stacked
from jaxfish.plots.scales import scale_for
from jaxfish.plots.words import label
from jaxfish.results.labels import vocabulary
from jaxfish.results.provenance import is_discrete
from jaxfish.verbs.attractors import legend

FEATURES = {
    "period": "period",
    "amplitude": "amplitude",
    "lyapunov": "largest Lyapunov exponent",
    "collapse_time": "time of the first collapse",
    selection.ATTRACTORS: "number of attractors",
}
_MAX_STATES = 4  # panels above each other; more would be too flat to read


def feature(result: xr.Dataset, name: str) -> tuple[xr.DataArray, str]:
    """A number for each cell, and what it is. A state's name stands for its amplitude."""
    states, decided = result["variable"].to_numpy().tolist(), result["kind"] != 0
    if name in states or name == "amplitude":
        name = name if name in states else states[0]
        with np.errstate(invalid="ignore"):
            values = (result["maximum"] - result["minimum"]).sel(variable=name)
        return values.where(decided), f"range of {label(result, name)}"
    values = result[name].astype(float)
    if name == "collapse_time":
        values = values.fillna(np.inf).min("variable")
    values = values.where(decided & np.isfinite(values))
    return values.transpose(*decided.dims), FEATURES[name]


def orbit_diagram(result: xr.Dataset, canvas: Canvas, show: str | None) -> None:
    (axis,), states = selection.axes_of(result), result["variable"].to_numpy().tolist()
    result, coexist = result.sortby(axis), "share" in result and axis in result["share"].dims
    codes = legend.outcomes(result)
    words = vocabulary(codes) + (
        vocabulary(legend.outcomes(result, "attractor_")) if coexist else []
    )
    words = list(dict.fromkeys(words))
    looks = {look.text: look for look in canvas.style.dots(legend.looks_of(words)).values()}
    names = [show] if show and show in (*states, *FEATURES) else states[:_MAX_STATES]
    if show not in names and "chaos" in words:
        names.append("lyapunov")
    with_shares = coexist and show not in FEATURES

    panels, x = stacked(result, canvas, len(names) + with_shares), result[axis].to_numpy()
    for axes, name in zip(panels, names, strict=False):
        if name in states:
            peaks = result["maxima" if "maxima" in result else "maximum"].sel(variable=name)
            _dots(axes, x, peaks, codes, looks)
            if coexist:
                others = result["attractor_maximum"].sel(variable=name)
                _dots(axes, x, others, legend.outcomes(result, "attractor_"), looks)
            axes.set_ylabel(
                f"{'values' if is_discrete(result) else 'maxima'} of {label(result, name)}"
            )
        else:
            values, text = feature(result, name)
            _dots(axes, x, values, codes, looks)
            axes.set(ylabel=text, yscale=scale_for(values))
            if name == "lyapunov":
                axes.axhline(0, color=INK, linewidth=0.5)
    if with_shares:
        _shares(panels[-1], x, result, looks)
    drawn = {line.get_label() for axes in panels for line in axes.lines}
    keys: list[Artist] = [
        look.key() for word, look in looks.items() if word != "undecided" or f"_{word}" in drawn
    ]
    canvas.keys += keys + doubt_keys(result, panels)


def _dots(
    axes: Axes, x: np.ndarray, values: xr.DataArray, codes: xr.DataArray, looks: dict[str, Look]
) -> None:
    heights, kinds = (a.to_numpy().reshape(len(x), -1) for a in xr.broadcast(values, codes))
    for code, word in enumerate(vocabulary(codes)):
        cells, _ = places = np.nonzero((kinds == code) & np.isfinite(heights))
        points = np.unique([x[cells], heights[places]], axis=1)
        crowded = heights.shape[1] > 1 and word in ("chaos", "torus", "undecided")
        size = np.clip(400 / len(x), 1.8, 5) * (0.5 if crowded else 1)
        if points.size:
            axes.plot(
                *points,
                "o",
                ms=size,
                mew=0,
                color=looks[word].colour,
                rasterized=True,
                label=f"_{word}",
            )


def _shares(axes: Axes, x: np.ndarray, result: xr.Dataset, looks: dict[str, Look]) -> None:
    codes = legend.outcomes(result, "attractor_")
    layers = [
        result["share"].where(codes == k, 0).sum("attractor") for k in range(len(vocabulary(codes)))
    ]
    axes.stackplot(
        x, *layers, colors=[looks[word].colour for word in vocabulary(codes)], step="mid"
    )
    axes.set(ylabel="share of the starts", ylim=(0, 1))
