"""What a command says of the result of `fit`."""

import json
import math

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure
from jaxfish.verbs.fit.priors import Prior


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
    } | (_posterior(result) if "draws" in result else {})


def _posterior(result: xr.Dataset) -> Json:
    options, summaries = json.loads(result.attrs["options"]), {}
    for name in result["quantity"].to_numpy().tolist():
        own = result.sel(quantity=name)
        summaries[name] = report_text.named(own["posterior"], "level") | {
            "r_hat": float(own["r_hat"]),
            "ess": float(own["ess"]),
            "prior": Prior.recorded(options["priors"][name]).text,
            "default_prior": name in options["default_priors"],
        }
    return {
        "posterior": summaries,
        **{
            key: report_text.named(result[key], "level") if key in result else None
            for key in ("msy", "msy_stock")
        },
        "chains": result.sizes["chain"],
        "draws": result["divergent"].size,
        "divergences": int(result["divergent"].sum()),
    }


def _posterior_tables(report: Json, first: str) -> tuple[list[list[str]], list[list[str]]]:
    def interval(summary: Json) -> list[str]:
        return [f"{summary[level]:.4g}" for level in ("median", "low", "high")]

    rows = [["", "median", "2.5%", "97.5%", "R-hat", "effective size", "prior"]]
    for name, x in report["posterior"].items():
        title = f"{name} in {first}" if name in report["last_state"] else name
        prior = x["prior"] + " (default)" * x["default_prior"]
        rows.append([title, *interval(x), f"{x['r_hat']:.3f}", f"{x['ess']:,.0f}", prior])
    for key, title in (("msy", "MSY"), ("msy_stock", "stock at MSY")):
        rows += [[title, *interval(report[key]), "", "", ""]] if report[key] else []
    draws = f"{report['draws']:,} in {report['chains']} chains"
    return rows, [["draws", draws], ["divergences", f"{report['divergences']:,}"]]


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
    ]
    rows.insert(0, ["", "estimate", "standard error"])
    if "posterior" in report:
        rows, facts = _posterior_tables(report, first)
    facts.append([f"state in {last}", assignments(report["last_state"])])
    return [
        *_understood(report["data"]),
        f"{result.attrs['model']}: {report['observations']} observations, {first} to {last}; "
        f"{'yearly steps' if options['yearly'] else 'continuous time'}; "
        f"{'converged' if report['converged'] else 'did not converge'}\n",
        columns(rows) + "\n",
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
