"""Global stability: the sign of the rate on a slice of the box, or the verdicts over a grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxfish.errors import JaxfishError
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES, Look
from jaxfish.plots.heatmap import colour_bar, paint_codes
from jaxfish.plots.map_panel import lay_out
from jaxfish.plots.panels import doubt_keys, stacked
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.scales import colour_scale, is_geometric
from jaxfish.plots.styles import Style
from jaxfish.plots.words import label, literal
from jaxfish.results.labels import labels, vocabulary

_VERDICTS = ("#a6a6a6", "#0072B2", "#D55E00")
_NO_INCREASE = 1e-6  # of the size of the terms; a smaller rate is drawn as zero
_MARKS = {
    "state": ("equilibrium", "o", "white"),
    "counterexample": ("counterexample", "*", "#F0E442"),
    "opposite": ("the other sign", "*", "white"),
}


def _draw(result: xr.Dataset, canvas: Canvas) -> None:
    words, axes = vocabulary(result["verdict"]), selection.axes_of(result)
    looks = {int(k): Look(words[k], _VERDICTS[k]) for k in np.unique(result["verdict"])}
    if len(axes) > 1:
        paint_codes(canvas, list(lay_out(result, canvas)), "verdict", looks)
    elif axes:
        _weights(result.sortby(axes[0]), canvas, looks)
    else:
        _slice(result, canvas)


def _weights(result: xr.Dataset, canvas: Canvas, looks: dict[int, Look]) -> None:
    looks = canvas.style.dots(looks)
    (axes,), x = stacked(result, canvas, 1), result[selection.axes_of(result)[0]].to_numpy()
    keys: list[Artist] = [look.key() for look in looks.values()]
    for code, look in looks.items():
        own = x[result["verdict"].to_numpy() == code]
        axes.plot(own, 0 * own + 0.97, "s", color=look.colour, transform=axes.get_xaxis_transform())
    weights = result["weights"].where(result["verdict"] == 1)
    if weights.notnull().any():
        for k, name in enumerate(result["variable"].to_numpy()[: len(SERIES) - 2]):
            line = canvas.style.line(k) | {"color": SERIES[k + 2], "label": label(result, name)}
            keys += axes.semilogy(x, weights.sel(variable=name), marker=".", **line)
        axes.set(ylabel="weights", ymargin=0.15)
    else:  # the row of verdicts is all there is
        canvas.size = (canvas.size[0], 1.6)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    canvas.keys += keys + doubt_keys(result, [axes])


def _slice(result: xr.Dataset, canvas: Canvas) -> None:
    if "plane" not in result:
        raise JaxfishError("to draw a single cell, run global-stability for it alone")
    canvas.size = (6.6, 5.6)
    canvas.remarks.append(literal(labels(result["verdict"]).item()))
    axes = canvas.panel(boxed=True)
    x, y = result["plane_axis"].to_numpy()
    places = result["plane_state"].to_numpy()
    first, second = (label(result, name) for name in result["variable"].to_numpy()[places])
    axes.set(xscale="log" if is_geometric(x) else "linear", xlabel=first)
    if places[0] == places[1]:
        axes.plot(x, result["plane"][:, 0], color=SERIES[0])
        axes.set(ylabel="the sign of d$V$/d$t$", yticks=[-1, 0, 1], ylim=(-1.2, 1.2))
        return
    axes.set(yscale="log" if is_geometric(y) else "linear", ylabel=second)
    what = "the divergence" if "opposite" in result else "d$V$/d$t$"
    _paint_rate(axes, x, y, result["plane"].to_numpy().T, what, canvas.style)
    keys: list[Artist] = []
    for name, (text, marker, colour) in _MARKS.items():
        if name in result and result[name].notnull().all():
            style: dict[str, Any] = {
                "color": colour,
                "mec": INK,
                "ms": 12 if marker == "*" else 7,
                "label": text,
            }
            keys += axes.plot(*result[name][places], marker, scalex=False, scaley=False, **style)
    canvas.keys += keys + doubt_keys(result, [axes])


def _paint_rate(
    axes: Axes, x: np.ndarray, y: np.ndarray, rate: np.ndarray, what: str, style: Style
) -> None:
    """The rate lies between -1 and 1. A sign that it never has gets no part of the colour bar."""
    high = int(np.any(rate > _NO_INCREASE))
    low = -int(not high or np.any(rate <= _NO_INCREASE))
    levels = np.arange(10 * low, 10 * high + 1) / 10
    levels += np.where(levels < 0, -_NO_INCREASE, _NO_INCREASE)
    # Like a margin, but with the other sign: all is well where the rate is negative.
    scale = colour_scale(np.array([-high, -low], float), selection.MARGIN, style.for_print)
    mesh = axes.contourf(x, y, rate, levels, cmap=scale.colours.reversed())
    ticks = {float(levels[k]): f"${low + k / 10:g}$" for k in range(0, len(levels), 5)}
    colour_bar(mesh, [axes], scale._replace(ticks=ticks), f"{what}, over the size of its terms")


PICTURE = Picture(_draw, needs("verdict weights counterexample state status", "variable"))
