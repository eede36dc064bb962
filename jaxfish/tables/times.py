"""A column of times: plain numbers, seasons, quarters, months or dates.

A season counts as its first year, and a quarter or a month as its start. A date is its year plus
the part of that calendar year that has passed. One form must serve the whole column, which is how
2001-02 is told to be a season or a February.
"""

import calendar
import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import lru_cache, partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from jaxfish.tables.decimal_marks import is_blank, readings
from jaxfish.tables.table import Table

_YEAR = r"(1[5-9]\d\d|2[01]\d\d)"
_CLOCK = re.compile(
    r"[T ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)?$", re.I
)
# Their beginnings in English, French, German, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov"),
    "dec|dez|dic",
)
_PIVOT = 50  # a year of two digits is in the 1900s from here on
_EVEN = 1.15  # the longest step over the shortest; months differ by a ninth
_SPREADSHEET_DAYS = (10_000, 60_000)  # counted from 1900, these are the years 1927 to 2064


class Times(NamedTuple):
    values: np.ndarray
    form: str


def is_time(field: str) -> bool:
    return bool(readings(field)) or is_calendar(field)


@lru_cache(maxsize=2**15)
def is_calendar(field: str) -> bool:
    """Whether it is a year or a time within one, and not just any number."""
    if re.fullmatch(rf"{_YEAR}([.,]\d*)?", field):
        return True
    is_short = 4 < len(field) < 40 and not field.isalpha()
    return is_short and any(form(field) is not None for form in _FORMS.values())


def read_times(table: Table, place: int, decimal: str | None = None) -> Times:
    fields, name = [row.field(place) for row in table.rows], table.header[place] or "the time"
    for k, field in enumerate(fields):
        if is_blank(field):
            raise table.error(k, f"it has data but no {name}")
        if not is_time(field):
            raise table.error(k, f"{field!r:.80} in {name} is not a number, a date or a season")
    # A form is given up at its first failure.
    read = {
        form: list(takewhile(lambda x: x is not None, map(parse, fields)))
        for form, parse in _FORMS.items()
    }
    whole = {form: np.array(values) for form, values in read.items() if len(values) == len(fields)}
    if all(map(readings, fields)) and not (whole and all(len(x) > 5 for x in fields)):
        return _plain(table, place, decimal)
    if not whole:
        form = max(read, key=lambda form: len(read[form]))
        k = len(read[form])
        raise table.error(
            k, f"{fields[k]!r} in {name} is unlike the others" + f", which are {form}" * (k > 0)
        )
    if _DAY_FIRST in whole and _MONTH_FIRST in whole:
        return _either_order(table, place, whole[_DAY_FIRST], whole[_MONTH_FIRST])
    form, values = next(iter(whole.items()))
    return Times(values, form)


def _plain(table: Table, place: int, decimal: str | None) -> Times:
    values = table.numbers(place, decimal=decimal)
    steps, (low, high) = np.diff(np.unique(values)), _SPREADSHEET_DAYS
    if steps.size and low < values.min() and values.max() < high and 28 <= np.median(steps) <= 366:
        problem = "may count days, as a spreadsheet does; if so, format the column as dates"
        table.doubt(table.rows[0].number, f"{table.header[place]} {values[0]:g} {problem}")
    is_years = all(is_calendar(row.field(place)) for row in table.rows)
    return Times(values, "years" if is_years else "numbers")


def _either_order(table: Table, place: int, day_first: np.ndarray, other: np.ndarray) -> Times:
    """No day is past the twelfth. Even steps then tell, if only one order has them."""
    if np.array_equal(day_first, other):
        return Times(day_first, "dates")
    steps = [np.diff(np.unique(x)) for x in (day_first, other)]
    even = [not x.size or x.max() < _EVEN * x.min() for x in steps]
    if even[0] != even[1]:
        return Times(day_first, _DAY_FIRST) if even[0] else Times(other, _MONTH_FIRST)
    k, advice = int(np.argmax(day_first != other)), "write dates as YYYY-MM-DD"
    where = f"{table.rows[k].field(place)!r} in {table.header[place]}"
    doubt = f"{where} may have its day or its month first"
    if not all(even):
        raise table.error(k, f"{doubt}; {advice}")
    table.doubt(table.rows[k].number, f"{doubt}. The day is taken to be; to settle it, {advice}")
    return Times(day_first, _DAY_FIRST)


