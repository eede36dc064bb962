"""XPPAUT's arrays, which are a shorthand for many lines: `x[1..4]'=x[j-1]` stands for four."""

import re
from collections.abc import Iterable, Iterator
from functools import partial

from jaxfish.errors import JaxfishError
from jaxfish.model.expression import parse

MAX_LINES = 20_000  # written out; ten times the formulas that a model may have
_RANGE = re.compile(r"\[\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*\]")
_SUBSCRIPT = re.compile(r"\[([^\[\]]*)\]")
_BLOCK = re.compile(r"%\s*" + _RANGE.pattern)

Lines = Iterable[tuple[int, str]]  # statements, with the numbers of their lines


def written_out(lines: Lines) -> Iterator[tuple[int, str, int | None]]:
    """Each statement, once for each value of j. A block runs from `%[1..4]` to the next `%`."""
    count, lines = 0, iter(lines)
    for number, text in lines:
        body = [(number, text)]
        if span := _BLOCK.match(text):
            body = list(_until_percent(lines))
        elif text.startswith(("#", '"', "%")) or not (
            span := _RANGE.search(text.partition("#")[0])
        ):
            yield number, text, None
            continue
        indices = range(int(span[1]), int(span[2]) + 1)
        if (count := count + len(indices) * max(len(body), 1)) > MAX_LINES:
            raise JaxfishError(
                f"line {number}: the arrays make more than the limit of {MAX_LINES:,} lines"
            )
        yield from ((line, own, j) for j in indices for line, own in body)


def with_subscripts(statement: str, j: int | None) -> str:
    """With the whole number that each square bracket comes to in its place."""
    return _SUBSCRIPT.sub(partial(_subscript, j), _RANGE.sub("[j]", statement))


def whole_number(text: str, what: str, values: dict[str, int]) -> int:
    """The value of a formula, cut off as XPPAUT does it."""
    value = float(parse(text, values, what)({name: float(x) for name, x in values.items()}))
    if not abs(value) < 1e9:
        raise JaxfishError(f"{what} comes to {value:g}, which is no index")
    return int(value)


def _until_percent(lines: Iterator[tuple[int, str]]) -> Lines:
    for line in lines:
        if line[1].startswith("%"):
            return
        yield line


def _subscript(j: int | None, match: re.Match[str]) -> str:
    """XPPAUT misreads any other form without a word."""
    if not re.fullmatch(r"j([-+*]\d+)?|-?\d+", text := "".join(match[1].lower().split())):
        raise JaxfishError(
            f"subscripts such as {match[0]:.40} are not supported; write [j*2] or [j+1]"
        )
    return str(whole_number(text, f"the subscript {match[0]:.40}", {"j": j or 0}))
