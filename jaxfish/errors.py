"""What jaxfish raises on bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class JaxfishError(ValueError):
    """A model, file or call is wrong. The message names the cause."""


class RangeWarning(UserWarning):
    """A parameter is outside the range in which its model means something."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not known, with the nearest name that is, or else the choices."""
    names, text = list(known), str(name)[:80]
    same_letters = [candidate for candidate in names if candidate.casefold() == text.casefold()]
    if nearest := same_letters or get_close_matches(text, names, n=1):
        return f"unknown {what} {text!r}; did you mean {nearest[0]!r}?"
    choices = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"unknown {what} {text!r}; " + (f"choose from {choices}" if names else "there are none")
