"""A formula as a queue of tokens, for a parser that says where a mistake is."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

from jaxfish.errors import JaxfishError
from jaxfish.text import counted

MAX_LENGTH = 20_000  # characters, which is several pages for one formula
MAX_NESTING = 100  # the parser recurses, and must stay within Python's own limit

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|\*\*|[<>=!]=|\S")
# What a formula pasted from a paper has in place of ASCII.
_LOOKALIKES = str.maketrans("\u2212\u2013\u00d7\u00b7\u22c5", "--***")


class Token(NamedTuple):
    kind: str | None
    text: str
    place: int


class Tokens:
    """`where` begins any message, as in "equation x"."""

    def __init__(self, text: str, where: str) -> None:
        if len(text) > MAX_LENGTH:
            raise JaxfishError(f"{where} is longer than the limit of {MAX_LENGTH:,} characters")
        self.text = " ".join(unicodedata.normalize("NFC", text).translate(_LOOKALIKES).split())
        tokens = [Token(m.lastgroup, m.group(), m.start()) for m in _TOKEN.finditer(self.text)]
        self.ahead = [Token(None, "", len(self.text)), *reversed(tokens)]
        self._where, self._depth = where, 0

    def take(self, *symbols: str) -> str | None:
        return self.ahead.pop().text if self.ahead[-1].text.lower() in symbols else None

    def expect(self, symbol: str) -> None:
        token = self.ahead[-1]
        if self.take(symbol) is not None:
            return
        if symbol not in ("", ")") or not token.text:
            self.fail(token, f"a {symbol!r} is missing")
        if token.kind or token.text == "(":
            self.fail(token, f"an operator such as * is missing before {token.text!r}")
        self.fail(token, f"unexpected {token.text!r}")

    def operand(self) -> Token:
        """The next token, which must be a number, a name or an opening bracket."""
        token = self.ahead.pop()
        if not token.kind and token.text != "(":
            found = repr(token.text) if token.text else "the end"
            self.fail(token, f"expected a number, a name or '(', but found {found}")
        return token

    def check_arity(self, name: Token, wanted: int, given: int) -> None:
        if given != wanted:
            self.fail(name, f"{name.text} takes {counted(wanted, 'argument')}, not {given}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self.fail(self.ahead[-1], f"nested deeper than the limit of {MAX_NESTING}")
        yield
        self._depth -= 1

    def fail(self, token: Token, problem: str) -> NoReturn:
        start = max(0, token.place - 50)
        excerpt, caret = self.text[start : token.place + 30], " " * (token.place - start) + "^"
        raise JaxfishError(
            f"{self._where}, column {token.place + 1}: {problem}\n    {excerpt}\n    {caret}"
        )
