"""The one place where work is spread over threads and devices, with a progress bar."""

import copy
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from itertools import cycle
from typing import Self, TypeVar

import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.progress import QUIET_SECONDS, with_bar
from jaxfish.engine.cancellation import abandoned_when, begin_work
from jaxfish.engine.devices import bind_thread, count_cores, find_devices

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Tasks in the queue: enough that no thread idles, and few enough to bound memory.
_AHEAD = 64


class Executor:
    """Tasks go to threads, which a kernel frees from the interpreter's lock while it runs.

    Each thread keeps to one device, and each device has several, so that one copies or works on
    the host while another's kernel runs.
    """

    def __init__(self, device: Device = None, progress: bool = True, threads: int = 0) -> None:
        devices = find_devices(device)
        # One more than the cores, since each waits a moment for that lock after a kernel.
        threads = max(threads or count_cores() + 1, 2 * len(devices))
        self.device, self.progress, self._started = devices[0], progress, time.monotonic()
        self._is_closed = threading.Event()
        turns = cycle(devices)
        self._pool = ThreadPoolExecutor(threads, "jaxfish", lambda: bind_thread(next(turns)))

    def quietly(self) -> "Executor":
        """The same threads, with no progress bar."""
        quiet = copy.copy(self)
        quiet.progress = False
        return quiet

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed.set()  # so that an interrupt need not wait for whole tasks
        self._pool.shutdown(cancel_futures=True)

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], label: str
    ) -> list[_Result]:
        items = list(items)
        return list(self.stream(work, items, len(items), label))

    def stream(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], count: int, label: str
    ) -> Iterable[_Result]:
        """The results in order, with only a few of them in memory at a time."""
        begin_work()

        def run(item: _Item) -> _Result:
            with np.errstate(all="ignore"):  # NaN and infinity are data here
                return work(item)

        def in_thread(item: _Item) -> _Result:
            with abandoned_when(self._is_closed.is_set):
                return run(item)
            raise CancelledError

        def results() -> Iterator[_Result]:
            waiting: deque[Future[_Result]] = deque()
            for item in items:
                waiting.append(self._pool.submit(in_thread, item))
                if len(waiting) > _AHEAD:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()

        if count < 2:
            return map(run, items)
        delay = max(0.2, self._started + QUIET_SECONDS - time.monotonic())
        return with_bar(results(), count, label, delay) if self.progress else results()
