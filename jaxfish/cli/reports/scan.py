from typing import Any

import xarray as xr

from jaxfish.batch.labels import tally
from jaxfish.cli.reports import wording
from jaxfish.cli.reports.meanings import STATUSES

_FAILED = ("incomplete", "invalid")


def data(result: xr.Dataset) -> dict[str, Any]:
    statuses = tally(result["status"])
    return {
        "axes": wording.axes(result),
        "cells": result["status"].size,
        "failed": sum(statuses.get(word, 0) for word in _FAILED),
        "undecided": statuses.get("undecided", 0),
        "regimes": tally(result["regime"]),
        "statuses": statuses,
    }


def text(result: xr.Dataset) -> list[str]:
    counts = data(result)
    doubts = {word: count for word, count in counts["statuses"].items() if word in STATUSES}
    return [
        wording.grid_heading(result),
        "\nRegimes",
        wording.shares(
            dict(sorted(counts["regimes"].items(), key=lambda x: -x[1])), counts["cells"]
        ),
        f"\n{counts['failed']:,} failed, {counts['undecided']:,} undecided",
        wording.shares(doubts, counts["cells"], STATUSES),
    ]
