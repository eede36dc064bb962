"""Equilibria as CSV: a row for each, or one for a cell that has none."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxfish.batch.grid import tiles
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.errors import JaxfishError
from jaxfish.results.formats.csv_fields import Layout, as_text, codes, label_words, numbers
from jaxfish.tables.table import Table

_SLOT = "equilibrium"
_CELLS_AT_ONCE = 2**14  # as text, these take some tens of megabytes


class _Column(NamedTuple):
    header: str
    variable: str
    entry: tuple[int, ...]  # along the dimension, if any, that is spread over columns
    part: str  # "real" or "imag"


def write(result: xr.Dataset, path: Path) -> None:
    if not {"status", "kind"} <= set(result.data_vars):
        raise JaxfishError("a CSV file needs the result's status and kind; save this one as .nc")
    axes = [str(name) for name in result["status"].dims]
    result = result.transpose(*axes, _SLOT, ..., missing_dims="ignore")
    layout = _layout(result, axes)
    shape = result["status"].shape
    parts = list(tiles(shape, _CELLS_AT_ONCE)) if axes else [(slice(0, 1), ())]
    with path.open("w", encoding="utf-8", newline="") as file:
        for cells, box in with_bar(parts, len(parts), "writing CSV"):
            rows = _rows(result.isel(dict(zip(axes, box, strict=True))), layout, cells.start)
            rows["format_version"] = rows["metadata"] = ""
            if first := cells.start == 0:
                rows.loc[0, "format_version"] = str(result.attrs["format_version"])
                rows.loc[0, "metadata"] = json.dumps(layout, default=lambda x: x.tolist())
            rows.to_csv(file, header=first, index=False, lineterminator="\n")


def _layout(result: xr.Dataset, axes: list[str]) -> Layout:
    filled = (result["kind"] != 0).sum(_SLOT) if _SLOT in result.dims else result["status"] * 0
    return {
        "attrs": result.attrs,
        "axes": axes,
        "sizes": dict(result.sizes),
        "rows": int(np.maximum(filled, 1).sum()),
        "coords": {
            name: {"dims": coordinate.dims, "data": coordinate.to_numpy()}
            for name, coordinate in result.coords.items()
            if name not in axes
        },
        "variables": {
            name: {"dims": variable.dims, "dtype": variable.dtype.name, "attrs": variable.attrs}
            for name, variable in result.data_vars.items()
        },
    }


def _columns(layout: Layout) -> Iterator[_Column]:
    """The axes, the variables of cells, then those of equilibria."""
    axes, variables = layout["axes"], layout["variables"]
    taken = {"cell", _SLOT, "format_version", "metadata"}

    def unique(header: str, name: str) -> str:
        header = as_text(f"{name}:{header}" if header in taken else header)
        taken.add(header)
        return header

    yield from (_Column(unique(axis, "axis"), axis, (), "real") for axis in axes)
    taken.update(variables)
    for name in sorted(variables, key=lambda name: _SLOT in variables[name]["dims"]):
        spread = [d for d in variables[name]["dims"] if d not in (*axes, _SLOT)]
        is_complex = np.dtype(variables[name]["dtype"]).kind == "c"
        if not spread and not is_complex:
            yield _Column(as_text(name), name, (), "real")
            continue
        for index in np.ndindex(*(layout["sizes"][d] for d in spread)):
            header = "_".join([name, *map(str, index)])
            if len(spread) == 1 and spread[0] in layout["coords"]:
                header = str(layout["coords"][spread[0]]["data"][index[0]])
            for part in ("real", "imag") if is_complex else ("real",):
                yield _Column(
                    unique(f"{header}_{part}" if is_complex else header, name), name, index, part
                )


def _rows(block: xr.Dataset, layout: Layout, first_cell: int) -> pd.DataFrame:
    count = block["status"].size
    filled = block["kind"].to_numpy().reshape(count, block.sizes.get(_SLOT, 1)) != 0
    cell, slot = np.nonzero(np.column_stack([~filled.any(axis=1), filled]))
    slot, some = slot - 1, slot > 0
    rows = {"cell": first_cell + cell}
    for header, name, index, part in _columns(layout):
        variable = (
            block[name].broadcast_like(block["status"]) if name in block.dims else block[name]
        )
        values = getattr(np.asarray(variable.data[..., *index]), part)
        if _SLOT in variable.dims:
            rows.setdefault(_SLOT, pd.arrays.IntegerArray(slot, ~some))
            known = values.reshape(filled.shape)[cell[some], slot[some]]
            values = np.full(len(cell), np.nan if known.dtype.kind == "f" else 0, known.dtype)
            values[some] = known
        else:
            values = values.reshape(count)[cell]
        words = label_words(variable.attrs)
        rows[header] = np.array(words, dtype=object)[values] if words else values
    return pd.DataFrame(rows)


def read(table: Table, layout: Layout) -> xr.Dataset:
    sizes, axes = layout["sizes"], layout["axes"]
    shape = [sizes[axis] for axis in axes]
    require_room(math.prod(shape), 8 * sizes.get(_SLOT, 1) * len(table.header))
    cell = numbers(table, "cell").astype(int)
    places = dict(zip(axes, np.unravel_index(cell, shape) if axes else (), strict=True))
    some = np.ones(len(table.rows), dtype=bool)
    if _SLOT in sizes:
        some = ~np.isnan(slot := numbers(table, _SLOT))
        places[_SLOT] = np.where(some, slot, 0).astype(int)

    entries: dict[str, Any] = {
        axis: {"dims": [axis], "dtype": "float64", "attrs": {}} for axis in axes
    }
    entries |= layout["variables"]
    arrays = {name: _blank(entry, sizes) for name, entry in entries.items()}
    for header, name, index, part in _columns(layout):
        dimensions, words = entries[name]["dims"], label_words(entries[name]["attrs"])
        values = codes(table, header, words) if words else numbers(table, header)
        used = some if _SLOT in dimensions else slice(None)
        at = [places[d][used] for d in dimensions if d in places]
        getattr(arrays[name], part)[*at, *index] = values[used] if at else values[0]
    coordinates = {name: (c["dims"], c["data"]) for name, c in layout["coords"].items()}
    variables = {n: (entries[n]["dims"], array, entries[n]["attrs"]) for n, array in arrays.items()}
    return xr.Dataset(variables, coordinates, layout["attrs"])


def _blank(entry: dict[str, Any], sizes: dict[str, int]) -> np.ndarray:
    dtype = np.dtype(entry["dtype"])
    return np.full([sizes[d] for d in entry["dims"]], np.nan if dtype.kind in "fc" else 0, dtype)
