"""Results as CSV.

The last columns are filled in the first row only. They hold the format version and, as JSON, all
that is needed to rebuild the Dataset, so the file stays a plain table for any reader.
"""

import json
from pathlib import Path

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.formats import csv_equilibria, csv_records
from jaxfish.results.formats.spreadsheet import column, numbers, read_rows
from jaxfish.results.formats.versions import check_format


def write(result: xr.Dataset, path: Path) -> None:
    (csv_records if "rows" in result.attrs else csv_equilibria).write(result.compute(), path)


def read(path: Path) -> xr.Dataset:
    rows = read_rows(path, "format_version")
    first = rows[column(rows, "metadata").notna()]
    if first.empty:
        raise JaxfishError("the row that holds the metadata has been removed")
    check_format({"format_version": numbers(column(first, "format_version"))[0]})
    layout = json.loads(csv_records.metadata(first))
    if len(rows) != layout["rows"]:
        raise JaxfishError(f"it has {len(rows):,} rows, and was saved with {layout['rows']:,}")
    return (csv_records if "down" in layout else csv_equilibria).read(rows, layout)
