"""Results as CSV.

The last columns are filled in the first row only. They hold the format version and, as JSON, all
that is needed to rebuild the Dataset, so the file stays a plain table for any reader.
"""

import json
from dataclasses import replace
from pathlib import Path

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.formats import csv_equilibria, csv_records
from jaxfish.results.formats.csv_fields import column, numbers
from jaxfish.results.formats.versions import check_format
from jaxfish.tables.delimited import read_csv


def write(result: xr.Dataset, path: Path) -> None:
    (csv_records if "rows" in result.attrs else csv_equilibria).write(result.compute(), path)


def read(path: Path) -> xr.Dataset:
    table = read_csv(path, "format_version")
    if table.place("format_version") is None:
        raise JaxfishError("not a jaxfish result: it has no column format_version")
    metadata = column(table, "metadata")
    first = replace(table, rows=[row for row in table.rows if row.field(metadata)][:1])
    if not first.rows:
        raise JaxfishError("the row that holds the metadata has been removed")
    check_format({"format_version": numbers(first, "format_version")[0]})
    layout = json.loads(csv_records.metadata(first))
    if (rows := len(table.rows)) != layout["rows"]:
        raise JaxfishError(f"it has {rows:,} rows, and was saved with {layout['rows']:,}")
    return (csv_records if "down" in layout else csv_equilibria).read(table, layout)
