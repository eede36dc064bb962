"""What a command says of the result of `attractors`."""

import numpy as np
import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels, tally, with_names
from jaxfish.results.report_text import Json
from jaxfish.text import columns, figure
from jaxfish.verbs.simulate.report import ENDINGS

_MAX_LISTED = 20  # cells whose coexisting attractors are listed one by one
_STATUSES = {
    "not settled": "still changing at the end; raise --max-steps or --until",
    "stalled": ENDINGS["stalled"],
    "may recover": "a lost state would grow again, but later than can be followed",
    "starts undecided": "some of the starts were not sorted into an attractor",
    "held at bound": ENDINGS["held at bound"],
    "left bounds": ENDINGS["left bounds"],
}


def data(result: xr.Dataset) -> Json:
    own = _features(result, "") | {
        name: result[name].to_numpy().tolist() for name in ("lyapunov_error", "horizon")
    }
    own |= {
        name: report_text.named(result[name], "variable") for name in ("state", "collapse_time")
    }
    own["status"] = labels(result["status"]).to_numpy().tolist()
    report = report_text.grid_data(result) | {"kinds": tally(result["kind"])}
    if result["status"].size <= report_text.MAX_CELLS_IN_JSON:
        report["attractor"] = own
    if "share" in result and result["unsorted"].size <= report_text.MAX_CELLS_IN_JSON:
        lists = [
            _coexisting(cell) for _, cell in report_text.cells(result, result["unsorted"].dims)
        ]
        report["attractors"] = lists if result["unsorted"].dims else lists[0]
        report["unsorted"] = result["unsorted"].to_numpy().tolist()
    return report


def text(result: xr.Dataset) -> list[str]:
    if result["status"].dims:
        outcomes = with_names(result["kind"], result["collapsed"], "variable")
        lines = [
            report_text.grid_heading(result),
            "\nAttractors",
            report_text.shares(tally(outcomes), outcomes.size),
        ]
        lines.append(report_text.statuses(result, _STATUSES))
    else:
        lines = _one_cell(result)
    if "share" not in result:
        return lines
    if result["unsorted"].size > _MAX_LISTED:
        counts = np.bincount(result["n_attractors"].to_numpy().ravel())
        shares = {str(k): int(count) for k, count in enumerate(counts) if count}
        return [*lines, "\nAttractors that coexist", report_text.shares(shares, counts.sum())]
    for where, cell in report_text.cells(result, result["unsorted"].dims):
        rows = [[f"{x['share']:7.2%}", _name(x), _extent(x)] for x in _coexisting(cell)]
        if cell["unsorted"]:
            rows.append([f"{float(cell['unsorted']):7.2%}", "not sorted", ""])
        lines += ["\nShares of the starts" + (f" at {where}" if where else ""), columns(rows)]
    return lines


def _features(result: xr.Dataset, prefix: str) -> Json:
    collapsed = report_text.named(result[f"{prefix}collapsed"], "variable")
    lost = [name for name, flags in collapsed.items() if np.any(flags)]
    return {
        "kind": labels(result[f"{prefix}kind"]).to_numpy().tolist(),
        "motion": labels(result[f"{prefix}motion"]).to_numpy().tolist(),
        "collapsed": collapsed if result[f"{prefix}kind"].dims else lost,
        "period": result[f"{prefix}period"].to_numpy().tolist(),
        "min": report_text.named(result[f"{prefix}minimum"], "variable"),
        "max": report_text.named(result[f"{prefix}maximum"], "variable"),
        "lyapunov": result[f"{prefix}lyapunov"].to_numpy().tolist(),
    }


def _coexisting(cell: xr.Dataset) -> list[Json]:
    return [
        _features(cell.isel(attractor=k), "attractor_") | {"share": share}
        for k, share in enumerate(cell["share"].to_numpy().tolist())
        if share
    ]


def _name(attractor: Json) -> str:
    name = attractor["motion"]
    if name == "cycle":
        name += f" of period {figure(attractor['period'])}"
    lost = ", ".join(attractor["collapsed"])
    return f"collapse of {lost}, then {name}" if lost else name


def _extent(attractor: Json) -> str:
    ends = zip(attractor["min"].items(), attractor["max"].values(), strict=True)
    return ", ".join(
        f"{name} = " + " to ".join(dict.fromkeys(f"{end:.5g}" for end in (low, high)))
        for (name, low), high in ends
        if not np.isnan(low)
    )


def _one_cell(result: xr.Dataset) -> list[str]:
    attractor, status = _features(result, ""), labels(result["status"]).item()
    lines = [f"{result.attrs['model']}: {_name(attractor)}"]
    if status != "ok":
        lines.append(f"  {status}: {_STATUSES[status]}")
    if not np.isnan(rate := attractor["lyapunov"]):
        error = float(result["lyapunov_error"])
        value = (
            figure(rate) if np.isnan(error) else f"{rate:.4g}, with a standard error of {error:.2g}"
        )
        lines.append(f"  largest Lyapunov exponent: {value}")
    if attractor["motion"] != "equilibrium":
        lines.append(f"  followed to time {float(result['horizon']):.4g}")
    table = {"least": result["minimum"], "most": result["maximum"]}
    if attractor["motion"] == "equilibrium":
        table = {"at rest": result["state"]}
    if attractor["collapsed"]:
        table["lost at time"] = result["collapse_time"]
    return [*lines, "\n" + report_text.by_state(result, table)]
