"""Global stability: the sign of the rate on a slice of the box, or the verdicts over a grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist

from jaxfish.errors import JaxfishError
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES, Look
from jaxfish.plots.heatmap import colour_bar, paint_codes
from jaxfish.plots.map_panel import lay_out
from jaxfish.plots.panels import doubt_keys, stacked
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.scales import colour_scale, is_geometric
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
    else:
        axes.set_yticks([])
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
    # The colours are those of a margin, which is positive where all is well.
    rate = result["plane"].to_numpy().T
    has_zero = np.append(np.where(abs(rate) < _NO_INCREASE, 0, rate), 0)
    scale = colour_scale(-np.unique(np.sign(has_zero)), selection.MARGIN, canvas.style.for_print)
    low, high = -scale.norm.vmax, -scale.norm.vmin  # type: ignore[operator]
    levels = np.linspace(low, high, round(10 * (high - low)) + 1)
    levels += _NO_INCREASE * np.where(levels > -0.05, 1, -1)
    mesh = axes.contourf(x, y, rate, levels, cmap=scale.colours.reversed())
    ticks = {float(end): f"${end}$" for end in (-1, -0.5, 0, 0.5, 1) if low <= end <= high}
    what = "the divergence" if "opposite" in result else "d$V$/d$t$"
    colour_bar(mesh, [axes], scale._replace(ticks=ticks), f"{what}, over the size of its terms")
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


PICTURE = Picture(_draw, needs("verdict weights counterexample state status", "variable"))
