"""The table of data behind a fit, from a CSV file or from memory."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path

import pandas as pd

from jaxfish.errors import JaxfishError, unknown
from jaxfish.tables.decimal_marks import readings
from jaxfish.tables.delimited import read_csv
from jaxfish.tables.table import Row, Table, key_of, tidy

# Far above real use, which is decades of monthly data, and still read at once.
MAX_BYTES, MAX_ROWS = 10_000_000, 10_000


def read_data(source: object, time: str, wanted: Collection[str]) -> Table:
    """The rows that hold data. `source` is a path, a DataFrame or a dict of columns."""
    if isinstance(source, str | PathLike):
        table = read_csv(Path(source), time, wanted, MAX_BYTES, 2 * MAX_ROWS)
    else:
        table = _from_memory(source, time)
    if (clock := table.place(time)) is None:
        raise JaxfishError(f"{table.name}: {unknown('time column', time, table.header)}")
    places = [clock, *(k for name in wanted if (k := table.place(name)) is not None)]
    # Units, footnotes and empty rows have no number where one is wanted.
    table.rows = [
        row
        for row in table.rows
        if (row.field(clock)[:1].isdigit() and len(row.fields) > 1)
        or any(readings(row.field(k)) for k in places)
    ]
    while table.rows and table.rows[-1].field(clock)[:1].isalpha():  # totals and sources
        table.rows.pop()
    if not 0 < len(table.rows) <= MAX_ROWS:
        raise JaxfishError(
            f"{table.name} has {len(table.rows):,} rows of data; it needs 1 to {MAX_ROWS:,}"
        )
    for k, row in enumerate(table.rows):
        if any(readings(tidy(field)) for field in row.fields[len(table.header) :]):
            raise table.error(k, f"it has more fields than the header's {len(table.header)}")
    return table


def _from_memory(source: object, time: str) -> Table:
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise JaxfishError(
            f"data must be a path, a DataFrame or a dict of columns ({error})"
        ) from None
    if key_of(str(frame.index.name)) == key_of(time) and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    values = frame.head(MAX_ROWS + 1).itertuples(index=False)
    rows = [Row(k, [tidy(str(x)) for x in row]) for k, row in enumerate(values, 1)]
    return Table("the data", [tidy(str(name)) for name in frame.columns], rows)
