"""Delimited text as rows of fields, whatever its separator and its quotes."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

from jaxfish.errors import JaxfishError
from jaxfish.tables.decimal_marks import is_blank, readings
from jaxfish.tables.table import Row, Table, key_of
from jaxfish.text import read_text

MAX_TITLE_ROWS = 1000  # far above any real title, and few enough to try with every separator
SEPARATORS = (",", ";", "\t", "|", " ", "  ")
# Any space parts two fields; or only two spaces do, so that a name may have one.
FIELD_BETWEEN = {
    " ": re.compile(r""""[^"]*"|'[^']*'(?!\S)|\S+"""),
    "  ": re.compile(r'"[^"]*"|\S+(?: \S+)*'),
}
_LINES_IN_A_FIELD = 20  # a quote that is not closed within these is taken for a slip


def read_csv(path: Path, required: str) -> Table:
    """A plain table, whose header is the row that best shows the name of the `required` column."""
    lines = read_text(path, None).split("\n")

    def merit(candidate: tuple[str, Row]) -> tuple[int, ...]:
        separator, row = candidate
        shows = key_of(required) in map(key_of, row.names())
        return shows, separator not in FIELD_BETWEEN, not is_comment(row), len(row.fields)

    candidates = [(x, row) for x in SEPARATORS for row in _possible_headers(lines, x)]
    if not candidates:
        raise JaxfishError(f"{path} has no header row that names its columns")
    separator, header = max(candidates, key=merit)
    rows = [x for x in rows_of(lines, separator) if x.number > header.number and not is_comment(x)]
    return Table(str(path), header.names(), rows, separator)


def _possible_headers(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that begin with a word, down to the first row of numbers under one."""
    found = False
    for row in islice(rows_of(lines, separator), MAX_TITLE_ROWS):
        if not readings(row.field(0)):
            found = True
            yield row
        elif found and len(row.fields) > 1:
            return


def rows_of(lines: list[str], separator: str) -> Iterator[Row]:
    number = 0
    while number < len(lines):
        if separator in FIELD_BETWEEN:
            found = FIELD_BETWEEN[separator].findall(lines[number].replace("\t", "  ").lstrip("# "))
            fields, used = [x[1:-1] if x[0] == x[-1] in "\"'" else x for x in found], 1
            fields[:1] = ["#" * lines[number].lstrip().startswith("#") + x for x in fields[:1]]
        elif '"' in lines[number]:
            fields, used = _quoted(lines[number : number + _LINES_IN_A_FIELD], separator)
        else:  # which is several times as fast
            fields, used = lines[number].split(separator), 1
        if any(map(str.strip, fields)):
            yield Row(number + 1, fields)
        number += used


def _quoted(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first row and the lines that it takes. A quote that is never closed swallows nothing."""
    source = [f"{x}\n" for x in (lines if lines[0].count('"') % 2 else lines[:1])]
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


def is_comment(row: Row) -> bool:
    first = row.fields[0].strip()
    return first.startswith(("#", "//", "%")) and not is_blank(first)
