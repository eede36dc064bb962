"""A table of text, and the numbers in its columns."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from numbers import Real
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.tables.decimal_marks import (
    Exact,
    decimal_mark,
    is_blank,
    plain_numbers,
    readings,
    usual_mark,
)

_FIELDS_THAT_TELL = 20_000  # of the other columns, which are asked for the decimal mark


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    fields: list[str]  # as they stand in the file

    def field(self, place: int) -> str:
        """Tidied, and empty past the end of a short row."""
        text = self.fields[place] if place < len(self.fields) else ""
        return text if not text or isinstance(text, Exact) else tidy(text)

    def names(self) -> list[str]:
        """All the fields, as a header, which may be written as a comment."""
        first, *others = map(self.field, range(len(self.fields) or 1))
        return [first if is_blank(first) or first[0] != "#" else first.lstrip("# "), *others]


@dataclass
class Sheet:
    """Its rows that are not empty. Text also keeps its `lines`."""

    name: str  # for messages
    rows: list[Row]
    separator: str = ","
    lines: Sequence[str] = ()
    title: str = ""  # in a workbook
    counts: str = "row"  # what the numbers of the rows are in the file


@dataclass
class Table:
    name: str
    header: list[str]
    rows: list[Row]
    separator: str = ","
    counts: str = "row"
    titles: dict[int, str] = field(default_factory=dict)  # the nearest above each row
    left_out: list[str] = field(default_factory=list)  # such as totals, for the summary
    doubts: list[str] = field(default_factory=list)  # what was read one way and may mean another

    def place(self, column: str) -> int | None:
        """Where a column is, whatever its letter case."""
        places = [k for k, name in enumerate(self.header) if name == tidy(column)]
        places = places or [k for k, x in enumerate(self.header) if key_of(x) == key_of(column)]
        if len(places) > 1:
            raise JaxfishError(f"{self.name} has {len(places)} columns named {column!r:.80}")
        return places[0] if places else None

    def fields(self, place: int) -> list[str]:
        """A column as it stands in the file."""
        return [fields[place] if place < len(fields) else "" for _, fields in self.rows]

    def numbers(self, place: int, infinite: bool = False, decimal: str | None = None) -> np.ndarray:
        """A column, with NaN for its blanks. With `infinite`, it may hold inf."""
        values = None if decimal else plain_numbers(self.fields(place))
        if values is not None and (infinite or not np.isinf(values).any()):
            return values
        texts, name = [row.field(place) for row in self.rows], self.header[place]
        others = (row.field(k) for row in self.rows for k in range(len(row.fields)))
        mark = decimal or decimal_mark(texts, islice(others, _FIELDS_THAT_TELL))
        usual = usual_mark(texts, self.separator)
        values, is_guessed = np.full(len(texts), np.nan), False
        for k, text in enumerate(texts):
            found = readings(text, infinite)
            if len(set(found.values())) == 1 or mark in found:
                values[k] = found.get(mark or "", next(iter(found.values())))
            elif found:
                choice = " or ".join(f"{value:g}" for value in found.values())
                problem = f"{text!r} in {name} could be {choice}, if that is a thousands separator"
                advice = "give --decimal point or --decimal comma"
                if usual is None:
                    raise self.error(k, f"{problem}; {advice}")
                values[k] = found[usual]
                if not is_guessed and self.separator != ",":
                    self.doubt(
                        self.rows[k].number, f"{problem}. It is read as {values[k]:g}; {advice}"
                    )
                is_guessed = True
            elif not is_blank(text):
                raise self.error(k, f"{text!r:.80} in {name} is not a number")
        return values

    def error(self, index: int, problem: str) -> JaxfishError:
        return JaxfishError(f"{self.name}, {self.counts} {self.rows[index].number}: {problem}")

    def doubt(self, number: int, problem: str) -> None:
        self.doubts.append(f"{self.name}, {self.counts} {number}: {problem}")


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split()).strip(" \ufeff")


def as_field(value: object) -> str:
    """A cell of a workbook or a DataFrame. A number in it is not open to doubt, as text is."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Exact(repr(float(value)).removesuffix(".0"))
    return "" if value is None else str(value)


@lru_cache(maxsize=2**15)
def key_of(name: str) -> str:
    return tidy(name).casefold()
