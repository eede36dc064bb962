"""Named series over time, from any files and DataFrames that hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.tables.cells import read_sheets
from jaxfish.tables.decimal_marks import is_blank, readings
from jaxfish.tables.delimited import is_comment
from jaxfish.tables.layouts import Candidate, Located, candidates_in
from jaxfish.tables.stocks import chosen_stock, repeated_time
from jaxfish.tables.table import Row, Sheet, Table, key_of, tidy
from jaxfish.tables.times import Times, is_time, read_times

MAX_FILES, MAX_ROWS = 20, 10_000  # far above real use; the rows are those of one series
_PARTS_OF_A_YEAR = {"quarter": 4, "qtr": 4, "month": 12}


class Reading(NamedTuple):
    """What a file cannot say for itself."""

    sheets: Sequence[str] = ()
    stocks: Sequence[str] = ()
    times: Mapping[str, str] = {}  # for a series with a column of times of its own
    missing: Sequence[str] = ()
    decimal: str | None = None


class Column(NamedTuple):
    """A row of `table` for each time and value."""

    name: str
    table: Table
    layout: str
    form: str  # of the times
    times: np.ndarray
    values: np.ndarray

    def message(self, wrong: np.ndarray, problem: str) -> str:
        """`problem` may have places for the first wrong row's name, value and time."""
        k = int(wrong.argmax())
        facts = {"name": self.name, "value": f"{self.values[k]:g}", "time": f"{self.times[k]:g}"}
        return str(self.table.error(k, problem.format(**facts)))

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            raise JaxfishError(self.message(wrong, problem))


