"""Tables of data, from CSV files as people save them or from memory."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxfish.errors import JaxfishError, unknown
from jaxfish.tables.decimal_marks import decimal_mark, is_blank, readings
from jaxfish.text import read_text

MAX_BYTES, MAX_ROWS, MAX_TITLE_ROWS = 10_000_000, 10_000, 1000
_SEPARATORS = ",;\t| "
_LINES_IN_A_FIELD = 20
_FIELDS_THAT_TELL = 20_000


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    fields: list[str]

    def field(self, place: int) -> str:
        return self.fields[place] if place < len(self.fields) else ""


@dataclass
class Sheet:
    name: str
    header: list[str]
    rows: list[Row]
    separator: str = ","

    def place(self, column: str) -> int | None:
        """Where a column is, whatever its letter case."""
        places = [k for k, name in enumerate(self.header) if name == _tidy(column)]
        places = places or [k for k, name in enumerate(self.header) if _key(name) == _key(column)]
        if len(places) > 1:
            raise JaxfishError(f"{self.name} has {len(places)} columns named {column!r:.80}")
        return places[0] if places else None

    def numbers(self, place: int) -> np.ndarray:
        """A column, with NaN for its blanks."""
        fields = [row.field(place) for row in self.rows]
        others = islice((field for row in self.rows for field in row.fields), _FIELDS_THAT_TELL)
        mark, values = decimal_mark(fields, others, self.separator), np.full(len(fields), np.nan)
        for k, field in enumerate(fields):
            found = readings(field)
            if len(set(found.values())) == 1 or mark in found:
                values[k] = found.get(mark or "", next(iter(found.values())))
            elif found:
                choice = " or ".join(f"{value:g}" for value in found.values())
                raise self.error(
                    k,
                    f"{field!r} in {self.header[place]} could be {choice}; "
                    "save it with no thousands separator",
                )
            elif not is_blank(field):
                raise self.error(k, f"{field!r:.80} in {self.header[place]} is not a number")
        return values

    def error(self, index: int, problem: str) -> JaxfishError:
        return JaxfishError(f"{self.name}, row {self.rows[index].number}: {problem}")


def read_sheet(source: Any, time: str, wanted: Collection[str]) -> Sheet:
    """The rows that hold data. `source` is a path, a DataFrame or a dict of columns."""
    is_file = isinstance(source, str | PathLike)
    sheet = _from_file(Path(source), time, wanted) if is_file else _from_memory(source, time)
    if (clock := sheet.place(time)) is None:
        raise JaxfishError(f"{sheet.name}: {unknown('time column', time, sheet.header)}")
    places = [clock, *(k for name in wanted if (k := sheet.place(name)) is not None)]
    # Units, footnotes and empty rows have no number where one is wanted.
    sheet.rows = [
        row
        for row in sheet.rows
        if (row.field(clock)[:1].isdigit() and len(row.fields) > 1)
        or any(readings(row.field(k)) for k in places)
    ]
    while sheet.rows and sheet.rows[-1].field(clock)[:1].isalpha():  # totals and sources
        sheet.rows.pop()
    if not 0 < len(sheet.rows) <= MAX_ROWS:
        raise JaxfishError(
            f"{sheet.name} has {len(sheet.rows):,} rows of data; it needs 1 to {MAX_ROWS:,}"
        )
    for k, row in enumerate(sheet.rows):
        if any(map(readings, row.fields[len(sheet.header) :])):
            raise sheet.error(k, f"it has more fields than the header's {len(sheet.header)}")
    return sheet


def _from_memory(source: Any, time: str) -> Sheet:
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise JaxfishError(
            f"data must be a path, a DataFrame or a dict of columns ({error})"
        ) from None
    if _key(str(frame.index.name)) == _key(time) and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    values = frame.head(MAX_ROWS + 1).itertuples(index=False)
    rows = [Row(k, [_tidy(str(x)) for x in row]) for k, row in enumerate(values, 1)]
    return Sheet("the data", [_tidy(str(name)) for name in frame.columns], rows)


def _from_file(path: Path, time: str, wanted: Collection[str]) -> Sheet:
    """The header is the row, and the separator the one, that show most of the wanted names."""
    text, keys = read_text(path, MAX_BYTES), {_key(name) for name in wanted}
    candidates: list[tuple[tuple[int, ...], str, Row]] = []
    for separator in _SEPARATORS:
        for row in islice(_rows(path, text, separator), MAX_TITLE_ROWS):
            if (
                readings(row.fields[0])
                and candidates
                and len(row.fields) > 1
                and candidates[-1][1] == separator
            ):
                break
            names = [row.fields[0].lstrip("# "), *row.fields[1:]]
            found = {_key(name) for name in names}
            if not readings(row.fields[0]):
                merit = (
                    _key(time) in found,
                    len(found & keys),
                    separator != " ",
                    not _is_comment(row),
                    len(names),
                )
                candidates.append((merit, separator, Row(row.number, names)))
    if not candidates:
        raise JaxfishError(f"{path} has no header row that names its columns")
    _, separator, header = max(candidates, key=lambda candidate: candidate[0])
    rows = (
        r for r in _rows(path, text, separator) if r.number > header.number and not _is_comment(r)
    )
    return Sheet(str(path), header.fields, list(islice(rows, 2 * MAX_ROWS)), separator)


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """A quoted field may run over a few lines. A quote that is never closed swallows nothing."""
    lines, number = text.split("\n"), 0
    while number < len(lines):
        ahead = [f"{x.strip() if separator == ' ' else x}\n" for x in lines[number : number + 1]]
        ahead += [
            f"{x}\n" for x in lines[number + 1 : number + _LINES_IN_A_FIELD * ('"' in ahead[0])]
        ]
        for strict, source in ((True, ahead), (False, ahead[:1])):
            reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)
            with suppress(csv.Error):
                fields = [_tidy(field) for field in next(reader)]
                break
        else:
            raise JaxfishError(f"{path}, row {number + 1}: a field is too long")
        if any(fields):
            yield Row(number + 1, fields)
        number += reader.line_num


def _is_comment(row: Row) -> bool:
    return row.fields[0].startswith(("#", "//", "%")) and not is_blank(row.fields[0])


def _tidy(text: str) -> str:
    return re.sub(r"\s+", " ", unicodedata.normalize("NFC", text)).strip(" \ufeff")


def _key(name: str) -> str:
    return _tidy(name).casefold()
