"""The optimal path beside the feedback rule, and over a grid the long-run regime."""

import json

import xarray as xr
from matplotlib.artist import Artist

from jaxfish.errors import JaxfishError, unknown
from jaxfish.options.settings import Arguments
from jaxfish.plots import panels, selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, Look, paler, spare_colours
from jaxfish.plots.heatmap import paint_codes, plain_map
from jaxfish.plots.map_panel import cell_edges, lay_out
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.words import label, literal, symbol
from jaxfish.results.labels import labels, vocabulary
from jaxfish.verbs.policy.path_plot import path_and_rule
from jaxfish.verbs.policy.report import regimes

_SHOWN = ("regime", "value", "control", "steady_control", "loss")
_COLOURS = {
    "undecided": "#a6a6a6",
    "golden rule": "#56B4E9",
    "lowest control": "#009E73",
    "highest control": "#88CCAA",
    "no fishing": "#F0E442",
    "held at bound": "#CC79A7",
    "no steady state": "#DDCC77",
    "random": "#ffffff",
}
_EXTINCTIONS = ("#D55E00", "#882255", "#E69F00")


def _check_quantity(show: str | None) -> None:
    if show is not None and show not in _SHOWN:
        raise JaxfishError(unknown("quantity", show, _SHOWN))


def _draw(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    _check_quantity(show)
    options, axes = json.loads(result.attrs["options"]), selection.axes_of(result)
    (control,) = options["control"]
    titles = {
        "value": "present value",
        "control": f"initial {label(result, control)}",
        "steady_control": f"long-run {label(result, control)}",
        "loss": f"share lost by a constant {symbol(control)}",
    }
    show = show or ("value" if options["kind"] else "regime")
    if len(axes) > 1 and show == "regime":
        _regime_map(result, canvas)
    elif len(axes) > 1:
        plain_map(result, canvas, titles[show], lambda cells: cells[show])
    elif axes:
        first = ["value", "control"] if options["kind"] else ["value", "steady_control"]
        names = first if show in ("regime", "value") else [show]
        _along_an_axis(result.sortby(axes[0]), canvas, {name: titles[name] for name in names})
    elif "time" in result.dims or "node" in result.dims:
        path_and_rule(result, canvas, label(result, control))
    elif (status := labels(result["status"]).item()) != "ok":
        (empty := canvas.panel()).set_axis_off()
        empty.text(0.5, 0.5, literal(f"no optimal path: the status is {status}"), ha="center")
    else:
        raise JaxfishError("a grid keeps no paths; to draw one cell, run policy for it alone")


def _looks(codes: xr.DataArray) -> dict[int, Look]:
    spare = spare_colours(_EXTINCTIONS)
    return {
        code: Look(word, _COLOURS[word]) if word in _COLOURS else Look(word, *next(spare))
        for code, word in enumerate(vocabulary(codes))
    }


def _regime_map(result: xr.Dataset, canvas: Canvas) -> None:
    named = result.assign(regime=regimes(result))
    paint_codes(canvas, list(lay_out(named, canvas)), "regime", _looks(named["regime"]))


def _along_an_axis(result: xr.Dataset, canvas: Canvas, titles: dict[str, str]) -> None:
    (axis,), codes = selection.axes_of(result), regimes(result)
    x, looks = result[axis].to_numpy(), _looks(codes)
    pale = {k: x._replace(colour=paler(x.colour)) for k, x in looks.items() if x.text != "random"}
    looks = canvas.style.fills(pale, pale=True)
    stack, edges = panels.stacked(result, canvas, len(titles)), cell_edges(x).clip(x[0], x[-1])
    for axes, (name, title) in zip(stack, titles.items(), strict=True):
        axes.plot(x, result[name], color=INK, marker="." if len(x) < 50 else "")
        axes.set_ylabel(title)
        for code, look in looks.items():
            for span in selection.runs(codes.to_numpy() == code):
                axes.axvspan(*edges[span], facecolor=look.colour, hatch=look.hatch, lw=0)
    keys: list[Artist] = [look.key() for look in looks.values()]
    canvas.keys += keys + panels.doubt_keys(result, stack)


def _prepare(show: str, *_: object) -> Arguments:
    _check_quantity(show)
    return {}


PICTURE = Picture(_draw, needs(f"{' '.join(_SHOWN)} extinct status", "variable"), _prepare)
