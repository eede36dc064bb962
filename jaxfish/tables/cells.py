"""From a file or a DataFrame to sheets of cells, none of which is yet known to be a header."""

from os import PathLike
from pathlib import Path

import pandas as pd

from jaxfish.errors import JaxfishError
from jaxfish.tables.delimited import SEPARATORS, rows_of
from jaxfish.tables.table import Row, Sheet, as_field
from jaxfish.tables.workbooks import is_workbook, read_workbook
from jaxfish.text import decoded, read_bytes

# Far above real use, which is decades of monthly data for each of some hundred stocks.
MAX_BYTES, MAX_LINES, MAX_CELLS = 10_000_000, 200_000, 2_000_000
MAX_LINE = 300_000  # characters; room for a wide table with the most times that a series may have


def read_sheets(source: object) -> list[list[Sheet]]:
    """For each sheet, the ways in which it may be divided into cells: text has several."""
    if not isinstance(source, str | PathLike):
        return [[_from_memory(source)]]
    raw = read_bytes(path := Path(source), MAX_BYTES)
    if is_workbook(raw):
        return [[sheet] for sheet in read_workbook(path, raw, MAX_CELLS)]
    text = decoded(raw, path)
    if len(lines := text.split("\n")) > MAX_LINES:
        raise JaxfishError(f"{path} has more than the limit of {MAX_LINES:,} lines")
    separators = [x for x in SEPARATORS if x in text or x == ","]
    if max(map(len, lines)) > MAX_LINE:
        raise JaxfishError(f"{path} has a line longer than the limit of {MAX_LINE:,} characters")
    if max(map(text.count, ",;\t|")) > MAX_CELLS:
        raise JaxfishError(f"{path} has more than the limit of {MAX_CELLS:,} cells")
    return [[Sheet(str(path), list(rows_of(lines, x)), x, lines) for x in separators]]


def _from_memory(source: object) -> Sheet:
    """An index that says anything becomes a column, as it would in a file."""
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise JaxfishError(
            f"data must be a path, a DataFrame or a dict of columns ({error})"
        ) from None
    if frame.size > MAX_CELLS or len(frame) > MAX_LINES:
        raise JaxfishError(f"the data has more than {MAX_LINES:,} rows or {MAX_CELLS:,} cells")
    levels = [k for k, name in enumerate(frame.index.names) if name not in frame.columns]
    names = [frame.index.names[k] for k in levels]
    names += [x[-1] if isinstance(x, tuple) else x for x in frame.columns]
    columns = [*map(frame.index.get_level_values, levels), *(x for _, x in frame.items())]
    header = [x if not str(x).startswith("Unnamed: ") else None for x in names]  # of read_csv
    lines = enumerate([header, *zip(*columns, strict=True)])
    return Sheet("the data", [Row(k, list(map(as_field, line))) for k, line in lines])
