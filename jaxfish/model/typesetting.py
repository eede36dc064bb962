"""A model's formulas as LaTeX, and as a page for a notebook.

The LaTeX is written from the parsed formulas, so no text of the user's can reach it but names.
"""

import math
import re
from html import escape
from itertools import accumulate
from typing import Any, NamedTuple

from jaxfish.errors import JaxfishError
from jaxfish.model.description import describe, headline
from jaxfish.model.expression import PAST, Delay, Expression, parse
from jaxfish.model.formulas import head_of
from jaxfish.model.functions import ARITHMETIC, COMPARISONS, FUNCTIONS, NEGATION, Call
from jaxfish.model.tracing import TIME
from jaxfish.symbols import as_latex
from jaxfish.text import OPAQUE

# A longer formula fits no page, and more would take seconds to typeset. Such a model is plain text.
_LONGEST_FORMULA, _LONGEST_MODEL, _DEEPEST = 1000, 20_000, 20
# Those of macOS, Windows and Linux. A browser's own choice may have no metrics for mathematics.
_MATH_FONTS = "'STIX Two Math', 'Cambria Math', 'Latin Modern Math', 'DejaVu Math TeX Gyre', math"
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_NAMES = {call: name for name, call in (FUNCTIONS | ARITHMETIC | COMPARISONS).items()}
_RELATIONS = {"<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_ENCLOSED = {
    "sqrt": (r"\sqrt{", "}"),
    "cbrt": (r"\sqrt[3]{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor"),
    "ceil": (r"\left\lceil ", r"\right\rceil"),
}


class _Term(NamedTuple):
    text: str
    binding: int = _ATOM

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else _bracketed(self.text)


def equations_as_latex(data: dict[str, Any]) -> str | None:
    """`data` is that of `Model.to_dict`. None if the model is too large to typeset."""
    rows = _rows(data)
    lines = " \\\\\n".join(f"{left} &= {right}" for left, right in rows)
    return f"$$\\begin{{aligned}}\n{lines}\n\\end{{aligned}}$$" if rows else None


def as_html(data: dict[str, Any]) -> str:
    """With its equations in MathML, which a browser typesets without any script."""
    if not (rows := _rows(data)):
        return f"<pre>{escape(describe(data))}</pre>"
    cell = '<td style="text-align: {}; padding: 3px 0; font-size: 115%; background: none">{}</td>'
    lines = [
        '<tr style="background: none">'
        + cell.format("right", _mathml(left))
        + cell.format("left", _mathml(f"{{}} = {right}"))
        + "</tr>"
        for left, right in rows
    ]
    period = f"The equations have the period {data['period']}.\n\n" if "period" in data else ""
    rest = period + describe(data, formulas=False)
    table = f'<table style="margin: 0 0 1em 1em">{"".join(lines)}</table>'
    return f"<pre>{escape(headline(data))}</pre>{table}<pre>{escape(rest)}</pre>"


def _mathml(latex: str) -> str:
    from latex2mathml.converter import convert

    styled = f'<math style="font-family: {_MATH_FONTS}"'
    return convert(rf"\displaystyle {latex}").replace("<math", styled, 1)


def _rows(data: dict[str, Any]) -> list[tuple[str, str]]:
    """The two sides of each equation, definition and output."""
    named = {**data.get("definitions", {}), **data["outputs"]}
    lengths = [len(str(text)) for text in (*data["equations"].values(), *named.values())]
    if max(lengths) > _LONGEST_FORMULA or sum(lengths) > _LONGEST_MODEL:
        return []
    heads = {key: head_of(key) for key in named}
    names = [*data["states"], *data["parameters"], *(name for name, _ in heads.values()), TIME]
    arities = {name: len(arguments) for name, arguments in heads.values() if arguments}
    arities |= {PAST: 2, **dict.fromkeys(data.get("tables", ()), 1)}

    def right(text: str, arguments: list[str]) -> str:
        try:
            return _term(parse(text, [*names, *arguments], "", arities)).text
        except JaxfishError:  # a Python function that is more than arithmetic
            return rf"\text{{{OPAQUE}}}"

    rate = "{}(t + 1)" if "time" in data else r"\frac{{d{}}}{{dt}}"
    rows = [(rate.format(_name(x)), right(str(f), [])) for x, f in data["equations"].items()]
    for key, (name, arguments) in heads.items():
        left = _name(name) + (_bracketed(*map(_name, arguments)) if arguments else "")
        rows.append((left, right(str(named[key]), arguments)))
    return [] if any(_depth(side) > _DEEPEST for _, side in rows) else rows


