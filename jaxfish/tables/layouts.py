"""Where the named series of a sheet lie: in columns, stacked in a long table, or in wide rows.

Each layout is brought to the same form, a table with a column of times and one of values.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice, takewhile
from typing import NamedTuple

from jaxfish.errors import JaxfishError
from jaxfish.tables.aligned import with_blanks
from jaxfish.tables.blocks import has_row_names, table_under
from jaxfish.tables.decimal_marks import readings
from jaxfish.tables.delimited import is_comment
from jaxfish.tables.table import Row, Sheet, Table, key_of
from jaxfish.tables.times import is_calendar, is_time

_MOST_HEADERS = 50  # different ones in a sheet; each costs a pass over the rows under it
_MOST_LABELS = 30  # columns that describe a series, before the times of a wide table begin
_VALUE_NAMES = re.compile(r"(obs_|ts)?val(ue|eur|or)?s?|obs\w*|wert|amount|estimate|quantity|data")
# As R, the FAO and the World Bank write a year above a column.
_DRESSED_YEAR = re.compile(r"[XxYy]?\[?(\d{4}(?:[._]\d\d)?)]?(?: \[YR\d{4}])?")


class Located(NamedTuple):
    """One series, with only its own rows."""

    table: Table
    clock: int
    place: int
    layout: str


class Candidate(NamedTuple):
    """A header that shows some of the names. Its table is read only if it is chosen."""

    sheet: Sheet
    header: Row
    names: list[str]
    has_time: bool
    locate: Callable[[str], Located]

    @property
    def merit(self) -> tuple[int, ...]:
        is_plain = self.sheet.separator.strip(" ") != ""
        has_data = self.header is not self.sheet.rows[-1]
        size = len(self.header.fields) if is_plain else len(self.sheet.separator) == 1
        return self.has_time, len(self.names), is_plain, not is_comment(self.header), has_data, size


def candidates_in(sheet: Sheet, time: str, wanted: Sequence[str]) -> Iterator[Candidate]:
    """`time` names the column of times. A header that is repeated counts once."""
    keys, seen = {key_of(name) for name in (time, *wanted)}, set[tuple[str, ...]]()
    for index, row in enumerate(sheet.rows):
        names = [key_of(row.field(0).lstrip("# ")), *map(key_of, row.fields[1:])]
        if len(seen) == _MOST_HEADERS or not _may_be_a_header(names, keys):
            continue
        if (own := (*filter(None, names), str(is_comment(row)))) not in seen:
            seen.add(own)
            yield from _by_columns(sheet, index, time, wanted)
            yield from _wide(sheet, index, time, wanted)


def _may_be_a_header(names: list[str], keys: set[str]) -> bool:
    if names[0][:1].isdigit() and not _is_wide_time(names[0]):
        return False
    is_named = any(name in keys and not name.isdigit() for name in names)
    is_corner_empty = not names[0] and len(set(names)) > 2 and not any(map(readings, names))
    return is_named or is_corner_empty or _are_years(names)


def _are_years(fields: list[str]) -> bool:
    """Whether three neighbours are in order and not far apart, as values seldom are."""
    fields = [x for x in fields if x][:_MOST_LABELS]
    for three in zip(fields, fields[1:], fields[2:], strict=False):
        if len(set(three)) == 3 and all(map(_is_wide_time, three)):
            years = [int(x[0]) for x in (re.search(r"\d{4}", field) for field in three) if x]
            is_ordered = years in (sorted(years), sorted(years, reverse=True))
            return is_ordered and max(years, default=0) - min(years, default=0) <= 20
    return False


def _is_wide_time(field: str) -> bool:
    return is_calendar(_undressed(field))


def _undressed(field: str) -> str:
    match = _DRESSED_YEAR.fullmatch(field)
    if not match or readings(field):
        return field
    return re.sub("[._]", "/", match[1])


def _by_columns(sheet: Sheet, index: int, time: str, wanted: Sequence[str]) -> Iterator[Candidate]:
    """Series that are columns, and those that a long table names in one of its columns."""
    header = sheet.rows[index]
    keys = list(map(key_of, header.names()))
    clocks = [k for k, key in enumerate(keys) if key == key_of(time)]
    shift = has_row_names(sheet, index, clocks[0] if clocks else None)
    keys, clocks = [""] * shift + keys, [k + shift for k in clocks]
    below = [x for x in sheet.rows[index + 1 : index + 6] if not is_comment(x)][-3:]
    clocks = clocks or [
        k
        for k, key in enumerate(keys[:2])
        if not any(keys[: k + 1]) and below and all(is_calendar(x.field(k)) for x in below[:2])
    ]

    @cache
    def table_of(clock: int, values: tuple[int, ...]) -> Table:
        return table_under(sheet, index, clock, values, shift)

    named = {name: keys.index(key_of(name)) for name in wanted if key_of(name) in keys}

    def column(name: str) -> Located:
        # Of tables side by side, each has its times on its left.
        clock = max((k for k in clocks if k < named[name]), default=clocks[0])
        own = [
            k
            for k in named.values()
            if clock == max((c for c in clocks if c < k), default=clocks[0])
        ]
        table = table_of(clock, tuple(own))
        return Located(table, clock, table.place(name) or 0, "columns")

    if named or clocks:
        yield Candidate(sheet, header, list(named), bool(clocks), column)
    if clocks and (others := [name for name in wanted if name not in named]):
        places = tuple(k for k in range(len(keys)) if k != clocks[0])
        table = table_of(clocks[0], places)
        if stacked := _stacked(table, clocks[0], others):
            locate = partial(_long, table, clocks[0], *stacked)
            yield Candidate(sheet, header, list(stacked[1]), True, locate)


def _stacked(table: Table, clock: int, wanted: Sequence[str]) -> tuple[int, dict[str, str]] | None:
    """The column that holds most of the names, and each name as it is written there."""
    found = []
    for place in range(len(table.header)):
        counts = Counter(key_of(row.field(place)) for row in table.rows)
        spelt = {x: key_of(x if key_of(x) in counts else x.rpartition(":")[0]) for x in wanted}
        names = {name: key for name, key in spelt.items() if key and counts[key] > 1}
        if names and place != clock:
            found.append((len(names), -len(counts), place, names))
    return max(found, key=lambda entry: entry[:2])[2:] if found else None


def _long(table: Table, clock: int, label: int, keys: dict[str, str], name: str) -> Located:
    own = replace(table, rows=[x for x in table.rows if key_of(x.field(label)) == keys[name]])
    if keys[name] != key_of(name):
        if (place := own.place(column := name.rpartition(":")[2])) is None:
            raise JaxfishError(
                f"{table.name} has no column {column!r:.80} for the values of {name}"
            )
    else:
        place = _value_place(own, (clock, label), name)
    layout = f"a long table, with names in {own.header[label]} and values in {own.header[place]}"
    header = [name if k == place else x for k, x in enumerate(own.header)]
    others = dict.fromkeys(
        x for row in table.rows if key_of(x := row.field(label)) not in keys.values()
    )
    left_out = [*table.left_out, *(f"the series {x!r:.40}" for x in others)]
    return Located(replace(own, header=header, left_out=left_out), clock, place, layout)


def _value_place(table: Table, taken: tuple[int, int], name: str) -> int:
    def fields(place: int) -> list[str]:
        return [row.field(place) for row in table.rows]

    places = [k for k, x in enumerate(table.header) if x and k not in taken]
    numeric = [k for k in places if any(map(readings, fields(k)))]
    for narrower in (
        lambda k: _VALUE_NAMES.fullmatch(key_of(table.header[k])),
        lambda k: len(set(fields(k))) > 1 and fields(k) != fields(taken[0]),
        lambda k: key_of(table.header[k]) not in ("id", "row", "no", "cv", "se", "sd"),
    ):
        numeric = list(filter(narrower, numeric)) or numeric
    if len(numeric) == 1:
        return numeric[0]
    choices = " or ".join(f"{name}:{table.header[k]}" for k in numeric[:10])
    advice = f"several columns of numbers; write {choices} for {name}" if numeric else "no numbers"
    raise JaxfishError(f"{table.name}: the rows of {name} have {advice}")


def _wide(sheet: Sheet, index: int, time: str, wanted: Sequence[str]) -> Iterator[Candidate]:
    """A row of times, and under it a row for each series, which its first cells name."""
    header, names = sheet.rows[index], sheet.rows[index].names()
    is_named = key_of(time) in map(key_of, names)
    times = [k for k, x in enumerate(names) if _is_wide_time(x) or (is_named and is_time(x))]
    if len(times) < 3:
        return
    rows = (row for row in islice(sheet.rows, index + 1, None) if not is_comment(row))
    below = list(takewhile(lambda x: x.names() == names or not _heads_a_row(x, names, time), rows))
    shift = times[0] == 0  # the corner is missing, and not only empty
    labels, keys = max(times[0], 1), {key_of(name): name for name in wanted}
    matches = [
        (keys[key], x) for x in below for k in range(labels) if (key := key_of(x.field(k))) in keys
    ]

    def locate(name: str) -> Located:
        width, own = len(names) + shift, [row for match, row in matches if match == name]
        own, doubtful = with_blanks(sheet, header, width, own)
        if late := doubtful or [x.number for x in own if any(map(readings, x.names()[width:]))]:
            problem = f"{name} has not one value for each time; write NA for a blank"
            raise JaxfishError(f"{sheet.name}, row {late[0]}: {problem}")
        above = [x or f"column {k + 1}" for k, x in enumerate(([""] * shift + names)[:labels])]
        tables = [
            _transposed(sheet, [time, name, *above], names, row, labels, shift) for row in own
        ]
        table = replace(tables[0], rows=[row for table in tables for row in table.rows])
        return Located(table, 0, 1, "a wide table")

    if matches:
        yield Candidate(sheet, header, list(dict(matches)), True, locate)


def _heads_a_row(row: Row, names: list[str], time: str) -> bool:
    """Whether it is the header of another wide table."""
    first = key_of(row.field(0))
    is_corner = first in (key_of(time), key_of(names[0]))
    return is_corner and _are_years(row.names())


def _transposed(
    sheet: Sheet, header: list[str], times: list[str], row: Row, labels: int, shift: bool
) -> Table:
    """With the series' labels beside each value, by which a stock can be chosen."""
    own = row.names()[:labels]
    cells = [
        Row(k + 1, [_undressed(times[k - shift]), row.field(k), *own])
        for k in range(labels, len(times) + shift)
    ]
    header = [*header[:2], *(f"{x} " for x in header[2:])]
    turned = Sheet(f"{sheet.name}, row {row.number}", [Row(labels, header), *cells])
    turned.separator, turned.counts = sheet.separator.strip(" ") or "\t", "column"
    return table_under(turned, 0, 0, [1], shift=False)
