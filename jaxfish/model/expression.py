"""Arithmetic in text: parsed into postfix steps, and never handed to Python."""

import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax.numpy as jnp
import numpy as np

from jaxfish.errors import JaxfishError, unknown

MAX_LENGTH = 20_000
MAX_NESTING = 100


def _power(base: Any, exponent: Any) -> Any:
    # A whole exponent is multiplied out: that is faster, and smooth at zero.
    whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64
    return base ** (int(exponent) if whole else exponent)


_UNARY: dict[str, Callable[..., Any]] = {
    name: getattr(jnp, name)
    for name in (
        *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "abs", "sign"),
        *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    )
} | {"ln": jnp.log, "heav": lambda x: jnp.where(x >= 0, 1.0, 0.0)}
_BINARY: dict[str, Callable[..., Any]] = {
    "min": jnp.minimum,
    "max": jnp.maximum,
    "atan2": jnp.atan2,
    "pow": _power,
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_CONSTANTS = {"pi": np.pi}
# What a formula pasted from a paper has in place of ASCII.
_LOOKALIKES = str.maketrans("\u2212\u2013\u00d7\u00b7\u22c5", "--***")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|\S"
)


class _Token(NamedTuple):
    kind: str | None
    text: str
    place: int


class _Call(NamedTuple):
    function: Callable[..., Any]
    arity: int


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[float | str | _Call, ...]

    @property
    def names(self) -> set[str]:
        return {step for step in self.steps if isinstance(step, str)}

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):  # 1/0 among constants is inf, as it is among variables
            for step in self.steps:
                if isinstance(step, _Call):
                    stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                else:
                    stack.append(values[step] if isinstance(step, str) else np.float64(step))
        return stack[0]


def parse(text: str, names: Collection[str], where: str) -> Expression:
    """Read an expression in `names`. `where` begins any message, as in "equation x"."""
    if len(text) > MAX_LENGTH:
        raise JaxfishError(f"{where} is longer than the limit of {MAX_LENGTH:,} characters")
    text = " ".join(unicodedata.normalize("NFC", text).translate(_LOOKALIKES).split())
    return Expression(text, tuple(_Parser(text, names, where).whole()))


_Steps = Iterator[float | str | _Call]


class _Parser:
    """Recursive descent. As in mathematics, -x^2 is -(x^2) and a^b^c is a^(b^c)."""

    def __init__(self, text: str, names: Collection[str], where: str) -> None:
        self.text, self.names, self.where = text, names, where
        tokens = [_Token(m.lastgroup, m.group(), m.start()) for m in _TOKEN.finditer(text)]
        self.ahead = [_Token(None, "", len(text)), *reversed(tokens)]
        self.depth = 0

    def whole(self) -> _Steps:
        yield from self.sum()
        self.expect("")

    def sum(self) -> _Steps:
        yield from self.chain(self.product, "+", "-")

    def product(self) -> _Steps:
        yield from self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], _Steps], *symbols: str) -> _Steps:
        yield from operand()
        while symbol := self.take(*symbols):
            yield from operand()
            yield _Call(_OPERATORS[symbol], 2)

    def signed(self) -> _Steps:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(self.ahead[-1], f"nested deeper than the limit of {MAX_NESTING}")
        if sign := self.take("+", "-"):
            yield from self.signed()
            if sign == "-":
                yield _Call(operator.neg, 1)
        else:
            yield from self.atom()
            if self.take("^", "**"):
                yield from self.signed()
                yield _Call(_power, 2)
        self.depth -= 1

    def atom(self) -> _Steps:
        token = self.ahead.pop()
        if token.kind == "number":
            yield float(token.text)
        elif token.text == "(":
            yield from self.sum()
            self.expect(")")
        elif token.kind != "name":
            found = repr(token.text) if token.text else "the end"
            self.fail(token, f"expected a number, a name or '(', but found {found}")
        elif self.take("("):
            yield from self.call(token)
        elif token.text in self.names:
            yield token.text
        elif token.text in _CONSTANTS:
            yield _CONSTANTS[token.text]
        else:
            self.fail(token, unknown("name", token.text, self.names))

    def call(self, name: _Token) -> _Steps:
        functions = _UNARY | _BINARY
        if name.text in self.names and name.text not in functions:
            self.fail(name, f"{name.text!r} is not a function; to multiply, write {name.text}*(")
        if name.text not in functions:
            self.fail(name, unknown("function", name.text, functions))
        yield from self.sum()
        given, wanted = 1, 1 if name.text in _UNARY else 2
        while self.take(","):
            yield from self.sum()
            given += 1
        self.expect(")")
        if given != wanted:
            self.fail(name, f"{name.text} takes {wanted} argument{'s' * (wanted > 1)}, not {given}")
        yield _Call(functions[name.text], wanted)

    def take(self, *symbols: str) -> str | None:
        return self.ahead.pop().text if self.ahead[-1].text in symbols else None

    def expect(self, symbol: str) -> None:
        token = self.ahead[-1]
        if self.take(symbol) is not None:
            return
        if token.kind or token.text == "(":
            self.fail(token, f"an operator such as * is missing before {token.text!r}")
        self.fail(token, f"unexpected {token.text!r}" if token.text else "a ')' is missing")

    def fail(self, token: _Token, problem: str) -> NoReturn:
        start = max(0, token.place - 50)
        excerpt, caret = self.text[start : token.place + 30], " " * (token.place - start) + "^"
        raise JaxfishError(
            f"{self.where}, column {token.place + 1}: {problem}\n    {excerpt}\n    {caret}"
        )