def _season(field: str) -> float | None:
    """Among seasons there may be plain years."""
    if re.fullmatch(_YEAR, field):
        return float(field)
    match = re.fullmatch(rf"{_YEAR}(\d\d|\d{{4}})", field)
    match = match or re.fullmatch(r"(\d\d|\d{4}) ?[-/_\u2013\u2014] ?(\d\d?|\d{4})", field)
    if match and str((first := _full_year(match[1])) + 1).endswith(match[2]):
        return float(first)
    return None


def _quarter(field: str) -> float | None:
    if match := re.fullmatch(rf"{_YEAR}\W*Q([1-4])", field, re.I):
        return int(match[1]) + (int(match[2]) - 1) / 4
    match = re.fullmatch(rf"Q([1-4])\W*{_YEAR}", field, re.I)
    return match and int(match[2]) + (int(match[1]) - 1) / 4


def _month(field: str) -> float | None:
    if match := re.fullmatch(rf"{_YEAR}(?:[-/ M]|(?=\d\d$))(\d\d?|[^\W\d]{{3,}})", field):
        return _moment(match[1], match[2], "1")
    match = re.fullmatch(rf"(\d\d?)[-/]{_YEAR}", field)
    match = match or re.fullmatch(r"([^\W\d]{3,})\W+(\d\d|\d{4})", field)
    return match and _moment(match[2], match[1], "1")


def _date(order: str, field: str) -> float | None:
    """`order` is that of a date with its year last and its month as a number."""
    hours = 0.0
    if clock := _CLOCK.search(field):
        field, hours = field[: clock.start()], int(clock[1]) + int(clock[2]) / 60
        hours += float(clock[3] or 0) / 3600
        hours = hours % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else hours
    field = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", field)
    if match := re.fullmatch(rf"{_YEAR}(\d\d)(\d\d)", field):
        return _moment(match[1], match[2], match[3], hours)
    if len(parts := re.findall(r"\d+|[^\W\d]+", field)) != 3 or readings(field):
        return None
    first, second, last = parts
    if re.fullmatch(_YEAR, first):
        return _moment(first, second, last, hours)
    if first.isdigit() and second.isdigit():  # dots are not used with the month first
        if not re.fullmatch(r"\d\d?([-/.]) ?\d\d?\1 ?\d+", field) or (
            order != "dmy" and "." in field
        ):
            return None
    elif second.isdigit():
        return _moment(last, first, second, hours)
    is_day_first = order == "dmy" or not second.isdigit()
    month, day = (second, first) if is_day_first else (first, second)
    return _moment(last, month, day, hours)


def _moment(year: str, month: str, day: str, hours: float = 0.0) -> float | None:
    if not re.fullmatch(rf"\d\d|{_YEAR}", year):
        return None
    letters = unicodedata.normalize("NFKD", month).encode("ascii", "ignore").decode().lower()
    named = (k for k, starts in enumerate(_MONTHS, 1) if re.match(starts, letters))
    try:
        date = datetime(_full_year(year), next(named, 0) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    passed = (date - datetime(date.year, 1, 1)) / timedelta(days=1) + hours / 24
    return date.year + passed / (365 + calendar.isleap(date.year))


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= _PIVOT else 2000)


_DAY_FIRST, _MONTH_FIRST = "dates with the day first", "dates with the month first"
_FORMS: dict[str, Callable[[str], float | None]] = {
    "seasons": _season,
    "quarters": _quarter,
    "months": _month,
    _DAY_FIRST: partial(_date, "dmy"),
    _MONTH_FIRST: partial(_date, "mdy"),
}
