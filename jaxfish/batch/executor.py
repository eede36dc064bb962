"""The one place where work is spread over threads, with a progress bar."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

import numpy as np

from jaxfish.batch.devices import find_device
from jaxfish.batch.progress import QUIET_SECONDS, with_bar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MAX_THREADS = 16  # past this they only queue for the interpreter


class Executor:
    """Tiles go to threads of our own: XLA does not divide loops as short as ours."""

    def __init__(self, device: Any = None, progress: bool = True) -> None:
        self.device = find_device(device)
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        # One more than the cores, since each waits a moment whenever it hands work to XLA.
        threads = min((cores or 1) + 1, _MAX_THREADS)
        self._progress, self._started = progress, time.monotonic()
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxfish")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], label: str
    ) -> list[_Result]:
        def run(item: _Item) -> _Result:
            with np.errstate(all="ignore"):  # NaN and infinity are data here
                return work(item)

        items = list(items)
        if len(items) < 2:
            return [run(item) for item in items]
        delay = max(0.2, self._started + QUIET_SECONDS - time.monotonic())
        results = self._pool.map(run, items)
        return list(with_bar(results, len(items), label, delay) if self._progress else results)
