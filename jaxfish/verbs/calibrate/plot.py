"""A calibration: the objective over the controls that were tried, or the best schedule."""

import json
import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxfish.plots import selection
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.style import DOUBT, INK, SERIES, add_legend, label, literal, open_axes, scale_for
from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json

_MAX_STATES = 6  # panels above each other; more would be too flat to read


def _draw(result: xr.Dataset, figure: Figure) -> None:
    options, status = json.loads(result.attrs["options"]), labels(result["status"]).item()
    value = "" if np.isnan(result["objective"]) else f" = {float(result['objective']):.7g}"
    objective = literal(_objective(options), 50)
    figure.suptitle(f"{figure.get_suptitle()}: {objective}{value} ({status})", fontsize=11)
    if "step" in result.dims and value:
        _schedule(result, figure, options["until"])
    else:
        _trials(result, figure, objective)


def _objective(options: Json) -> str:
    text = "squared miss" if options["targets"] else options["formulas"][0]
    if not options["uncertain"]:
        return text
    tail = options["tail"]
    return f"mean {text} in the worst {tail:.0%}" if tail < 1 else f"mean {text}"


def _schedule(result: xr.Dataset, figure: Figure, until: float) -> None:
    controls, states = (result[name].to_numpy().tolist() for name in ("control", "variable"))
    names = [*controls, *states[:_MAX_STATES]]
    figure.set_size_inches(6.4, 1.4 + 1.25 * len(names))
    for k, name in enumerate(names):
        axes, lowest = open_axes(figure, len(names), 1, k + 1), k + 1 == len(names)
        axes.set(ylabel=label(result, name, 16), xlabel="time" if lowest else "", xlim=(0, until))
        axes.tick_params(labelbottom=lowest)
        if k < len(controls):
            edges, steps = [*result["step"].to_numpy(), until], result["controls"].sel(control=name)
            axes.stairs(steps, edges, baseline=None, color=SERIES[1], linewidth=1.8)
        else:
            axes.plot(result["time"], result["path"].sel(variable=name), color=SERIES[0])


def _trials(result: xr.Dataset, figure: Figure, objective: str) -> None:
    names = result["control"].to_numpy().tolist()
    columns = math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    figure.set_size_inches(3.2 + 3.2 * columns, 2 + 2.6 * rows)
    y, feasible = result["trial_objective"].to_numpy(), result["trial_feasible"].to_numpy() == 1
    # One value that is zero but for rounding must not make the scale logarithmic.
    scale = scale_for(np.sort(y)[len(y) // 10 :]) if np.all(y[np.isfinite(y)] > 0) else "linear"
    for k, name in enumerate(names):
        axes, keys = open_axes(figure, rows, columns, k + 1), []
        axes.set(
            xlabel=label(result, name), ylabel=objective if k % columns == 0 else "", yscale=scale
        )
        x = result["trial_controls"].sel(control=name).to_numpy()
        for text, which, colour in (
            ("tried", feasible, SERIES[0]),
            ("breaks a requirement", ~feasible, "#bdbdbd"),
        ):
            if np.any(which & ~np.isnan(y)):
                keys += axes.plot(x[which], y[which], ".", markersize=3.5, color=colour, label=text)
        if np.isnan(y).any():
            selection.mark_on_axis(axes, x[np.isnan(y)])
            keys += axes.plot([], [], label="no steady state or trajectory", **DOUBT)
        if not np.isnan(result["objective"]):
            best = float(result["controls"].sel(control=name))
            axes.axvline(best, color=SERIES[1], linewidth=1)
            axes.set_title(literal(f"{name} = {best:.7g}"), color=INK)
            if axes.get_yscale() == "linear":
                keys += axes.plot(best, result["objective"], "o", color=SERIES[1], label="best")
    add_legend(figure, keys)


_NEEDED = "controls objective status trial_controls trial_objective"
PICTURE = Picture(_draw, needs(_NEEDED, "control variable"))
