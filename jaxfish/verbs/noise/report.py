"""What a command says of the result of `noise`."""

import json

import numpy as np
import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, figure

_NUMBERS = (
    "mean_square_abscissa",
    "critical_equal",
    "critical_factor",
    "failed_paths",
    "step",
    "collapse_probability",
    "collapse_probability_interval",
    "collapse_time",
    "collapse_time_interval",
)
_STATUSES = {
    "no equilibrium": "there is no equilibrium to linearise at",
    "undecided": "the equilibrium has no Jacobian, or is on the very edge of stability",
    "coarse step": "the model is too stiff for the default steps; variances may be too small",
    "paths failed": "some paths diverged or stalled; the interval counts them as collapses",
}


def data(result: xr.Dataset) -> Json:
    stable = result["mean_square_stable"]
    report = report_text.grid_data(result) | {"kind": json.loads(result.attrs["options"])["kind"]}
    report["mean_square_stable_cells"] = int((stable == 1).sum())
    if stable.size > report_text.MAX_CELLS_IN_JSON:
        return report
    report |= {name: result[name].to_numpy().tolist() for name in _NUMBERS if name in result}
    by_state = {
        name: result[name]
        for name in ("state", "critical_amplitude", "collapse_by_state")
        if name in result
    }
    if "time" in result.dims:
        by_state |= {f"final_{x}": result[f"path_{x}"].isel(time=-1) for x in ("mean", "variance")}
    return report | {
        "status": labels(result["status"]).to_numpy().tolist(),
        "variables": result["variable"].to_numpy().tolist(),
        "covariance": result["covariance"].to_numpy().tolist() if (stable == 1).any() else None,
        "mean_square_stable": report_text.verdicts(stable.to_numpy()),
        **{name: report_text.named(values, "variable") for name, values in by_state.items()},
    }


def text(result: xr.Dataset) -> list[str]:
    options = json.loads(result.attrs["options"])
    if result["status"].dims:
        return _over_a_grid(result, options)
    status = labels(result["status"]).item()
    lines = [f"{result.attrs['model']}: {options['kind']} noise"]
    if status != "ok":
        lines.append(f"  {status}: {_STATUSES.get(status)}")
    return lines + _linear(result) + (_paths(result, options) if "paths" in options else [])


def _over_a_grid(result: xr.Dataset, options: Json) -> list[str]:
    stable, lines = result["mean_square_stable"], [report_text.grid_heading(result)]
    counts = {"stable": stable == 1, "unstable": stable == 0, "undecided": stable.isnull()}
    shares = {word: int(where.sum()) for word, where in counts.items() if where.any()}
    lines += [
        f"\nIn mean square, with {options['kind']} noise",
        report_text.shares(shares, stable.size),
    ]
    if "paths" in options:
        risk = result["collapse_probability"]
        lines += [
            _heading(options),
            f"  probability from {float(risk.min()):.4g} to {float(risk.max()):.4g}",
        ]
    return [*lines, report_text.statuses(result, _STATUSES)]


def _linear(result: xr.Dataset) -> list[str]:
    if result["mean_square_abscissa"].isnull():
        return []
    word = {1.0: "stable", 0.0: "unstable"}.get(float(result["mean_square_stable"]), "undecided")
    abscissa = figure(float(result["mean_square_abscissa"]))
    lines = [f"\nLinearisation: {word} in mean square, with the abscissa {abscissa}"]
    if result["several_stable"]:
        lines.append("  there are several stable equilibria; this is the nearest to the start")
    if np.isfinite(equal := float(result["critical_equal"])):
        lines.append(f"  equal amplitudes are critical at {figure(equal)}")
    parameters, variance = json.loads(result.attrs["parameters"]), np.diag(result["covariance"])
    table: Json = {
        "equilibrium": result["state"],
        "amplitude": [parameters[f"noise_{name}"] for name in result["variable"].to_numpy()],
        "critical alone": result["critical_amplitude"],
        "variance": variance,
        "standard deviation": abs(variance) ** 0.5,
    }
    return [
        *lines,
        report_text.by_state(result, {k: x for k, x in table.items() if np.isfinite(x).any()}),
    ]


def _paths(result: xr.Dataset, options: Json) -> list[str]:
    def estimate(name: str) -> str:
        low, high = result[f"{name}_interval"].to_numpy()
        text = f"{float(result[name]):.4g}"
        return f"{text} (95% confidence: {low:.4g} to {high:.4g})" if low <= high else text

    lines = [_heading(options), f"  probability {estimate('collapse_probability')}"]
    if result["collapse_time"].notnull():
        lines.append(f"  mean time {estimate('collapse_time')}")
    last = result.isel(time=-1)
    table = {"mean": last["path_mean"], "variance": last["path_variance"]}
    table |= {f"{float(x['level']):.0%}": x for x in last["quantiles"][::2]}
    table["collapsed"] = result["collapse_by_state"]
    return [*lines, f"\nAt time {options['until']:g}", report_text.by_state(result, table)]


def _heading(options: Json) -> str:
    levels = assignments(options["collapse"]) or "no state"
    return f"\nCollapse by time {options['until']:g}, in {options['paths']:,} paths\n  at {levels}"
