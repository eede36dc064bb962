"""What a command says of the result of `branches`."""

import json

import numpy as np
import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels, tally
from jaxfish.results.report_text import Json
from jaxfish.text import columns, counted, figure
from jaxfish.verbs.branches.point_report import entries, table


def data(result: xr.Dataset) -> Json:
    (name,) = json.loads(result.attrs["options"])["along"]
    axes, statuses = list(report_text.axes(result)), tally(result["status"])
    values = {name: result["point_value"]} | {axis: result[axis] for axis in axes}
    report = {
        "parameter": name,
        "points": entries(result, values),
        "branches": _branch_count(result).to_numpy().tolist(),
        "status": list(statuses)[-1],
        "axes": report_text.axes(result),
        "statuses": statuses,
    }
    if "family_end" in result:
        places = np.argwhere(result["family_end"].to_numpy() != 0)
        report["families"] = [
            _family(result.isel(dict(zip(axes, cell, strict=True))), k, axes) for *cell, k in places
        ]
    return report


def _branch_count(result: xr.Dataset) -> xr.DataArray:
    return result["status"].copy(data=result["branch"].to_numpy().max(axis=-1, initial=-1) + 1)


def _family(cell: xr.Dataset, number: int, axes: list[str]) -> Json:
    own = cell.isel(family=number, cycle=cell["cycle_family"].to_numpy() == number)
    stable, values = own["cycle_stable"].to_numpy(), own["multipliers"].to_numpy()
    return {
        "parameters": {axis: float(own[axis]) for axis in axes},
        "from": float(own["family_from"]),
        "to": float(own["family_to"]),
        # Before they were stored, families had to be born at a Hopf point.
        "start": labels(own["family_start"]).item() if "family_start" in own else "Hopf point",
        "end": labels(own["family_end"]).item(),
        "values": own["cycle_value"].to_numpy().tolist(),
        "periods": own["cycle_period"].to_numpy().tolist(),
        "min": report_text.named(own["cycle_min"], "variable"),
        "max": report_text.named(own["cycle_max"], "variable"),
        "multipliers": np.stack([values.real, values.imag], axis=-1).tolist(),
        "stable": report_text.verdicts(stable),
    }


def text(result: xr.Dataset) -> list[str]:
    ((name, (low, high)),) = json.loads(result.attrs["options"])["along"].items()
    about = f"{name} from {low:g} to {high:g}"
    if result["status"].dims:
        return [
            report_text.grid_heading(result),
            about + "\n",
            _over_cells(result, name),
            report_text.statuses(result),
        ]
    report = data(result)
    count = counted(report["branches"], "branch", "branches")
    lines = [
        f"{result.attrs['model']}: {about}; {count}; status: {report['status']}\n",
        table(report["points"]),
    ]
    if families := report.get("families"):
        rows = [
            [
                figure(f["from"]),
                figure(f["to"]),
                f"{figure(f['periods'][0])} to {figure(f['periods'][-1])}",
                _stability(f["stable"]),
                f["start"],
                f["end"],
            ]
            for f in families
        ]
        lines += [
            "\nCycles",
            columns([[f"from {name}", "to", "period", "stability", "start", "end"], *rows]),
        ]
    return lines


def _stability(verdicts: list[bool | None]) -> str:
    words = ["stable" if x else "unstable" for x in verdicts if x is not None]
    return ", ".join(w for k, w in enumerate(words) if words[k - 1 : k] != [w]) or "not decided"


def _over_cells(result: xr.Dataset, name: str) -> str:
    types, values = labels(result["type"]).to_numpy(), result["point_value"].to_numpy()
    rows = [
        [
            kind,
            f"{count:,}",
            figure(values[types == kind].min()),
            figure(values[types == kind].max()),
        ]
        for kind, count in tally(result["type"]).items()
        if kind != "none"
    ]
    return columns([["", "points", f"least {name}", "most"], *rows]) if rows else "  no bifurcation"