def _term(formula: Expression) -> _Term:
    stack: list[_Term] = []
    for step in formula.steps:
        if isinstance(step, Call):
            stack[-step.arity :] = [_applied(step, *stack[-step.arity :])]
        elif isinstance(step, Delay):
            past, time = _term(step.formula), f"t - {stack[-1].at_least(_PRODUCT)}"
            is_name = len(step.formula.steps) == 1 and isinstance(step.formula.steps[0], str)
            at = (
                past.text + _bracketed(time) if is_name else rf"\left[{past.text}\right]_{{{time}}}"
            )
            stack[-1] = _Term(at)
        else:
            stack.append(_Term(_name(step)) if isinstance(step, str) else _number(step))
    return stack[0]


def _applied(call: Call, *operands: _Term) -> _Term:
    first, last = operands[0], operands[-1]
    if isinstance(call.function, str):
        return _Term(_name(call.function) + _bracketed(*(x.text for x in operands)))
    if call == NEGATION:
        return _Term(f"-{first.at_least(_PRODUCT)}", _SUM)
    match name := _NAMES[call]:
        case "+" | "-":
            needs = _PRODUCT if name == "-" or last.text.startswith("-") else _SUM
            return _Term(f"{first.at_least(_SUM)} {name} {last.at_least(needs)}", _SUM)
        case "*":
            return _product(first, last)
        case "/":
            return _Term(rf"\frac{{{first.text}}}{{{last.text}}}", _POWER)
        case "^":
            return _Term(f"{{{first.at_least(_ATOM)}}}^{{{last.text}}}", _POWER)
        case _ if name in _RELATIONS:  # in Iverson's brackets, as it counts as 1 or 0
            return _Term(rf"\left[{first.text} {_RELATIONS[name]} {last.text}\right]")
        case _ if name in _ENCLOSED:
            return _Term(first.text.join(_ENCLOSED[name]))
    return _Term(rf"\mathrm{{{name}}}" + _bracketed(*(x.text for x in operands)))


def _product(first: _Term, last: _Term) -> _Term:
    """A dot stands where two factors side by side could be read as one, or as a function's call."""
    left, right = first.at_least(_PRODUCT), last.at_least(_PRODUCT)
    is_word = r"\mathrm" in right[:9] or re.search(r"\\mathrm\{[^{}]*\}$", left)
    starts_with_number = re.match(r"\{*\d|\\frac\{\d", right)
    return _Term(left + (r" \cdot " if is_word or starts_with_number else r"\,") + right, _PRODUCT)


def _name(name: str) -> str:
    word = re.sub(r"\W", "", name).replace("_", r"\_")
    return f"{{{latex}}}" if (latex := as_latex(name)) else rf"\mathrm{{{word}}}"


def _number(value: float) -> _Term:
    if value in (math.pi, math.inf):
        return _Term(r"{\pi}" if value == math.pi else r"{\infty}")
    digits, _, power = repr(value).removesuffix(".0").partition("e")
    return _Term(rf"{digits} \times 10^{{{int(power)}}}", _PRODUCT) if power else _Term(digits)


def _bracketed(*texts: str) -> str:
    return rf"\left({', '.join(texts)}\right)"


def _depth(latex: str) -> int:
    steps = (1 if x in ("{", r"\left") else -1 for x in re.findall(r"[{}]|\\left|\\right", latex))
    return max(accumulate(steps), default=0)
