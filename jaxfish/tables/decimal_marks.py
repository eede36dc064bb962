"""Numbers as spreadsheets write them, with either decimal mark and with grouped digits."""

import math
import re
from collections.abc import Iterable

import numpy as np

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", ".", "-", "--"}
_BLANKS |= {"\u2013", "\u2014", "nat", "..", "...", "\u2026", "n.d.", "nd"}
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ONLY_NUMERALS = re.compile(r"[-+0-9.,eE\n]*")
_OTHER = {".": ",", ",": "."}


class Exact(str):
    """A number that was stored as one, and so has a decimal point whatever its writer's custom."""


def is_blank(field: str) -> bool:
    return field.casefold() in _BLANKS


def readings(field: str, infinite: bool = False) -> dict[str, float]:
    """The value of a field under each decimal mark that it allows. 1,020 has two."""
    if isinstance(field, Exact) and math.isfinite(float(field)):
        return dict.fromkeys(_OTHER, float(field))
    field, found = field.replace("\u2212", "-"), {}
    if infinite and field.lower().lstrip("+-") == "inf":
        return dict.fromkeys(_OTHER, float(field))
    for mark, other in _OTHER.items():
        whole, _, fraction = field.partition(mark)
        if re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}([{other} '\u2019][0-9]{{3}})+", whole):
            whole = re.sub(r"[^-+0-9]", "", whole)
        spelt = f"{whole}.{fraction}" if mark in field else whole
        if other not in whole and _PLAIN.fullmatch(spelt) and math.isfinite(float(spelt)):
            found[mark] = float(spelt)
    return found


def plain_numbers(fields: list[str]) -> np.ndarray | None:
    """A whole column at once, if its own fields settle how to read them. Empty ones are NaN."""
    text = "\n".join(fields)
    marks = [mark for mark in _OTHER if mark in text]
    if len(marks) > 1 or not _ONLY_NUMERALS.fullmatch(text.replace("inf", "")):
        return None
    if marks and not any(list(readings(field)) == marks for field in fields if field):
        return None
    try:
        return np.array([float(x.replace(",", ".")) if x else math.nan for x in fields])
    except ValueError:
        return None


def decimal_mark(column: list[str], table: Iterable[str]) -> str | None:
    """The mark that a column's own fields show, or else the table's; None if nothing tells."""
    for fields in (column, table):
        marks = {mark for field in fields if len(found := readings(field)) == 1 for mark in found}
        if len(marks) == 1:
            return marks.pop()
    return None


def usual_mark(column: list[str], separator: str) -> str | None:
    """Where nothing tells: the likelier mark, if there is one."""
    numbers = [field for field in column if not is_blank(field)]
    if separator != ";" and not any("," in field for field in numbers):
        return "."
    # Digits are grouped only in the larger numbers, so a mark in every field is likelier decimal.
    everywhere = (m for m in _OTHER if m != separator and all(m in field for field in numbers))
    return next(everywhere, None)
