"""Progress, on stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")

QUIET_SECONDS = 2.0  # work shorter than this shows no bar


def with_bar(
    items: Iterable[_Item], total: int, label: str, delay: float = QUIET_SECONDS, done: int = 0
) -> Iterable[_Item]:
    return tqdm(
        items,
        desc=label,
        total=total,
        initial=done,
        leave=False,
        disable=total < 2,
        delay=delay,
        mininterval=_pause(),
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
    )


@contextmanager
def step_counter(label: str, shown: bool) -> Iterator[Callable[[], object]]:
    """For a search whose length is not known. It gives a function to call after each step."""
    with tqdm(
        desc=label,
        leave=False,
        disable=not shown,
        delay=QUIET_SECONDS,
        mininterval=_pause(),
        miniters=1,
        bar_format="{desc}: step {n}, {elapsed}",
    ) as counter:
        yield counter.update


def _pause() -> float:
    """Seconds between updates. A log file keeps every one of them."""
    return 0.1 if sys.stderr.isatty() else 2
