"""The one place where work is spread over threads, with a progress bar."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

import numpy as np
from tqdm import tqdm

from jaxfish.batch.devices import find_device

_Item, _Result = TypeVar("_Item"), TypeVar("_Result")

_QUIET_SECONDS = 2.0  # work shorter than this shows no bar
_MAX_THREADS = 16  # past this they only queue for the interpreter


class Executor:
    """One thread for each core: XLA does not divide loops as short as ours."""

    def __init__(self, device: Any = None, progress: bool = True) -> None:
        self.device = find_device(device)
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        self.threads = min(cores or 1, _MAX_THREADS)
        self._progress, self._started = progress, time.monotonic()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="jaxfish")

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
        bar = tqdm(
            self._pool.map(run, items),
            desc=label,
            total=len(items),
            leave=False,
            mininterval=0.1 if sys.stderr.isatty() else 10,  # a log file keeps every update
            disable=not self._progress,
            delay=max(0.2, self._started + _QUIET_SECONDS - time.monotonic()),
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        )
        return list(bar)
