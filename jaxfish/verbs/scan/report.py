"""What a command says of the result of `scan`."""

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import slabs, tally
from jaxfish.results.report_text import Json

_FAILED = ("incomplete", "invalid")
STATUSES = {
    "undecided": "no test could say whether one of the equilibria attracts",
    "non-isolated": "a line or surface of equilibria, of which one point is given",
    "incomplete": "equilibria may be missing: the search stopped early, or its roots disagree",
    "invalid": "the equations are not finite for these parameters",
}


def data(result: xr.Dataset) -> Json:
    statuses = tally(result["status"])
    return {
        "axes": report_text.axes(result),
        "cells": result["status"].size,
        "failed": sum(statuses.get(word, 0) for word in _FAILED),
        "undecided": statuses.get("undecided", 0),
        "regimes": tally(result["regime"]),
        "statuses": statuses,
    } | (
        {"redone": sum(int(x.sum()) for x in slabs(result["redone"]))} if "redone" in result else {}
    )


def text(result: xr.Dataset) -> list[str]:
    counts = data(result)
    doubts = {word: count for word, count in counts["statuses"].items() if word in STATUSES}
    return [
        report_text.grid_heading(result),
        "\nRegimes",
        report_text.shares(
            dict(sorted(counts["regimes"].items(), key=lambda x: -x[1])), counts["cells"]
        ),
        f"\n{counts['failed']:,} failed, {counts['undecided']:,} undecided",
        report_text.shares(doubts, counts["cells"], STATUSES),
        f"{counts['redone'] / counts['cells']:.2%} needed float64" if "redone" in counts else "",
    ]
