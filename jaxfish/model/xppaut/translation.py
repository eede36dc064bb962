"""A formula as XPPAUT reads it, rewritten with the brackets that our own rules need."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.functions import COMPARISONS, FUNCTIONS
from jaxfish.model.printing import Term, applied, compared, infix, negated
from jaxfish.model.tokens import Token, Tokens
from jaxfish.model.xppaut.arrays import whole_number

_SYNONYMS = {"flr": "floor"}
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow"}
_MOST_SUMMED = 200_000  # tokens that the sums of a formula may read; no longer one would be taken
_LOGIC = {"&": "and", "|": "or"}
_REFUSED = {
    **dict.fromkeys(("del_shft", "ishift"), "shifted delays and indices"),
    **dict.fromkeys(("ran", "normal", "poisson"), "random numbers"),
    **dict.fromkeys(("besselj", "bessely", "besseli"), "Bessel functions"),
}


class Translator(Tokens):
    """`names` and `functions` give our spelling by the lower-case one, the latter with its arity.

    In XPPAUT, comparisons bind as tightly as ^, and all of those group to the left. `&` binds
    like *, `|` like +, and `not` like a minus sign. A `guarded` divisor is never zero. `rows`
    are the names of each kind in the order of the file, which `shift` moves along.
    """

    def __init__(
        self,
        text: str,
        where: str,
        names: Mapping[str, str],
        functions: Mapping[str, tuple[str, int]],
        guarded: bool,
        rows: Sequence[Sequence[str]] = (),
    ) -> None:
        super().__init__(text, where)
        self.names, self.functions, self.guarded = names, functions, guarded
        self.rows, self.summed = rows, 0
        self.index: int | None = None  # i' in a sum
        self.is_surprising = False  # as in x>a/2, which is (x>a)/2

    def whole(self) -> str:
        term = self.sum()
        self.expect("")
        return term.at_least()

    def sum(self) -> Term:
        term = self.product()
        while symbol := self.take("+", "-", "|"):
            term = self.joined(symbol, term, self.product())
        return term

    def product(self) -> Term:
        term = self.signed()
        while symbol := self.take("*", "/", "&"):
            term = self.joined(symbol, term, self.signed())
        return term

    def signed(self) -> Term:
        with self.nested():
            if prefix := self.take("+", "-", "not"):
                term = self.signed()
                self.is_surprising |= prefix == "-" and term.is_comparison
                return {"+": term, "-": negated(term), "not": applied("not", term)}[prefix]
            term = self.atom()
            while symbol := self.take("^", "**", *COMPARISONS):
                right = negated(self.atom()) if self.take("-") else self.atom()
                term = self.joined(symbol, term, right)
            return term

    def joined(self, symbol: str, left: Term, right: Term) -> Term:
        if symbol in COMPARISONS:
            return compared(symbol, left, right)
        if symbol in _LOGIC:
            return applied(_LOGIC[symbol], left, right)
        self.is_surprising |= left.is_comparison or right.is_comparison
        guard = symbol == "/" and self.guarded
        return infix(_ARITHMETIC[symbol], left, applied("nonzero", right) if guard else right)

    def atom(self) -> Term:
        token = self.operand()
        key = token.text.lower()
        if token.kind == "number":
            return Term(token.text)
        if key == "(":
            term = self.bracket()
            return Term(term.at_least()) if term.is_comparison else term
        if key == "if":
            return applied(
                "if", self.bracket("("), *(self.bracket(x, "(") for x in ("then", "else"))
            )
        if key == "i" and self.index is not None and self.take("'"):
            return Term(str(self.index)) if self.index >= 0 else negated(Term(str(-self.index)))
        if self.take("("):
            special = {"sum": self.series, "shift": self.shifted}
            return (
                special[key](token) if key in special.keys() - self.functions else self.call(token)
            )
        if key not in self.names:
            self.fail(token, unknown("name", token.text, self.names))
        return Term(self.names[key])

    def bracket(self, *opening: str) -> Term:
        for symbol in opening:
            self.expect(symbol)
        term = self.sum()
        self.expect(")")
        return term

    def constant(self, name: Token, ending: str) -> int:
        text = self.sum().text
        self.expect(ending)
        try:
            return whole_number(text, "", {})
        except JaxfishError:
            self.fail(name, f"indices that are not constant ({name.text}) are not supported")

    def series(self, name: Token) -> Term:
        """sum(1, 4)of(...), written out."""
        indices, outer = range(self.constant(name, ","), self.constant(name, ")") + 1), self.index
        start, terms = list(self.ahead), []
        for self.index in indices or [0]:
            if (summed := self.summed + len(start)) > _MOST_SUMMED:
                self.fail(name, "this sum is too long to be written out")
            self.ahead, self.summed = list(start), summed
            terms.append(self.bracket("of", "("))
        self.index = outer
        return reduce(partial(infix, "add"), terms) if indices else Term("0")

    def shifted(self, name: Token) -> Term:
        """shift(x1, 2), which is the name that was declared two places after x1."""
        first = self.sum().text
        self.expect(",")
        offset, row = self.constant(name, ")"), next((x for x in self.rows if first in x), [first])
        if not 0 <= row.index(first) + offset < len(row):
            self.fail(name, f"nothing of its kind is declared {offset} places from {first:.80}")
        return Term(row[row.index(first) + offset])

    def call(self, name: Token) -> Term:
        key = name.text.lower()
        if key in self.functions:
            spelling, arity = self.functions[key]
        elif key == "delay":
            spelling, arity = key, 2
        elif key in _REFUSED:
            self.fail(name, f"{_REFUSED[key]} ({key}) are not supported")
        elif (spelling := _SYNONYMS.get(key, key)) in FUNCTIONS:
            arity = FUNCTIONS[spelling].arity
        else:
            self.fail(name, unknown("function", name.text, [*self.functions, *FUNCTIONS]))
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        self.check_arity(name, arity, len(arguments))
        return applied(spelling, *arguments)
