"""A table of text, and the numbers in its columns."""

import unicodedata
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.tables.decimal_marks import decimal_mark, is_blank, plain_numbers, readings

_FIELDS_THAT_TELL = 20_000  # of the other columns, which are asked for the decimal mark


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    fields: list[str]  # as they stand in the file

    def field(self, place: int) -> str:
        """Tidied, and empty past the end of a short row."""
        text = self.fields[place] if place < len(self.fields) else ""
        return text and tidy(text)


@dataclass
class Table:
    name: str
    header: list[str]
    rows: list[Row]
    separator: str = ","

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

    def numbers(self, place: int, infinite: bool = False) -> np.ndarray:
        """A column, with NaN for its blanks. With `infinite`, it may hold inf."""
        values = plain_numbers(self.fields(place))
        if values is not None and (infinite or not np.isinf(values).any()):
            return values
        fields = [row.field(place) for row in self.rows]
        others = (tidy(field) for row in self.rows for field in row.fields)
        mark = decimal_mark(fields, islice(others, _FIELDS_THAT_TELL), self.separator)
        values, name = np.full(len(fields), np.nan), self.header[place]
        for k, field in enumerate(fields):
            found = readings(field, infinite)
            if len(set(found.values())) == 1 or mark in found:
                values[k] = found.get(mark or "", next(iter(found.values())))
            elif found:
                choice = " or ".join(f"{value:g}" for value in found.values())
                advice = "save it with no thousands separator"
                raise self.error(k, f"{field!r} in {name} could be {choice}; {advice}")
            elif not is_blank(field):
                raise self.error(k, f"{field!r:.80} in {name} is not a number")
        return values

    def error(self, index: int, problem: str) -> JaxfishError:
        return JaxfishError(f"{self.name}, row {self.rows[index].number}: {problem}")


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split()).strip(" \ufeff")


def key_of(name: str) -> str:
    return tidy(name).casefold()