def read_columns(data: object, time: str, wanted: Sequence[str], reading: Reading) -> list[Column]:
    """`data` is a path, a DataFrame or a dict of columns, or a list of those."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not 0 < len(sources) <= MAX_FILES:
        raise JaxfishError(f"give 1 to {MAX_FILES} tables of data, not {len(sources)}")
    for name in reading.times.keys() - set(wanted):
        raise JaxfishError(f"a column of times is given for an {unknown('series', name, wanted)}")
    books = _chosen_sheets(list(map(read_sheets, sources)), reading.sheets)
    found: dict[str, Located] = {}
    for clock in dict.fromkeys(reading.times.get(name, time) for name in wanted):
        names = [x for x in dict.fromkeys(wanted) if reading.times.get(x, time) == clock]
        found |= _located(books, clock, names)
    tables = chosen_stock({name: x.table for name, x in found.items()}, reading.stocks)
    return [_column(name, found[name]._replace(table=tables[name]), reading) for name in wanted]


def _chosen_sheets(books: list[list[list[Sheet]]], names: Sequence[str]) -> list[list[list[Sheet]]]:
    titles = [ways[0].title for book in books for ways in book if ways[0].title]
    for name in names:
        if key_of(name) not in map(key_of, titles):
            raise JaxfishError(unknown("sheet", name, titles))
    keys = set(map(key_of, names))
    return [[x for x in book if key_of(x[0].title) in keys] or book for book in books]


def _located(books: list[list[list[Sheet]]], time: str, wanted: list[str]) -> dict[str, Located]:
    found: dict[str, Candidate] = {}
    everything = []
    for book in books:
        candidates = [x for ways in book for x in _candidates(ways, time, wanted)]
        everything += candidates
        for name, candidate in _best_for_each(candidates).items():
            if name in found:
                places = f"{found[name].sheet.name} and {candidate.sheet.name}"
                raise JaxfishError(f"the column {name} is in both {places}")
            found[name] = candidate
    for name in wanted:
        if name not in found:
            raise JaxfishError(_why_not_found(name, time, everything, books))
    return {name: candidate.locate(name) for name, candidate in found.items()}


def _candidates(ways: list[Sheet], time: str, wanted: list[str]) -> list[Candidate]:
    """Those of the way to divide a sheet that shows the best header."""
    each = [list(candidates_in(sheet, time, wanted)) for sheet in ways]
    return max(each, key=lambda found: max((x.merit for x in found), default=()))


def _best_for_each(candidates: list[Candidate]) -> dict[str, Candidate]:
    """A table that has more of the series is preferred. Of two that are as good, neither is."""
    chosen: dict[str, Candidate] = {}
    for candidate in sorted(candidates, key=lambda x: x.merit, reverse=True):
        for name in candidate.names if candidate.has_time else ():
            best = chosen.setdefault(name, candidate)
            is_rival = (
                best.header is not candidate.header and best.merit[:-1] == candidate.merit[:-1]
            )
            if is_rival and all(x.locate(name).table.rows for x in (best, candidate)):
                one, other = (f"{x.sheet.name}, row {x.header.number}" for x in (best, candidate))
                advice = "remove one" if best.sheet is candidate.sheet else "choose with --sheet"
                raise JaxfishError(f"{name} is under both {one} and {other}; {advice}")
            if is_rival and not best.locate(name).table.rows:
                chosen[name] = candidate
    return chosen


def _why_not_found(
    name: str, time: str, candidates: list[Candidate], books: list[list[list[Sheet]]]
) -> str:
    for best in sorted(candidates, key=lambda x: x.merit, reverse=True):
        if name in best.names:
            problem = unknown("time column", time, filter(None, best.header.names()))
            return f"{best.sheet.name}: {problem} (--time names it)"
    sheets = [x.sheet for x in candidates] or [way for book in books for x in book for way in x]
    words = (
        x for sheet in sheets for row in sheet.rows if not is_comment(row) for x in row.names()
    )
    names = dict.fromkeys(x for x in words if x and not is_time(x) and not is_blank(x))
    if not names:
        return (
            f"{sheets[0].name if sheets else 'the data'} has no header row that names its columns"
        )
    return unknown("column", name, list(names)[:MAX_ROWS])


def _column(name: str, located: Located, reading: Reading) -> Column:
    table, clock, place, layout = located
    codes = set(map(key_of, reading.missing))
    numbers = {x for code in reading.missing for x in readings(code).values()}

    def cleared(row: Row) -> Row:
        field = row.field(place)
        if key_of(field) in codes or numbers.intersection(readings(field).values()):
            return Row(row.number, [x if k != place else "" for k, x in enumerate(row.fields)])
        return row

    rows = list(map(cleared, table.rows)) if codes else table.rows
    # A row with neither is there for another series, which has times of its own.
    table = replace(
        table, rows=[x for x in rows if not all(is_blank(x.field(k)) for k in (clock, place))]
    )
    if not 0 < len(table.rows) <= MAX_ROWS:
        raise JaxfishError(
            f"{table.name} has {len(table.rows):,} rows of data; it needs 1 to {MAX_ROWS:,}"
        )
    for k, row in enumerate(table.rows):
        if any(readings(tidy(field)) for field in row.fields[len(table.header) :]):
            raise table.error(k, f"it has more fields than the header's {len(table.header)}")
    times, form = _within_years(table, read_times(table, clock, reading.decimal))
    if len(np.unique(times)) < len(times):
        raise repeated_time(table, clock, place, times)
    return Column(name, table, layout, form, times, table.numbers(place, decimal=reading.decimal))


def _within_years(table: Table, times: Times) -> Times:
    """Years that repeat may have a column of quarters or months beside them."""
    if times.form == "years" and len(np.unique(times.values)) < len(times.values):
        for name, count in _PARTS_OF_A_YEAR.items():
            if (place := table.place(name)) is not None:
                parts = [row.field(place).lstrip("Qq0") for row in table.rows]
                if set(parts) <= {str(k + 1) for k in range(count)}:
                    values = times.values + (np.array(parts, float) - 1) / count
                    return Times(values, f"years with a {table.header[place]}")
    return times
