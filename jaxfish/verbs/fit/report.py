"""What a command says of the result of `fit`."""

import json
import math

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure


def data(result: xr.Dataset) -> Json:
    return {
        "estimates": report_text.named(result["estimate"], "parameter"),
        "standard_errors": report_text.named(result["standard_error"], "parameter"),
        "converged": bool(result["converged"]),
        "negative_log_likelihood": float(result["negative_log_likelihood"]),
        "sigma": report_text.named(result["sigma"], "series"),
        "observations": int(result["observed"].count()),
        "last_state": report_text.named(result["state"].isel(time=-1), "variable"),
        "data": json.loads(result.attrs.get("data", "[]")),
    }


def text(result: xr.Dataset) -> list[str]:
    report, options = data(result), json.loads(result.attrs["options"])
    first, last = (f"{float(result['time'][k]):g}" for k in (0, -1))
    rows = [
        [
            f"{name} in {first}" if name in report["last_state"] else name,
            figure(estimate),
            "none" if math.isnan(error := report["standard_errors"][name]) else f"{error:.3g}",
        ]
        for name, estimate in report["estimates"].items()
    ]
    facts = [
        ["-log likelihood", figure(report["negative_log_likelihood"])],
        ["sigma", assignments(report["sigma"])],
        [f"state in {last}", assignments(report["last_state"])],
    ]
    return [
        *_understood(report["data"]),
        f"{result.attrs['model']}: {report['observations']} observations, {first} to {last}; "
        f"{'yearly steps' if options['yearly'] else 'continuous time'}; "
        f"{'converged' if report['converged'] else 'did not converge'}\n",
        columns([["", "estimate", "standard error"], *rows]) + "\n",
        columns(facts),
    ]


def _understood(series: list[Json]) -> list[str]:
    """How the data were read. A result of release 0.1.0 does not record it."""
    sources: dict[str, None] = {}
    rows = [["", "read as", "values", "from", "to", "step", "least", "greatest"]]
    for entry in series:
        skipped = f"; left out {', '.join(entry['left_out'])}" if entry["left_out"] else ""
        sources[f"Read {entry['source']} as {entry['layout']}, by {entry['times']}{skipped}"] = None
        span = [f"{entry[key]:.6g}" for key in ("first", "last")]
        step, ends = f"{entry['step'] or 0:.3g}", (figure(entry[x]) for x in ("least", "greatest"))
        rows.append([entry["name"], entry["role"], f"{entry['count']:,}", *span, step, *ends])
    return [*sources, columns(rows) + "\n"] if series else []
