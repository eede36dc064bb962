"""A fit: each index with its prediction and residuals, then the states and the drives."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.style import INK, SERIES, add_legend, label, literal, open_axes
from jaxfish.verbs.fit.posterior_plot import kobe, priors_and_posteriors, rows_of_priors

_BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
_MAX_SERIES = 12  # rows of panels; more would be too flat to read


def _draw(result: xr.Dataset, figure: Figure) -> None:
    options, time = json.loads(result.attrs["options"]), result["time"].to_numpy()
    lognormal = dict(zip(options["observe"], options["lognormal"], strict=True))
    names = result["series"].to_numpy().tolist()
    sighted = time + (options["timing"] == "middle") / 2
    rows = min(len(names), _MAX_SERIES) + 1
    figure.set_size_inches(9, 1.2 + (2.4 if rows < 4 else 1.5) * rows)
    title = ""
    if not result["converged"]:
        title = ": did not converge"
    elif json.loads(result.attrs["notes"]):
        title = ": see the warnings"
    if len(names) >= rows:
        title += f" (the first {rows - 1} of {len(names)} indices)"
    figure.suptitle(figure.get_suptitle() + title, fontsize=11)

    series: Figure | SubFigure = figure
    keys: list[Artist] = []
    if "draws" in result:
        heights = [figure.get_figheight() - 1.2, 1.7 * rows_of_priors(result)]
        figure.set_size_inches(13 if "kobe" in result else 9, 1.2 + sum(heights))
        series, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        keys = [
            Patch(facecolor=SERIES[0], **_BAND, label="95% interval"),
            *priors_and_posteriors(result, below),
        ]
    if "kobe" in result:
        series, beside = series.subfigures(1, 2, squeeze=False, width_ratios=[2, 1.1]).flat
        kobe(result, open_axes(beside, 1, 1, 1))

    def band(axes: Axes, times: np.ndarray, name: str, colour: str, **which: str) -> None:
        if f"{name}_band" in result:
            low, _, high = result[f"{name}_band"].sel(which).to_numpy().T
            axes.fill_between(times, low, high, facecolor=colour, **_BAND)

    def panel(place: int, text: str) -> Axes:
        axes = open_axes(series, rows, 2, place)
        axes.set(ylabel=text, xlabel=literal(options["time"]) if place > 2 * rows - 2 else "")
        axes.update_datalim([(time[0], 0), (sighted[-1], 0)], updatey=False)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        return axes

    for k, name in enumerate(names[: rows - 1]):
        own, axes = result.sel(series=name), panel(2 * k + 1, literal(name, 24))
        axes.plot(sighted, own["observed"], "o", color=INK, markersize=3.5)
        axes.plot(sighted, own["predicted"], color=SERIES[0], linewidth=1.6)
        band(axes, sighted, "predicted", SERIES[0], series=name)
        axes = panel(2 * k + 2, "log residual" if lognormal[name] else "residual")
        axes.axhline(0, color=INK, linewidth=0.7)
        axes.vlines(sighted, 0, own["residual"], color="#a6a6a6", linewidth=1)
        axes.plot(sighted, own["residual"], "o", color=INK, markersize=3)

    for place, variable, dimension in (
        (2 * rows - 1, "state", "variable"),
        (2 * rows, "drive", "driven"),
    ):
        shown = [
            x
            for x in result[dimension].to_numpy()
            if np.any(result[variable].sel({dimension: x}) != 0)
        ]
        if shown:
            axes = panel(place, label(result, shown[0], 24) if len(shown) == 1 else f"{variable}s")
            style = "default" if variable == "state" else "steps-post"
            for colour, name in zip(SERIES, shown, strict=False):
                values = result[variable].sel({dimension: name})
                axes.plot(time, values, color=colour, drawstyle=style, label=literal(name, 20))
                band(axes, time, variable, colour, variable=name)
            if len(shown) > 1:
                axes.legend(ncols=4)
    data = Line2D([], [], color=INK, marker="o", linestyle="", markersize=3.5, label="data")
    add_legend(figure, [data, Line2D([], [], color=SERIES[0], linewidth=1.6, label="fit"), *keys])


_NEEDED = "observed predicted residual state drive converged"
PICTURE = Picture(_draw, needs(_NEEDED, "time series variable"))
