"""Which of the rows under a header are its data, among units, notes, totals and other blocks.

A row that has numbers is data, or a total, or the cause of a message. None is dropped unsaid.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from jaxfish.tables.aligned import with_blanks
from jaxfish.tables.decimal_marks import is_blank, readings
from jaxfish.tables.delimited import SEPARATORS, is_comment, rows_of
from jaxfish.tables.table import Row, Sheet, Table, key_of
from jaxfish.tables.times import is_calendar, is_time

_SUMMARY = re.compile(
    r"((grand|sub|overall|annual|yearly)\W*)?(tot(al\w*)?|sum|summ?[ae]|somm[ae]|gesamt\w*"
    r"|insgesamt|mean|average|avg|median|min(imum)?|max(imum)?|sd|std\w*|cv|count|n|all|moyenne"
    r"|mittel\w*|media|promedio|sources?|notes?|quelle|fuente|fonte|units?)\b(?!\W*\d{4}\W*$)"
    r"|\D*:\D*$|(sources?|notes?)\b",
    re.IGNORECASE,
)
_SAMPLED = 20  # rows under a header, which show whether they begin with names of their own


def table_under(sheet: Sheet, index: int, clock: int, values: Sequence[int], shift: bool) -> Table:
    """The table whose header is a row of the sheet, with its times and values in these columns.

    With `shift`, the first column has no name.
    """
    header = sheet.rows[index]
    table = Table(sheet.name, [""] * shift + header.names(), [], sheet.separator)
    table.counts = sheet.counts
    title = _title_above(sheet, index)
    before, text, seen = header, list[Row](), set[str]()
    for row in islice(sheet.rows, index + 1, None):
        after_gap, before = row.number > before.number + 1, row
        if is_comment(row):
            continue
        row = _resplit(sheet, row, len(table.header), clock)
        time, filled = row.field(clock), [x for x in row.names() if x]
        if list(map(key_of, filled)) == [key_of(x) for x in table.header if x]:
            text = []  # the header again, on a new page or over another stock
        elif table.header[clock] and key_of(table.header[clock]) in map(key_of, filled) and seen:
            table.left_out.append(f"another table from {table.counts} {row.number}")
            break
        elif not is_time(time) and not _has_numbers(row, values, clock):
            if len(filled) == 1 or sheet.separator == " ":
                title = " ".join(filled)
            if seen and (after_gap or text or len(filled) == 1):
                text.append(row)
        elif seen and (after_gap or text) and _is_foreign(table, row, clock, values, text):
            if is_calendar(time) and time not in seen:
                table.doubt(row.number, "another table seems to begin here, and is left out")
            table.left_out.append(f"another block from {table.counts} {row.number}")
            break
        else:
            table.rows.append(row)
            table.titles[row.number], text = title, []
            seen.add(time)
    table.rows, doubtful = with_blanks(sheet, header, len(table.header), table.rows)
    if doubtful:
        problem = "it lacks a field, and is not aligned, so the last is taken to be blank"
        table.doubt(doubtful[0], f"{problem}; write NA for a blank")
    return _without_totals(table, clock, values)


def has_row_names(sheet: Sheet, index: int, clock: int | None) -> bool:
    """R and pandas write a name before each row, and none above those."""
    width = len(sheet.rows[index].fields)
    rows = [x for x in sheet.rows[index + 1 : index + 1 + _SAMPLED] if not is_comment(x)]
    longer = [row for row in rows if len(row.fields) == width + 1]
    if 2 * len(longer) <= len(rows) or not any(row.field(width) for row in longer):
        return False
    if clock is None:
        return all(is_calendar(row.field(0)) for row in longer)
    plain, shifted = ([row.field(k) for row in longer] for k in (clock, clock + 1))
    if all(map(is_calendar, shifted)):
        return plain == shifted or not all(map(is_calendar, plain))
    numbers = [readings(x).get(".") for x in shifted]
    is_counted = [x.field(0) for x in longer] == [str(k + 1) for k in range(len(longer))]
    is_quoted = bool(sheet.lines) and sheet.lines[longer[0].number - 1].startswith('"')
    rises = None not in numbers and numbers == sorted(x or 0 for x in numbers)
    return rises and (is_counted or is_quoted)


def _title_above(sheet: Sheet, index: int) -> str:
    above = [x for x in sheet.rows[index - 1].names() if x] if index else []
    return " ".join(above) if len(above) == 1 or sheet.separator == " " else ""


def _resplit(sheet: Sheet, row: Row, width: int, clock: int) -> Row:
    """Rows that were pasted in may have another separator than the rest."""
    if sheet.lines and re.search(r"\d", row.fields[0]) and not is_time(row.field(clock)):
        for separator in SEPARATORS:
            for other in rows_of([sheet.lines[row.number - 1].rstrip(",;")], separator):
                numbers = sum(is_time(x) or is_blank(x) for x in other.names())
                is_data = numbers == width or (separator.strip(" ") and numbers > 1)
                if len(other.fields) == width and is_time(other.field(clock)) and is_data:
                    return Row(row.number, other.fields)
    return row


def _has_numbers(row: Row, values: Sequence[int], clock: int) -> bool:
    """Where values are expected, or run together in the place of the time."""
    words = re.split(r"[\s,;|]+", row.field(clock) or row.field(0))
    numbers = sum(bool(readings(word)) for word in words)
    return any(readings(row.field(k)) for k in values) or numbers > max(1, len(words) / 2)


def _is_foreign(table: Table, row: Row, clock: int, values: Sequence[int], text: list[Row]) -> bool:
    """Whether a row after a break in a table begins another block, which `text` may head."""
    has_header = any(x.field(k) and x.field(clock) for x in text for k in values)
    if has_header and (table.separator != " " or len(text[-1].fields) == len(row.fields)):
        return True
    if not is_time(row.field(clock)):
        return bool(text) and not re.search(r"\d{4}", row.field(clock)) and bool(row.field(clock))
    if is_calendar(table.rows[0].field(clock)):
        return not is_calendar(row.field(clock))
    return bool(text) and not all(readings(x := row.field(k)) or is_blank(x) for k in values)


def _without_totals(table: Table, clock: int, values: Sequence[int]) -> Table:
    """Any other row with no time stays, so that reading the times names it."""
    kept = list[Row]()
    last = max((x.number for x in table.rows if is_time(x.field(clock))), default=0)
    for row in table.rows:
        label = row.field(clock) or next((x for x in row.names() if x), "")
        is_closing = row.number > last > 0 and len(row.fields) <= len(table.header)
        if is_time(row.field(clock)):
            kept.append(row)
        elif _SUMMARY.match(label) or (row is table.rows[-1] and _is_sum(table, values)):
            table.left_out.append(f"{table.counts} {row.number} as a total or a note")
        elif is_closing and row.field(clock) and not re.search(r"\d", label):
            table.doubt(row.number, f"{label!r:.40} is no time, so it is left out as a total")
        else:
            kept.append(row)
    return replace(table, rows=kept)


def _is_sum(table: Table, values: Sequence[int]) -> bool:
    for mark in ".,":
        for place in values:
            *parts, last = (readings(row.field(place)).get(mark, 0) for row in table.rows)
            if last and len(parts) > 2 and abs(sum(parts) - last) <= 1e-6 * abs(last):
                return True
    return False
