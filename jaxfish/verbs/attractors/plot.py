"""Attractors: one orbit, the shares of several, and maps of kinds, basins and features."""

import numpy as np
import xarray as xr
from matplotlib.ticker import PercentFormatter

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import SERIES, Look, spare_colours
from jaxfish.plots.heatmap import paint_codes, plain_map
from jaxfish.plots.map_panel import lay_out
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.words import with_symbols
from jaxfish.results.labels import labels, vocabulary
from jaxfish.verbs.attractors import legend
from jaxfish.verbs.attractors.orbit_diagram import FEATURES, feature, orbit_diagram
from jaxfish.verbs.simulate.plot import draw_trajectories

_MAX_OUTLINED = 0.1  # the share of neighbours that differ; past it, outlines would hide the map


def _check_shown(show: str | None, states: list[str]) -> None:
    if show is not None and show not in (known := ["kind", "basin", *FEATURES, *states]):
        raise JaxfishError(unknown("quantity", show, known))


def _draw(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    states, axes = result["variable"].to_numpy().tolist(), selection.axes_of(result)
    _check_shown(show, states)
    if show in (selection.ATTRACTORS, "basin") and show not in (*result, *states):
        alternative = "" if show == "basin" else ", or starts"
        raise JaxfishError(f"{show} needs axes over initial values{alternative}")
    if not axes and "share" in result:
        _shares(result, canvas)
    elif not axes:
        _orbit(result, canvas, show if show in states else None)
    elif len(axes) == 1:
        orbit_diagram(result, canvas, show)
    elif show and show in (*states, *FEATURES):
        plain_map(
            result,
            canvas,
            feature(result, show)[1],
            lambda cells: feature(cells, show)[0],
            show=show,
        )
    elif "basin" in result and (show == "basin" or (show is None and result["share"].ndim == 1)):
        _map(result, canvas, result["basin"] + 1, _basin_looks(result))
    elif show is None and "share" in result and "basin" not in result:
        codes, words = legend.coexisting(result)
        _map(result, canvas, codes, legend.looks_of(words))
    else:
        codes = legend.outcomes(result)
        _map(result, canvas, codes, legend.looks_of(vocabulary(codes)))


def _map(result: xr.Dataset, canvas: Canvas, codes: xr.DataArray, looks: dict[int, Look]) -> None:
    map_panels = list(lay_out(result.assign(kind=codes), canvas))
    ragged = np.mean(np.diff(codes.to_numpy(), axis=0) != 0) > _MAX_OUTLINED
    paint_codes(canvas, map_panels, "kind", looks, outlined=not ragged or codes.size < 900)


def _basin_looks(result: xr.Dataset) -> dict[int, Look]:
    numbered = [f"attractor {k}" for k in range(result.sizes["attractor"])]
    words = legend.descriptions(result) if result["share"].ndim == 1 else numbered
    pairs = zip(words, spare_colours(SERIES), strict=False)
    looks = {k: Look(text, *paint) for k, (text, paint) in enumerate(pairs, 1)}
    return looks | ({0: Look("not sorted", "#a6a6a6")} if (result["basin"] < 0).any() else {})


def _shares(result: xr.Dataset, canvas: Canvas) -> None:
    words, shares = legend.descriptions(result), result["share"].to_numpy()
    bars = list(zip(words, shares, SERIES * 2, strict=False))
    if unsorted := float(result["unsorted"]):
        bars.append((f"not sorted: {unsorted:.1%}", unsorted, "#a6a6a6"))
    canvas.size = (7.5, 1.3 + 0.4 * len(bars))
    axes, (texts, widths, colours) = canvas.panel(), zip(*bars, strict=True)
    axes.barh(range(len(bars)), widths, color=colours, tick_label=list(map(with_symbols, texts)))
    axes.set(xlabel="share of the starts", xlim=(0, 1), ylim=(len(bars) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _orbit(result: xr.Dataset, canvas: Canvas, show: str | None) -> None:
    if "orbit" not in result:
        raise JaxfishError("to draw a single cell, run attractors for it alone, with a picture")
    canvas.remarks.append(with_symbols(labels(legend.outcomes(result)).item()))
    path = xr.Dataset({"state": result["orbit"], "status": result["status"]}, attrs=result.attrs)
    draw_trajectories(path, canvas, show)


def _prepare(show: str, model: Model, _: Arguments) -> Arguments:
    _check_shown(show, list(model.states))
    return {}


_NEEDED = "kind motion collapsed period minimum maximum lyapunov status"
PICTURE = Picture(_draw, needs(_NEEDED, "variable"), _prepare)
