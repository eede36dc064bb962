"""Parts of reports that several verbs share."""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.results.labels import tally
from jaxfish.text import assignments, columns, figure

Json = dict[str, Any]

MAX_CELLS_IN_JSON = 100_000  # past this, --json gives counts alone


def named(values: xr.DataArray, dimension: str) -> Json:
    """A number for each name or, over a grid, nested lists."""
    return {
        name: values.sel({dimension: name}).to_numpy().tolist()
        for name in values[dimension].to_numpy().tolist()
    }


def verdicts(stable: np.ndarray) -> Any:
    """True, False or None for each of 1, 0 and NaN."""
    return np.where(np.isnan(stable), np.array(None), stable == 1).tolist()


def notes(result: xr.Dataset) -> list[str]:
    return json.loads(result.attrs.get("notes", "[]"))


def axes(result: xr.Dataset) -> dict[str, int]:
    return {str(name): result.sizes[name] for name in result["status"].dims}


def grid_heading(result: xr.Dataset) -> str:
    spans = ", ".join(
        f"{name} {float(result[name].min()):g} to {float(result[name].max()):g} ({count:,})"
        for name, count in axes(result).items()
    )
    return f"{result.attrs['model']}: {result['status'].size:,} cells; {spans}".rstrip("; ")


def shares(counts: dict[str, int], cells: int, meanings: dict[str, str] | None = None) -> str:
    return columns(
        [
            [
                word,
                f"{count:,}".rjust(len(f"{cells:,}")),
                f"{count / cells:7.2%}",
                (meanings or {}).get(word, ""),
            ]
            for word, count in counts.items()
        ]
    )


def statuses(result: xr.Dataset, meanings: dict[str, str] | None = None) -> str:
    return "\nStatus\n" + shares(tally(result["status"]), result["status"].size, meanings)


def grid_data(result: xr.Dataset) -> Json:
    counts, cells = tally(result["status"]), result["status"].size
    return {
        "axes": axes(result),
        "cells": cells,
        "failed": cells - counts.get("ok", 0),
        "statuses": counts,
    }


def cells(result: xr.Dataset, names: Sequence[Hashable]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each cell along these axes, and words for where it is."""
    for index in np.ndindex(*(result.sizes[name] for name in names)):
        cell = result.isel(dict(zip(names, index, strict=True)))
        yield assignments({str(name): float(cell[name]) for name in names}), cell


def by_state(result: xr.Dataset, table: Mapping[str, Any]) -> str:
    """A row for each state. NaN is left blank."""
    rows = zip(
        result["variable"].to_numpy().tolist(), *map(np.asarray, table.values()), strict=True
    )
    body = ([name, *("" if np.isnan(x) else figure(x) for x in row)] for name, *row in rows)
    return columns([["", *table], *body])
