"""What the lines of an .ode file declare. Formulas are left as text."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from jaxfish.errors import JaxfishError
from jaxfish.model.tokens import MAX_LENGTH, NAME, NUMBER
from jaxfish.model.xppaut.arrays import with_subscripts, written_out

_HUGE = 1e300  # stands for inf, which files use for "never"

# XPPAUT tells a keyword by its first letters.
_REFUSED_KEYWORDS = {
    "g": "events (global)",
    "m": "Markov chains",
    "w": "Wiener processes (wiener)",
    "v": "Volterra integral equations",
    "sp": "special array operations",
    "so": "algebraic equations (solve)",
    "ex": "exports to compiled code",
    "op": "files of options",
}
_WITHOUT_EFFECT = ("b", "se", "on", "end")  # boundary conditions, named sets, columns to print
_REFUSED_FORMS = {
    r"\bint\s*[{\[]": "Volterra integral equations",
    r"^0\s*=": "algebraic equations",
}
_COMMENT = re.compile(r'"|%(?!\s*\[)|#(?!include\s)')
_COMMAND = re.compile(rf"({NAME})(?:\s++(?![='(/])(.*))?")
_ASSIGNMENT = re.compile(r"([^\s,;=]+)(?:(\s*+=\s*+)([^\s,;]*))?")


class Declaration(NamedTuple):
    kind: str  # state, parameter, quantity, function, table or table file
    name: str
    text: str
    line: int
    arguments: tuple[str, ...] = ()


class Statements:
    """Keys are in lower case, as XPPAUT ignores the case of names."""

    def __init__(self, text: str) -> None:
        self.declared: dict[str, Declaration] = {}
        self.auxiliaries: list[Declaration] = []
        self.values: dict[str, float] = {}  # of the parameters
        self.initial: dict[str, tuple[float, int]] = {}  # with the line that gives it
        self.histories: dict[str, Declaration] = {}  # what x(0)= says of earlier times
        self.is_discrete = False
        self.options: dict[str, float] = {}
        self.warnings: list[str] = []
        self._is_done = False
        lines = takewhile(lambda _: not self._is_done, _lines(text, self.warnings))
        for self._line, statement, j in written_out(lines):
            try:
                if not (self._is_done or _COMMENT.match(statement)):
                    self._read(statement, j)
            except JaxfishError as error:
                raise JaxfishError(f"line {self._line}: {error}") from None

    def of_kind(self, kind: str) -> dict[str, Declaration]:
        return {key: entry for key, entry in self.declared.items() if entry.kind == kind}

    def _read(self, statement: str, j: int | None) -> None:
        if len(statement) > MAX_LENGTH:
            raise JaxfishError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
        if not (statement := statement.partition("#")[0].strip()):
            raise _unsupported("included files")
        for form, feature in _REFUSED_FORMS.items():
            if re.search(form, statement, re.IGNORECASE):
                raise _unsupported(feature)
        if "[" in (statement := with_subscripts(statement, j)):
            raise JaxfishError("the subscript of an array has no closing ]")
        if statement.startswith("@"):
            self._options(statement[1:])
        elif command := _COMMAND.fullmatch(statement):
            self._command(command[1].lower(), command[2] or "")
        else:
            self._equation(*"".join(statement.split()).partition("=")[::2])

    def _command(self, keyword: str, rest: str) -> None:
        for start, feature in _REFUSED_KEYWORDS.items():
            if keyword.startswith(start) and rest:
                raise _unsupported(feature)
        if keyword.startswith("d"):
            self._is_done = True
            if not "done".startswith(keyword):
                self._warn(f"{keyword:.40} begins with d, so XPPAUT reads no further")
        elif keyword.startswith(("p", "n")):
            for name, _, text in _ASSIGNMENT.findall(rest):
                self._declare("parameter", name, text)
                self.values[name.lower()] = self._number(name, text)
        elif keyword.startswith("t") and rest:
            self._table(*rest.split(maxsplit=5))
        elif keyword.startswith("i"):
            for name, _, text in _ASSIGNMENT.findall(rest):
                self._start(name.removesuffix("(0)"), text)
        elif keyword.startswith("a") and "=" in rest:
            name, _, text = "".join(rest.split()).partition("=")
            self.auxiliaries.append(Declaration("quantity", name, text, self._line))
        elif not keyword.startswith(_WITHOUT_EFFECT):
            self._warn(f"{keyword:.40} is no keyword, so XPPAUT skips this line")

    def _table(self, name: str, *words: str) -> None:
        if len(words) == 1 and words[0] not in "%@":
            self._declare("table file", name, words[0])
        elif len(words) == 5 and words[0] == "%":
            count, first, last = (self._number(name, word) for word in words[1:4])
            if count < 2 or first >= last:
                raise JaxfishError(f"the table {name:.80} needs two points or more, which rise")
            self._declare("table", name, words[4], *map(repr, (int(count), first, last)))
        else:
            raise _unsupported("tables other than those of a file or of a formula")

    def _equation(self, left: str, right: str) -> None:
        if not right:
            raise JaxfishError(f"{left!r:.80} is neither an equation nor a declaration")
        if match := re.fullmatch(rf"({NAME})'|d({NAME})/dt", left, re.IGNORECASE):
            self._declare("state", match[1] or match[2], right)
        elif match := re.fullmatch(rf"({NAME})\(t\+1\)", left, re.IGNORECASE):
            self._declare("state", match[1], right)
            self.is_discrete = True
        elif match := re.fullmatch(rf"({NAME})\(0\)", left):
            self._start(match[1], right, is_history=True)
            self.histories[match[1].lower()] = Declaration("history", match[1], right, self._line)
        elif match := re.fullmatch(rf"({NAME})\(({NAME}(?:,{NAME})*)\)", left):
            self._declare("function", match[1], right, *match[2].split(","))
        else:
            self._declare("quantity", left.removeprefix("!"), right)

    def _declare(self, kind: str, name: str, text: str, *arguments: str) -> None:
        if not re.fullmatch(NAME, name):
            raise JaxfishError(f"{name!r:.80} is not a name")
        if name.lower() == "t":
            raise JaxfishError(f"{name} is the time, and cannot name a {kind}")
        if earlier := self.declared.get(name.lower()):
            raise JaxfishError(f"{name:.80} was declared on line {earlier.line}; names ignore case")
        self.declared[name.lower()] = Declaration(kind, name, text, self._line, arguments)

    def _start(self, name: str, text: str, is_history: bool = False) -> None:
        """A formula in the time is meant as a history, so its reading needs no warning."""
        count = len(self.warnings)
        self.initial[name.lower()] = (self._number(name, text), self._line)
        if is_history and re.search(r"\bt\b", text, re.IGNORECASE):
            del self.warnings[count:]

    def _options(self, text: str) -> None:
        for name, equals, value in _ASSIGNMENT.findall(text):
            key = name.lower()
            if key.startswith("meth") and value.lower().startswith("d"):
                self.is_discrete = True
            if key.startswith("fold"):
                raise _unsupported("states folded onto a circle (fold)")
            if key in ("total", "dt", "t0") and equals == "=":
                self.options[key] = self._number(name, value)
            elif key in ("total", "dt", "t0"):
                self._warn(f"XPPAUT ignores {name} here: an option takes no spaces round its =")

    def _number(self, name: str, text: str) -> float:
        """XPPAUT reads as much of a number as there is, and no formula."""
        match = re.match(rf"[-+]?(?:{NUMBER}|inf(?:inity)?)", text, re.IGNORECASE | re.ASCII)
        value = float(match[0]) if match else 0.0
        if text != (match[0] if match else ""):
            self._warn(f"{name:.40} is {value:g}, which is how XPPAUT reads {text:.40} here")
        return value if math.isfinite(value) else math.copysign(_HUGE, value)

    def _warn(self, text: str) -> None:
        self.warnings.append(f"line {self._line}: {text}")


def _lines(text: str, warnings: list[str]) -> Iterator[tuple[int, str]]:
    """Each statement, with the number of its first line. A backslash continues it."""
    parts: list[str] = []
    for number, line in enumerate([*unicodedata.normalize("NFC", text).split("\n"), ""], 1):
        if "#" in "".join(parts[-1:]) and line.strip() and not line.lstrip().startswith("#"):
            warnings.append(
                f"line {number - 1}: the comment ends in a backslash, so XPPAUT takes line "
                f"{number} for more of it, and so does jaxfish"
            )
        parts.append(line.rstrip().rstrip("\\"))
        if not line.rstrip().endswith("\\"):
            if statement := "".join(parts).strip():
                yield number + 1 - len(parts), statement
            parts = []


def _unsupported(feature: str) -> JaxfishError:
    return JaxfishError(f"{feature} are not supported")
