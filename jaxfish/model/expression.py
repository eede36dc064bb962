"""Arithmetic in text: parsed into postfix steps, and never handed to Python."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxfish.errors import unknown
from jaxfish.model.functions import ARITHMETIC, COMPARISONS, FUNCTIONS, NEGATION, Call
from jaxfish.model.tokens import Token, Tokens

PAST = "delay()"  # the entry of `functions` that evaluates a Delay; it can be no name of a user's
_CONSTANTS = {"pi": np.pi}


class Delay(NamedTuple):
    """A step that takes a lag, and gives the value that a formula had so long ago."""

    formula: "Expression"


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[float | str | Call | Delay, ...]

    @property
    def all_steps(self) -> Iterator[float | str | Call | Delay]:
        """With those inside its delays."""
        for step in self.steps:
            yield step
            if isinstance(step, Delay):
                yield from step.formula.all_steps

    @property
    def names(self) -> set[str]:
        return {step for step in self.all_steps if isinstance(step, str)}

    @property
    def calls(self) -> list[str]:
        """The model's own functions, once for each use."""
        return [
            x.function for x in self.all_steps if isinstance(x, Call) and type(x.function) is str
        ]

    def __call__(
        self, values: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]] = {}
    ) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):  # 1/0 among constants is inf, as it is among variables
            for step in self.steps:
                if isinstance(step, Call):
                    call, arity = step
                    call = functions[call] if isinstance(call, str) else call
                    stack[-arity:] = [call(*stack[-arity:])]
                elif isinstance(step, Delay):
                    stack[-1] = functions[PAST](step.formula, stack[-1])
                else:
                    stack.append(values[step] if isinstance(step, str) else np.float64(step))
        return stack[0]


def parse(
    text: str, names: Collection[str], where: str, arities: Mapping[str, int] = {}
) -> Expression:
    """Read an expression in `names`. `arities` are those of the model's own functions."""
    parser = _Parser(text, names, where, arities)
    steps = tuple(parser.sum())
    parser.expect("")
    return Expression(parser.text, steps)


_Steps = Iterator[float | str | Call | Delay]


class _Parser(Tokens):
    """Recursive descent. As in mathematics, -x^2 is -(x^2) and a^b^c is a^(b^c)."""

    def __init__(
        self, text: str, names: Collection[str], where: str, arities: Mapping[str, int]
    ) -> None:
        super().__init__(text, where)
        self.names, self.arities = names, arities

    def bracketed(self) -> _Steps:
        """Only here may there be a comparison, so that none has a precedence to be learnt."""
        yield from self.sum()
        if symbol := self.take(*COMPARISONS):
            yield from self.sum()
            yield COMPARISONS[symbol]

    def sum(self) -> _Steps:
        return self.chain(self.product, "+", "-")

    def product(self) -> _Steps:
        return self.chain(self.signed, "*", "/")

    def chain(self, operand: Callable[[], _Steps], *symbols: str) -> _Steps:
        yield from operand()
        while symbol := self.take(*symbols):
            yield from operand()
            yield ARITHMETIC[symbol]

    def signed(self) -> _Steps:
        with self.nested():
            if sign := self.take("+", "-"):
                yield from self.signed()
                if sign == "-":
                    yield NEGATION
            else:
                yield from self.atom()
                if self.take("^", "**"):
                    yield from self.signed()
                    yield ARITHMETIC["^"]

    def atom(self) -> _Steps:
        token = self.operand()
        if token.kind == "number":
            yield float(token.text)
        elif token.text == "(":
            yield from self.bracketed()
            self.expect(")")
        elif self.take("("):
            is_delay = token.text == "delay" and token.text not in self.arities
            yield from self.delay(token) if is_delay else self.call(token)
        elif token.text in self.names:
            yield token.text
        elif token.text in _CONSTANTS:
            yield _CONSTANTS[token.text]
        else:
            self.fail(token, unknown("name", token.text, self.names))

    def delay(self, name: Token) -> _Steps:
        if PAST not in self.arities:
            self.fail(
                name, "delay can be used only in a model's equations, outputs and definitions"
            )
        formula = Expression("", tuple(self.bracketed()))
        if not self.take(","):
            self.check_arity(name, 2, 1)
        yield from self.bracketed()
        self.expect(")")
        yield Delay(formula)

    def call(self, name: Token) -> _Steps:
        if name.text in self.arities:
            call = Call(name.text, self.arities[name.text])
        elif name.text in FUNCTIONS:
            call = FUNCTIONS[name.text]
        elif name.text in self.names:
            self.fail(name, f"{name.text!r} is not a function; to multiply, write {name.text}*(")
        else:
            self.fail(
                name, unknown("function", name.text, [*self.arities.keys() - {PAST}, *FUNCTIONS])
            )
        given = 0
        while not given or self.take(","):
            yield from self.bracketed()
            given += 1
        self.expect(")")
        self.check_arity(name, call.arity, given)
        yield call
