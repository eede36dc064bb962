"""Text whose fields are parted by spaces, where only its position shows that a cell is blank."""

import re
from itertools import pairwise

from jaxfish.tables.delimited import FIELD_BETWEEN
from jaxfish.tables.table import Row, Sheet

Span = tuple[int, int]


def with_blanks(
    sheet: Sheet, header: Row, width: int, rows: list[Row]
) -> tuple[list[Row], list[int]]:
    """The rows with an empty field for each blank, and the numbers of those that are in doubt.

    `width` counts the columns, of which the first may have no name.
    """
    if sheet.separator not in FIELD_BETWEEN or all(len(x.fields) >= width for x in rows):
        return rows, []
    columns = _columns(sheet, header, width, rows)
    placed = [x if len(x.fields) >= width else _placed(sheet, x, width, columns) for x in rows]
    pairs = list(zip(rows, placed, strict=True))
    doubtful = [row.number for row, new in pairs if not new and len(row.fields) > 1]
    return [new or row for row, new in pairs], doubtful


def _spans(sheet: Sheet, row: Row) -> list[Span]:
    line = sheet.lines[row.number - 1].expandtabs()
    line = re.sub(r"^\s*#+", lambda mark: " " * len(mark[0]), line)
    return [field.span() for field in FIELD_BETWEEN[sheet.separator].finditer(line)]


def _columns(sheet: Sheet, header: Row, width: int, rows: list[Row]) -> list[Span]:
    """The characters that each takes up, or nothing if the text is not aligned."""
    names = _spans(sheet, header)
    columns = [[name] for name in names][:width]
    columns[:0] = [[] for _ in range(width - len(columns))]
    for row in rows:
        if len(spans := _spans(sheet, row)) == width:
            for column, span in zip(columns, spans, strict=True):
                column.append(span)
    extents = [(min(x)[0], max(end for _, end in x)) if x else (0, 1) for x in columns]
    return extents if all(one[1] <= other[0] for one, other in pairwise(extents)) else []


def _placed(sheet: Sheet, row: Row, width: int, columns: list[Span]) -> Row | None:
    spans, places, k = _spans(sheet, row), [], 0
    for start, end in spans if columns else ():
        while k < width and columns[k][1] <= start:
            k += 1
        if k == width or end <= columns[k][0] or (k + 1 < width and end > columns[k + 1][0]):
            break
        places.append(k)
    if len(set(places)) == len(row.fields):
        known = dict(zip(places, row.fields, strict=False))
        return Row(row.number, [known.get(k, "") for k in range(width)])
    # A program that writes one space after each field leaves two round a blank.
    fields = sheet.lines[row.number - 1].split(" ")
    return Row(row.number, fields) if len(fields) == width else None
