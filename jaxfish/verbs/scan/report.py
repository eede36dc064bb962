from typing import Any

import xarray as xr

from jaxfish.results import report_text
from jaxfish.results.labels import slabs, tally
from jaxfish.verbs.meanings import STATUSES

_FAILED = ("incomplete", "invalid")


def data(result: xr.Dataset) -> dict[str, Any]:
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
        f"{counts.get('redone', 0) / counts['cells']:.2%} needed float64" * ("redone" in counts),
    ]
