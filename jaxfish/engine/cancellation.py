"""Stopping a verb where work would begin: to run its checks alone, or since nobody waits for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_is_unwanted: ContextVar[Callable[[], bool]] = ContextVar("is_unwanted", default=lambda: False)


class _WorkWouldBegin(BaseException):
    pass


def dry_run(call: Callable[[], object]) -> None:
    with abandoned_when(lambda: True):
        call()


@contextmanager
def abandoned_when(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """This thread asks before each piece of work, and leaves the block at the first yes."""
    token = _is_unwanted.set(is_unwanted)
    try:
        with suppress(_WorkWouldBegin):
            yield
    finally:
        _is_unwanted.reset(token)


def begin_work() -> None:
    if _is_unwanted.get()():
        raise _WorkWouldBegin
