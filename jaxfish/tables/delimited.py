"""From a CSV file to a table, whatever its encoding, its separator and the titles above it."""

import csv
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

from jaxfish.errors import JaxfishError
from jaxfish.tables.decimal_marks import is_blank, readings
from jaxfish.tables.table import Row, Table, key_of, tidy
from jaxfish.text import read_text

MAX_TITLE_ROWS = 1000  # far above any real title, and few enough to try with every separator
_SEPARATORS = ",;\t| "
_LINES_IN_A_FIELD = 20  # a quote that is not closed within these is taken for a slip


def read_csv(
    path: Path,
    required: str,
    wanted: Collection[str] = (),
    max_bytes: int | None = None,
    max_rows: int | None = None,
) -> Table:
    """The header is the row, and the separator the one, that best show the names of columns.

    The `required` one is the name that counts most, and the `wanted` ones come next.
    """
    lines, keys = read_text(path, max_bytes).split("\n"), set(map(key_of, wanted))

    def merit(candidate: tuple[str, Row]) -> tuple[int, ...]:
        separator, row = candidate
        found = set(map(key_of, _names(row)))
        shows = key_of(required) in found, len(found & keys)
        return *shows, separator != " ", not _is_comment(row), len(row.fields)

    candidates = [(x, row) for x in _SEPARATORS for row in _possible_headers(lines, x)]
    if not candidates:
        raise JaxfishError(f"{path} has no header row that names its columns")
    separator, header = max(candidates, key=merit)
    rows = (x for x in _rows(lines, separator) if x.number > header.number and not _is_comment(x))
    return Table(str(path), _names(header), list(islice(rows, max_rows)), separator)


def _names(row: Row) -> list[str]:
    """A header may be written as a comment."""
    return [row.field(0).lstrip("# "), *map(tidy, row.fields[1:])]


def _possible_headers(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that begin with a word, down to the first row of numbers under one."""
    found = False
    for row in islice(_rows(lines, separator), MAX_TITLE_ROWS):
        if not readings(row.field(0)):
            found = True
            yield row
        elif found and len(row.fields) > 1:
            return


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    number = 0
    while number < len(lines):
        if '"' in lines[number] or separator == " ":
            fields, used = _quoted(lines[number : number + _LINES_IN_A_FIELD], separator)
        else:  # which is several times as fast
            fields, used = lines[number].split(separator), 1
        if any(map(str.strip, fields)):
            yield Row(number + 1, fields)
        number += used


def _quoted(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first row and the lines that it takes. A quote that is never closed swallows nothing."""
    first, *later = lines if lines[0].count('"') % 2 else lines[:1]
    source = [f"{x}\n" for x in (first.strip() if separator == " " else first, *later)]
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    with _fields_up_to(sum(map(len, source))):
        with suppress(csv.Error):
            reader = split(source, strict=True)
            return next(reader), reader.line_num
        return next(split(source[:1])), 1


@contextmanager
def _fields_up_to(length: int) -> Iterator[None]:
    """The metadata of a large model is longer than the limit that `csv` has for a field."""
    usual = csv.field_size_limit()
    csv.field_size_limit(max(usual, length))
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _is_comment(row: Row) -> bool:
    first = row.fields[0].strip()
    return first.startswith(("#", "//", "%")) and not is_blank(first)
