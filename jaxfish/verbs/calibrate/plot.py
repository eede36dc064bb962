"""A calibration: the objective over the controls that were tried, or the best schedule."""

import json
import math

import numpy as np
import xarray as xr

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import DOUBT, INK, SERIES
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.scales import scale_for
from jaxfish.plots.words import label, literal, settings, symbol
from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json

_MAX_STATES = 6  # panels above each other; more would be too flat to read


def _draw(result: xr.Dataset, canvas: Canvas) -> None:
    options, status = json.loads(result.attrs["options"]), labels(result["status"]).item()
    value = "" if np.isnan(result["objective"]) else f" = {float(result['objective']):.6g}"
    objective = _objective(options)
    canvas.remarks.append(f"{objective}{value} ({literal(status)})")
    if "step" in result.dims and value:
        _schedule(result, canvas, options["until"])
    else:
        _trials(result, canvas, objective)


def _objective(options: Json) -> str:
    text = "squared miss" if options["targets"] else symbol(options["formulas"][0])
    if not options["uncertain"]:
        return text
    tail = options["tail"]
    return f"mean {text} in the worst {tail:.0%}" if tail < 1 else f"mean {text}"


def _schedule(result: xr.Dataset, canvas: Canvas, until: float) -> None:
    controls, states = (result[name].to_numpy().tolist() for name in ("control", "variable"))
    names = [*controls, *states[:_MAX_STATES]]
    canvas.size = (6.4, 1.4 + 1.25 * len(names))
    for k, name in enumerate(names):
        axes, lowest = canvas.panel(len(names), 1, k + 1), k + 1 == len(names)
        axes.set(ylabel=label(result, name), xlabel="time" if lowest else "", xlim=(0, until))
        axes.tick_params(labelbottom=lowest)
        if k < len(controls):
            edges, steps = [*result["step"].to_numpy(), until], result["controls"].sel(control=name)
            axes.stairs(steps, edges, baseline=None, color=SERIES[1], linewidth=1.8)
        else:
            axes.plot(result["time"], result["path"].sel(variable=name), color=SERIES[0])


def _trials(result: xr.Dataset, canvas: Canvas, objective: str) -> None:
    names = result["control"].to_numpy().tolist()
    columns = math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    canvas.size = (3.2 + 3.2 * columns, 2 + 2.6 * rows)
    y, feasible = result["trial_objective"].to_numpy(), result["trial_feasible"].to_numpy() == 1
    # One value that is zero but for rounding must not make the scale logarithmic.
    scale = scale_for(np.sort(y)[len(y) // 10 :]) if np.all(y[np.isfinite(y)] > 0) else "linear"
    bests = []
    for k, name in enumerate(names):
        axes, keys = canvas.panel(rows, columns, k + 1), []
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
            text = f"best: {settings({name: best}, 6)}"
            bests.append(axes.axvline(best, color=SERIES[1], linewidth=1, label=text))
            if axes.get_yscale() == "linear":
                axes.plot(best, result["objective"], "o", color=SERIES[1], mec=INK)
    canvas.keys += keys + bests


_NEEDED = "controls objective status trial_controls trial_objective"
PICTURE = Picture(_draw, needs(_NEEDED, "control variable"))
