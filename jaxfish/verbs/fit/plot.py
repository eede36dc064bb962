"""A fit: each index with its prediction and residuals, then the states and the drives."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.styles import Style
from jaxfish.plots.words import label, literal, symbol
from jaxfish.verbs.fit.posterior_plot import kobe, priors_and_posteriors, rows_of_priors

_BAND: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}
_DATA: dict[str, Any] = {"color": INK, "marker": "o", "linestyle": "", "markersize": 3.5}
_FIT: dict[str, Any] = {"color": SERIES[0], "linewidth": 1.6}
_WIDEST = 3  # times the size of the fitted values, for a band that is drawn whole
_MAX_SERIES = 12  # rows of panels; more would be too flat to read


def _draw(result: xr.Dataset, canvas: Canvas, show: str | None = None) -> None:
    indices, states = (result[name].to_numpy().tolist() for name in ("series", "variable"))
    _check_shown(show, [*indices, *states], "kobe" in result)
    if not result["converged"]:
        canvas.remarks.append("did not converge")
    elif json.loads(result.attrs["notes"]):
        canvas.remarks.append("see the warnings")

    if show is None:
        _overview(result, canvas, indices)
    elif show in indices:
        canvas.size = (6.4, 4.4)
        _index(result, _over_time(result, canvas.panel()), show)
    elif show in states:
        canvas.size = (6.4, 4.4)
        _series(result, _over_time(result, canvas.panel()), canvas.style, "state", [show])
    else:
        kobe(result, canvas.panel(boxed=True))
        return
    keys = [Line2D([], [], label="data", **_DATA)] if show is None or show in indices else []
    canvas.keys[:0] = [*keys, Line2D([], [], label="fit", **_FIT)]
    if "predicted_band" in result:
        canvas.keys.insert(len(keys) + 1, Patch(facecolor=SERIES[0], label="95% interval", **_BAND))


def _overview(result: xr.Dataset, canvas: Canvas, indices: list[str]) -> None:
    rows = min(len(indices), _MAX_SERIES) + 1
    if len(indices) > _MAX_SERIES:
        canvas.remarks.append(f"the first {_MAX_SERIES} of {len(indices)} indices")
    heights, series = [(2.4 if rows < 4 else 1.5) * rows], canvas
    if "draws" in result:
        heights.append(1.7 * rows_of_priors(result))
        series, below = canvas.split(2, 1, height_ratios=heights)
        canvas.keys += priors_and_posteriors(result, below)
    if "kobe" in result:
        series, beside = series.split(1, 2, width_ratios=[2, 1.1])
        kobe(result, beside.panel(boxed=True))
    canvas.size = (13 if "kobe" in result else 9, 1.2 + sum(heights))

    def panel(place: int) -> Axes:
        return _over_time(result, series.panel(rows, 2, place), is_lowest=place > 2 * rows - 2)

    for k, name in enumerate(indices[:_MAX_SERIES]):
        _index(result, panel(2 * k + 1), name)
        _residuals(result, panel(2 * k + 2), name)
    for place, variable in enumerate(("state", "drive"), 2 * rows - 1):
        is_used = (result[variable] != 0).any("time")
        if names := is_used[is_used.dims[0]].to_numpy()[is_used.to_numpy()].tolist():
            _series(result, panel(place), canvas.style, variable, names)


def _over_time(result: xr.Dataset, axes: Axes, is_lowest: bool = True) -> Axes:
    if is_lowest:
        axes.set_xlabel(literal(json.loads(result.attrs["options"])["time"]))
    ends = result["time"].to_numpy()[0], _sighted(result)[-1]
    axes.update_datalim([(end, 0) for end in ends], updatey=False)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    return axes


def _sighted(result: xr.Dataset) -> np.ndarray:
    """The times at which the indices are taken."""
    is_middle = json.loads(result.attrs["options"])["timing"] == "middle"
    return result["time"].to_numpy() + is_middle / 2


def _index(result: xr.Dataset, axes: Axes, name: str) -> None:
    own, times = result.sel(series=name), _sighted(result)
    axes.plot(times, own["observed"], **_DATA)
    axes.plot(times, own["predicted"], **_FIT)
    if "predicted_band" in own:
        _band(axes, times, own["predicted_band"], SERIES[0])
    _cut_off_bands(axes)
    axes.set_ylabel(literal(name))


def _residuals(result: xr.Dataset, axes: Axes, name: str) -> None:
    options, residuals = json.loads(result.attrs["options"]), result["residual"].sel(series=name)
    is_lognormal = dict(zip(options["observe"], options["lognormal"], strict=True))[name]
    axes.axhline(0, color=INK, linewidth=0.7)
    axes.vlines(_sighted(result), 0, residuals, color="#a6a6a6", linewidth=1)
    axes.plot(_sighted(result), residuals, **_DATA)
    axes.set_ylabel("log residual" if is_lognormal else "residual")


def _series(result: xr.Dataset, axes: Axes, style: Style, variable: str, names: list[str]) -> None:
    """Some of the states, or of the drives."""
    time, steps = result["time"].to_numpy(), "default" if variable == "state" else "steps-post"
    for k, name in enumerate(names[: len(SERIES)]):
        values, look = result[variable].loc[:, name], style.line(k)
        axes.plot(time, values, drawstyle=steps, label=symbol(name), **look)
        if f"{variable}_band" in result:
            _band(axes, time, result[f"{variable}_band"].sel(variable=name), look["color"])
    _cut_off_bands(axes)
    axes.set_ylabel(label(result, names[0]) if len(names) == 1 else f"{variable}s")
    if len(names) > 1:
        axes.legend(ncols=4)


def _band(axes: Axes, times: np.ndarray, band: xr.DataArray, colour: str) -> None:
    low, high = (band.sel(level=end) for end in ("low", "high"))
    axes.fill_between(times, low, high, facecolor=colour, **_BAND)


def _cut_off_bands(axes: Axes) -> None:
    """Beside one that is far wider than they are, the data and the fit would shrink to a line."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    reach = _WIDEST * np.fmax.reduce(abs(values), initial=0)
    bottom, top = axes.dataLim.intervaly
    if max(-bottom, top) > reach > 0:
        axes.set_ylim(max(bottom, -reach), min(top, reach))


def _check_shown(show: str | None, names: list[str], has_kobe: bool) -> None:
    if show is not None and show not in (known := [*names, "kobe"] if has_kobe else names):
        raise JaxfishError(unknown("quantity", show, known))


def _prepare(show: str, model: Model, given: Arguments) -> Arguments:
    _check_shown(show, [*given["observe"], *model.states], "posterior" in given)
    return {}


_NEEDED = "observed predicted residual state drive converged"
PICTURE = Picture(_draw, needs(_NEEDED, "time series variable"), _prepare)
