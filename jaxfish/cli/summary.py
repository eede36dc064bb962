"""The summary of a scan."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from jaxfish.batch.labels import tally
from jaxfish.cli.output import print_json
from jaxfish.cli.wording import STATUSES
from jaxfish.text import columns, printable

_FAILED = ("incomplete", "invalid")


def print_summary(result: xr.Dataset, files: Sequence[Path], as_json: bool) -> None:
    cells, regimes, statuses = (
        result["regime"].size,
        tally(result["regime"]),
        tally(result["status"]),
    )
    axes = {str(name): result[name].to_numpy() for name in result["regime"].dims}
    failed = sum(statuses.get(word, 0) for word in _FAILED)
    if as_json:
        print_json(
            {
                "model": result.attrs["model"],
                "axes": {name: len(axis) for name, axis in axes.items()},
                "cells": cells,
                "failed": failed,
                "undecided": statuses.get("undecided", 0),
                "regimes": regimes,
                "statuses": statuses,
                "files": list(map(str, files)),
            }
        )
        return

    def row(word: str, count: int, *more: str) -> list[str]:
        return [word, f"{count:,}".rjust(len(f"{cells:,}")), f"{count / cells:7.2%}", *more]

    spans = ", ".join(f"{n} {a.min():g} to {a.max():g} ({len(a):,})" for n, a in axes.items())
    lines = [
        f"{result.attrs['model']}: {cells:,} cells; {spans}".rstrip("; "),
        "\nRegimes",
        columns([row(*entry) for entry in sorted(regimes.items(), key=lambda x: -x[1])]),
        f"\n{failed:,} failed, {statuses.get('undecided', 0):,} undecided",
        columns([row(w, n, STATUSES[w]) for w, n in statuses.items() if w in STATUSES]),
        *(f"wrote {path}" for path in files),
    ]
    print(printable("\n".join(filter(None, lines))))
