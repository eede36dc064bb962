"""What a command says of the result of `simulate`."""

import numpy as np
import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import tally
from jaxfish.results.report_text import Json
from jaxfish.text import columns, figure

ENDINGS = {
    "held at bound": "the equations would take a state past its min or max, where it was held",
    "diverged": "a state grew without bound",
    "stalled": "the equations are singular or not finite there",
    "left bounds": "a step took a state past its min or max",
    "lag too long": "the longest lag spans more steps than can be remembered; raise --rtol",
    "too many steps": "raise --max-steps",
}


def data(result: xr.Dataset) -> Json:
    statuses = tally(result["status"])
    return {
        "time": float(result["time"][-1]),
        "final": report_text.named(result["state"].isel(time=-1), "variable"),
        "status": list(statuses)[-1],  # over a grid, ok only if every cell is
        "reached": float(result["reached"].min()),
        "stiff": int(result["stiff"].sum()),
        **report_text.grid_data(result),
    }


def text(result: xr.Dataset) -> list[str]:
    state = result["state"]
    until = float(result["time"][-1])
    status = list(tally(result["status"]))[-1]
    if result["status"].dims:
        heading = [
            report_text.grid_heading(result),
            report_text.statuses(result, ENDINGS),
            f"\nAt time {until:g}",
        ]
        table = _extremes(state.isel(time=-1))
    else:
        heading = [f"{result.attrs['model']}: to time {until:g}; status: {status}"]
        if status != "ok":
            reached = float(result["reached"])
            ended = f", at time {figure(reached)}" if reached < until else ""
            heading.append(f"  {ENDINGS[status]}{ended}")
        heading[-1] += "\n"
        table = {"first": state[0].to_numpy(), "final": state[-1].to_numpy()} | _extremes(state)
    rows = zip(result["variable"].to_numpy().tolist(), *table.values(), strict=True)
    return [*heading, columns([["", *table], *([name, *map(figure, row)] for name, *row in rows)])]


def _extremes(state: xr.DataArray) -> dict[str, np.ndarray]:
    values, others = state.transpose(..., "variable").to_numpy(), tuple(range(state.ndim - 1))
    return {"least": np.fmin.reduce(values, others), "most": np.fmax.reduce(values, others)}
