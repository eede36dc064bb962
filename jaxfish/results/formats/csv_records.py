"""Results other than equilibria as CSV: a row for each entry of the result's `rows` dimensions.

What does not fit those rows, such as the curves of a picture, is in the metadata.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxfish.batch.grid import spans
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.results.formats.csv_fields import Layout, as_text, codes, column, label_words, numbers
from jaxfish.tables.table import Table

_ROWS_AT_ONCE = 2**16  # as text, these take some tens of megabytes
_LONGEST_FIELD = 30_000  # a spreadsheet cuts a field at 32,767 characters


def write(result: xr.Dataset, path: Path) -> None:
    layout = _layout(result)
    pieces = _pieces(json.dumps(layout, default=lambda x: x.tolist()))
    pieces = {"format_version": str(result.attrs["format_version"])} | pieces
    parts = spans(layout["rows"], _ROWS_AT_ONCE)
    with path.open("w", encoding="utf-8", newline="") as file:
        for span in with_bar(parts, len(parts), "writing CSV"):
            row = np.arange(span.start, span.stop)
            table, places = {"row": row}, _places(layout, row)
            for header, name, entry in _columns(layout):
                variable = result[name].variable
                values = variable.values[*((places | entry)[d] for d in variable.dims)]
                words = label_words(variable.attrs)
                if variable.dtype.kind in "OUT":
                    values = np.array(list(map(as_text, np.ravel(values))))
                table[header] = np.array(words)[values] if words else values
            rows = pd.DataFrame(table).assign(**dict.fromkeys(pieces, ""))
            if first := span.start == 0:
                rows.loc[0, list(pieces)] = list(pieces.values())
            rows.to_csv(file, header=first, index=False, lineterminator="\n")


def read(table: Table, layout: Layout) -> xr.Dataset:
    require_room(layout["rows"], 8 * len(table.header))
    places, arrays = _places(layout, numbers(table, "row").astype(int)), {}
    for name, entry in layout["variables"].items():
        shape = [layout["sizes"][d] for d in entry["dims"]]
        given = entry["data"] if "data" in entry else np.zeros(shape)
        is_complex = np.dtype(entry["dtype"]) == complex
        arrays[name] = (
            np.array(given, float).view(complex) if is_complex else np.array(given, entry["dtype"])
        ).reshape(shape)
    for header, name, index in _columns(layout):
        entry = layout["variables"][name]
        if "data" not in entry:
            words = label_words(entry["attrs"])
            values = codes(table, header, words) if words else numbers(table, header)
            *at, values = np.broadcast_arrays(*((places | index)[d] for d in entry["dims"]), values)
            arrays[name][*at] = values if at else values[0]
    variables = {
        name: (entry["dims"], arrays[name], entry["attrs"])
        for name, entry in layout["variables"].items()
    }
    return xr.Dataset(variables, attrs=layout["attrs"]).set_coords(layout["coords"])


def metadata(first: Table) -> str:
    """The JSON in the row that holds it, joined again if it was long."""
    (text,), number = first.fields(column(first, "metadata")), 2
    while (place := first.place(f"metadata_{number}")) is not None:
        text, number = text[:-1] + first.fields(place)[0][1:], number + 1
    return text


def _pieces(text: str) -> dict[str, str]:
    """Each cut is fenced with a character, so that no field starts like a formula or a space."""
    cuts = spans(len(text), _LONGEST_FIELD)
    pieces = {}
    for k, cut in enumerate(cuts):
        name, opening = (f"metadata_{k + 1}", "|") if k else ("metadata", "")
        pieces[name] = opening + text[cut] + ("" if cut == cuts[-1] else "|")
    return pieces


def _layout(result: xr.Dataset) -> Layout:
    down = [name for name in json.loads(result.attrs["rows"]) if result.sizes.get(name)]
    labelled = [name for name in result.indexes if result[name].dtype.kind in "OUT"]
    variables = {}
    for name in (*result.coords, *result.data_vars):
        variable = result[name].variable
        across, is_text = [d for d in variable.dims if d not in down], variable.dtype.kind in "OUT"
        fits = len(across) < len(variable.dims) or not across or not down
        fits &= all(d in labelled for d in across) and (name in down or name not in result.coords)
        fits &= variable.dtype != complex and all(result.sizes[d] for d in variable.dims)
        dtype = "str" if is_text else variable.dtype.name
        variables[name] = {"dims": variable.dims, "dtype": dtype, "attrs": variable.attrs}
        variables[name]["column"] = fits
        if is_text or not fits:
            values = variable.values  # JSON has no complex numbers
            variables[name]["data"] = (
                values.ravel().view(float) if values.dtype == complex else values
            )
    return {
        "attrs": result.attrs,
        "down": down,
        "sizes": dict(result.sizes),
        "rows": math.prod(result.sizes[name] for name in down),
        "coords": list(result.coords),
        "variables": variables,
    }


def _places(layout: Layout, row: np.ndarray) -> dict[Any, Any]:
    shape = [layout["sizes"][name] for name in layout["down"]]
    return dict(zip(layout["down"], np.unravel_index(row, shape) if shape else (), strict=True))


def _columns(layout: Layout) -> Iterator[tuple[str, str, dict[Any, Any]]]:
    """The header, the variable, and its place along the dimensions that run across."""
    variables = layout["variables"]
    taken = {"row", "format_version", "metadata", *(name.casefold() for name in variables)}
    for name, entry in variables.items():
        if not entry["column"]:
            continue
        across = [d for d in entry["dims"] if d not in layout["down"]]
        for index in np.ndindex(*(layout["sizes"][d] for d in across)):
            labels = [str(variables[d]["data"][k]) for d, k in zip(across, index, strict=True)]
            header = ":".join([name, *labels])
            if (
                name in ("state", "outputs", "controls")
                and labels
                and labels[0].casefold() not in taken
            ):
                header = labels[0]
            elif (
                header.casefold().startswith(("metadata", "format_version"))
                or header.casefold() == "row"
            ):
                header = f"axis:{header}"
            taken.add(header.casefold())
            yield as_text(header), name, dict(zip(across, index, strict=True))
