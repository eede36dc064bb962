"""What a command says of the result of `calibrate`."""

import json
import math

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json
from jaxfish.text import assignments, columns, figure


def data(result: xr.Dataset) -> Json:
    status = labels(result["status"]).item()
    report = {
        "controls": report_text.named(result["controls"], "control"),
        "objective": float(result["objective"]),
        "state": report_text.named(result["state"], "variable"),
        "outputs": report_text.named(result["outputs"], "output"),
        "margin": float(result["margin"]),
        "converged": bool(result["converged"]),
        "feasible": status not in ("infeasible", "failed"),
        "status": status,
    }
    if "chance" in result:
        texts, chances = (result[key].to_numpy().tolist() for key in ("requirement", "chance"))
        report["chances"] = dict(zip(texts, chances, strict=True))
    if "step" in result.dims:
        report["steps"] = result["step"].to_numpy().tolist()
    if "path" in result:
        report["times"] = result["time"].to_numpy().tolist()
        report["path"] = report_text.named(result["path"], "variable")
    return report


def text(result: xr.Dataset) -> list[str]:
    report, options = data(result), json.loads(result.attrs["options"])
    lines = [f"{result.attrs['model']}: {_problem(options)}", f"status: {report['status']}"]
    if math.isnan(report["objective"]):
        return lines

    rows = [["squared miss" if options["targets"] else "objective", figure(report["objective"])]]
    if not options["schedule"]:
        rows.insert(0, ["controls", assignments(report["controls"])])
    if not result["state"].isnull().all():
        state = "final state" if options["schedule"] else "steady state"
        if options["uncertain"]:
            state = f"mean {state}"
        rows += [[state, assignments(report["state"])], ["outputs", assignments(report["outputs"])]]
    if not math.isnan(report["margin"]):
        rows.append(["stability margin", figure(report["margin"])])
    lines.append("\n" + columns([row for row in rows if row[1]]))
    if "chances" in report:
        rows = [[text, f"{chance:.1%}"] for text, chance in report["chances"].items()]
        lines.append(
            "\n"
            + columns(
                [["requirement", f"holds in this share of {result.sizes['draw']:,} draws"], *rows]
            )
        )
    if options["schedule"]:
        steps = zip(report["steps"], *report["controls"].values(), strict=True)
        table = [["from time", *report["controls"]], *([*map(figure, row)] for row in steps)]
        lines.append("\n" + columns(table))
    return lines


def _problem(options: Json) -> str:
    goal = assignments(dict(zip(options["formulas"], options["targets"], strict=False)))
    parts = [f"{options['objective']} {goal or options['formulas'][0]}", *options["require"]]
    if options["until"]:
        discounted = any("npv" in part for part in parts)
        horizon = f"until {options['until']:g}"
        parts.append(f"discount {options['discount']:g}, {horizon}" if discounted else horizon)
    if options.get("terminal_value"):
        parts.append("the last controls kept for ever")
    if options["uncertain"]:
        share = f"in the worst {options['tail']:.0%} of" if options["tail"] < 1 else "over"
        parts.append(f"on average {share} draws of {', '.join(options['uncertain'])}")
    return "; ".join(parts)
