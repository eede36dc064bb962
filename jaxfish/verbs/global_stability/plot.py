"""Global stability: the sign of the rate on a slice of the box, or the verdicts over a grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from jaxfish.errors import JaxfishError
from jaxfish.plots import selection
from jaxfish.plots.heatmap import paint_codes
from jaxfish.plots.map_panel import lay_out
from jaxfish.plots.panels import doubt_keys, stacked
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.style import INK, SERIES, Look, add_legend, is_geometric, label
from jaxfish.results.labels import labels, vocabulary

_VERDICTS = ("#a6a6a6", "#0072B2", "#D55E00")
_MARKS = {
    "state": ("equilibrium", "o", "white"),
    "counterexample": ("counterexample", "*", "#F0E442"),
    "opposite": ("the other sign", "*", "white"),
}


def _draw(result: xr.Dataset, figure: Figure) -> None:
    words, axes = vocabulary(result["verdict"]), selection.axes_of(result)
    looks = {int(k): Look(words[k], _VERDICTS[k]) for k in np.unique(result["verdict"])}
    if len(axes) > 1:
        add_legend(figure, paint_codes(list(lay_out(result, figure)), "verdict", looks))
    elif axes:
        _weights(result.sortby(axes[0]), figure, looks)
    else:
        _slice(result, figure)


def _weights(result: xr.Dataset, figure: Figure, looks: dict[int, Look]) -> None:
    (axes,), x = stacked(result, figure, 1), result[selection.axes_of(result)[0]].to_numpy()
    keys: list[Artist] = [look.key() for look in looks.values()]
    for code, look in looks.items():
        own = x[result["verdict"].to_numpy() == code]
        axes.plot(own, 0 * own + 0.97, "s", color=look.colour, transform=axes.get_xaxis_transform())
    weights = result["weights"].where(result["verdict"] == 1)
    if weights.notnull().any():
        for name, colour in zip(result["variable"].to_numpy(), SERIES[2:], strict=False):
            keys += axes.semilogy(
                x, weights.sel(variable=name), ".-", color=colour, label=label(result, name)
            )
        axes.set(ylabel="weights", ymargin=0.15)
    else:
        axes.set_yticks([])
    add_legend(figure, keys + doubt_keys(result, [axes]))


def _slice(result: xr.Dataset, figure: Figure) -> None:
    if "plane" not in result:
        raise JaxfishError("to draw a single cell, run global-stability for it alone")
    figure.set_size_inches(6.6, 5.6)
    figure.suptitle(f"{figure.get_suptitle()}: {labels(result['verdict']).item()}", fontsize=11)
    axes = figure.add_subplot()
    x, y = result["plane_axis"].to_numpy()
    places = result["plane_state"].to_numpy()
    first, second = (label(result, name) for name in result["variable"].to_numpy()[places])
    axes.set(xscale="log" if is_geometric(x) else "linear", xlabel=first)
    if places[0] == places[1]:
        axes.plot(x, result["plane"][:, 0], color=SERIES[0])
        axes.set(ylabel="the sign of dV/dt", yticks=[-1, 0, 1], ylim=(-1.2, 1.2))
        return
    axes.set(yscale="log" if is_geometric(y) else "linear", ylabel=second)
    levels = np.linspace(-1, 1, 21) + 1e-6 * (np.arange(21) >= 10)  # a zero is no increase
    mesh = axes.contourf(x, y, result["plane"].T, levels, cmap="RdBu_r")
    what = "the divergence" if "opposite" in result else "dV/dt"
    figure.colorbar(
        mesh,
        label=f"{what}, over the size of its terms",
        ticks=[-1, 0, 1],
        aspect=28,
        format="%.0f",
    )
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
    add_legend(figure, keys + doubt_keys(result, [axes]))


PICTURE = Picture(_draw, needs("verdict weights counterexample state status", "variable"))
