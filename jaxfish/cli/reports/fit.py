import json
import math
from typing import Any

import xarray as xr

from jaxfish.cli.reports import wording
from jaxfish.text import assignments, columns, figure


def data(result: xr.Dataset) -> dict[str, Any]:
    return {
        "estimates": wording.named(result["estimate"], "parameter"),
        "standard_errors": wording.named(result["standard_error"], "parameter"),
        "converged": bool(result["converged"]),
        "negative_log_likelihood": float(result["negative_log_likelihood"]),
        "sigma": wording.named(result["sigma"], "series"),
        "observations": int(result["observed"].count()),
        "last_state": wording.named(result["state"].isel(time=-1), "variable"),
        "notes": wording.notes(result),
    }


def text(result: xr.Dataset) -> list[str]:
    report, options = data(result), json.loads(result.attrs["options"])
    first, last = (f"{float(result['time'][k]):g}" for k in (0, -1))
    rows = [
        [
            name + f" in {first}" * (name in report["last_state"]),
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
        f"{result.attrs['model']}: {report['observations']} observations, {first} to {last}; "
        f"{'yearly steps' if options['yearly'] else 'continuous time'}; "
        f"{'converged' if report['converged'] else 'did not converge'}\n",
        columns([["", "estimate", "standard error"], *rows]) + "\n",
        columns(facts),
        wording.notes_section(result),
    ]
