"""The symbol that a paper prints for a name: `tau` is a Greek letter, and `r1` has a subscript."""

import re
import unicodedata

_SMALL = (
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa"),
    *("lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi"),
    "omega",
)
_CAPITAL = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
_GREEK = {
    name: unicodedata.lookup(f"greek {case} letter {name.lower().replace('lambda', 'lamda')}")
    for case, names in (("small", _SMALL), ("capital", _CAPITAL))
    for name in names
}
# Python reserves the word lambda, so models shorten it.
_SPELLINGS = {"lam": "lambda", "eps": "epsilon"} | {x: name for name, x in _GREEK.items()}
_SYMBOL = re.compile(
    f"({'|'.join([*_GREEK, *_SPELLINGS])}|[A-Za-z])(?:_?([0-9]+)|_([A-Za-z0-9]+))?"
)
_LOWERED = {ord("0") + k: 0x2080 + k for k in range(10)}


def as_latex(name: str) -> str | None:
    """None if the name is a word. Only letters and digits of the name reach the result."""
    if not (match := _SYMBOL.fullmatch(name)):
        return None
    letter, index = _SPELLINGS.get(match[1], match[1]), match[2] or match[3]
    letter = f"\\{letter}" if letter in _GREEK else letter
    if not index:
        return letter
    return f"{letter}_{{{index}}}" if match[2] or len(index) == 1 else _upright(letter, index)


def as_unicode(name: str) -> str:
    """For a page that does not typeset mathematics. A word stays as it is."""
    if not (match := _SYMBOL.fullmatch(name)):
        return name
    letter = _SPELLINGS.get(match[1], match[1])
    index = match[2].translate(_LOWERED) if match[2] else name[match.end(1) :]
    return _GREEK.get(letter, letter) + index


def with_meaning(name: str, symbol: str, meaning: str) -> str:
    """An axis label, such as "effort, E" or "time to respond (lag)"."""
    if not meaning:
        return symbol
    if _SYMBOL.fullmatch(name):
        return f"{meaning}, {symbol}"
    return meaning if name in meaning.split() else f"{meaning} ({symbol})"


def _upright(letter: str, word: str) -> str:
    return f"{letter}_{{\\mathrm{{{word}}}}}"
