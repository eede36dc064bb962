"""What a command says of the result of `economics`."""

import json

import numpy as np
import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.draws import LEVELS
from jaxfish.results.labels import labels, tally
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure

_TITLES = ("bionomic", "MSY", "MEY", "golden rule")


def data(result: xr.Dataset) -> Json:
    options, single = json.loads(result.attrs["options"]), not result["status"].dims
    points = {name: _point(result.sel(point=name)) for name in result["point"].to_numpy().tolist()}
    if points["golden_rule"]:
        points["golden_rule"]["shadow_prices"] = report_text.named(
            result["shadow_price"], "variable"
        )
    ranges = {
        name: (result[name].dropna("interval") if single else result[name]).to_numpy().tolist()
        for name in ("fished_range", "stable_range")
    }
    return {
        "control": next(iter(options["control"])),
        "discount": options["discount"],
        **points,
        **ranges,
        "findings": report_text.named(labels(result["finding"]), "point"),
        "below_range": report_text.named(result["below_range"], "point"),
        "axes": report_text.axes(result),
        "statuses": tally(result["status"]),
    } | (_over_draws(result) if "draw" in result.dims else {})


def _over_draws(result: xr.Dataset) -> Json:
    """The intervals are over the draws in which a point exists."""
    intervals: Json = {}
    for name in result["point"].to_numpy().tolist():
        own = result.sel(point=name)
        is_found = own["draw_control"].notnull().to_numpy()
        intervals[name] = {"draws": int(is_found.sum())}
        for key in ("control", "harvest", "rent") if is_found.any() else ():
            values = own[f"draw_{key}"].to_numpy()[is_found]
            intervals[name][key] = {level: np.quantile(values, x) for level, x in LEVELS.items()}
    best = {key: float(result[f"best_expected_{key}"]) for key in ("control", "rent")}
    return {"draws": result.sizes["draw"], "best_expected": best, "intervals": intervals}


def _draws_text(result: xr.Dataset, name: str) -> list[str]:
    report, rows = _over_draws(result), [["", name, "harvest", "rent", "draws"]]
    for title, point in zip(_TITLES, report["intervals"].values(), strict=True):
        spans = [
            "{median:.5g} ({low:.5g} to {high:.5g})".format(**point[key]) if key in point else ""
            for key in ("control", "harvest", "rent")
        ]
        rows.append([title, *spans, f"{point['draws']:,}"])
    control, rent = map(figure, report["best_expected"].values())
    return [
        f"\nOver {report['draws']:,} draws of the posterior: medians and 95% intervals",
        columns(rows) + "\n",
        columns([["best expected rent", f"{rent}, with {name} = {control}"]]),
    ]


def _point(point: xr.Dataset) -> Json | None:
    if point["control"].isnull().all():
        return None
    return {
        "control": point["control"].to_numpy().tolist(),
        "state": report_text.named(point["state"], "variable"),
        "harvest": point["harvest"].to_numpy().tolist(),
        "rent": point["rent"].to_numpy().tolist(),
        "stable": report_text.verdicts(point["stable"].to_numpy()),
    }


def text(result: xr.Dataset) -> list[str]:
    options = json.loads(result.attrs["options"])
    ((name, (low, high)),) = options["control"].items()
    about = f"{name} from {low:g} to {high:g}"
    about += "" if options["discount"] is None else f", discount {options['discount']:g}"
    points = [(title, result.isel(point=k)) for k, title in enumerate(_TITLES)]
    if result["status"].dims:
        rows = [["", f"least {name}", "most", "cells"], *(_over_cells(*pair) for pair in points)]
        return [
            report_text.grid_heading(result),
            about + "\n",
            columns(rows),
            report_text.statuses(result),
        ]

    rows = [["", name, "harvest", "rent", "state"], *(_row(*pair) for pair in points)]
    facts = [["fished for", _intervals(name, result["fished_range"])]]
    facts.append(["and stable for", _intervals(name, result["stable_range"])])
    if not result["shadow_price"].isnull().all():
        prices = result["shadow_price"]
        prices = prices.where(abs(prices) > 1e-9 * abs(prices).max(), 0)
        facts.append(["shadow prices", assignments(report_text.named(prices, "variable"))])
    heading = f"{result.attrs['model']}: {about}\n"
    further = _draws_text(result, name) if "draw" in result.dims else []
    return [heading, columns(rows) + "\n", columns(facts), *further]


def _row(title: str, point: xr.Dataset) -> list[str]:
    if np.isnan(point["control"]):
        return [title, labels(point["finding"]).item(), "", "", ""]
    values = [figure(float(point[name])) for name in ("control", "harvest", "rent")]
    return [title, *values, assignments(report_text.named(point["state"], "variable"))]


def _over_cells(title: str, point: xr.Dataset) -> list[str]:
    control = point["control"].to_numpy().ravel()
    counts = ", ".join(f"{count:,} {word}" for word, count in tally(point["finding"]).items())
    return [title, figure(np.fmin.reduce(control)), figure(np.fmax.reduce(control)), counts]


def _intervals(name: str, ranges: xr.DataArray) -> str:
    spans = [
        f"{figure(low)} to {figure(high)}" for low, high in ranges.dropna("interval").to_numpy()
    ]
    return f"{name} from {' and '.join(spans)}" if spans else f"no {name}"
