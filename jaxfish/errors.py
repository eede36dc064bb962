"""What jaxfish raises on bad input, and the wording that its messages share."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class JaxfishError(ValueError):
    """A model, file or call is wrong. The message names the cause."""


class CallError(JaxfishError, TypeError):
    """A verb was called with a keyword that it lacks, or without one that it needs."""


class RangeWarning(UserWarning):
    """A parameter is outside the range in which its model means something."""


class FitWarning(UserWarning):
    """The data do not determine some estimate, or the fit did not converge."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called jaxfish, however deep inside it we are."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).startswith("jaxfish."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Ours, in this thread alone. `warnings.catch_warnings` acts on all threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not known, with the nearest name that is, or else the choices."""
    names, text = list(known), str(name)[:80]
    same_letters = [candidate for candidate in names if candidate.casefold() == text.casefold()]
    if nearest := same_letters or get_close_matches(text, names, n=1):
        return f"unknown {what} {text!r}; did you mean {nearest[0]!r}?"
    choices = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"unknown {what} {text!r}; " + (f"choose from {choices}" if names else "there are none")
