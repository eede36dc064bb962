"""Work that runs beside the page, so that the page never waits for it."""

import logging
import threading
from collections.abc import Callable, Iterable
from functools import partial

from bokeh.document import Document

from jaxfish.engine.cancellation import abandoned_when
from jaxfish.errors import JaxfishError, collecting_warnings

Update = Callable[[], None]
Task = Callable[[], Iterable[Update]]  # computes, and yields what then changes the page


class BackgroundTask:
    """One task at a time. Of those that wait, only the newest is kept.

    Updates reach the page in order. A task that has been replaced is abandoned, unless
    `shows_stale` is set: a map should keep moving while its slider is dragged.
    """

    def __init__(
        self,
        document: Document,
        closed: threading.Event,
        on_change: Update,
        shows_stale: bool = False,
    ) -> None:
        self.is_busy, self.messages, self._closed = False, list[str](), closed
        self._document, self._on_change, self._shows_stale = document, on_change, shows_stale
        self._lock = threading.Lock()
        self._ticket, self._is_running = 0, False
        self._waiting: tuple[int, Task] | None = None

    def start(self, task: Task) -> None:
        with self._lock:
            self._ticket += 1
            self._waiting = (self._ticket, task)
            if not self._is_running:
                self._is_running = True
                # Python crashes if it exits while a daemon thread is in XLA.
                threading.Thread(target=self._work, daemon=False).start()
        self.is_busy = True
        self._on_change()

    def cancel(self) -> None:
        with self._lock:
            self._ticket += 1
            self._waiting = None
        self.is_busy, self.messages = False, []

    def _work(self) -> None:
        while True:
            with self._lock:
                job, self._waiting = self._waiting, None
                if job is None:
                    self._is_running = False
                    return
            self._run(*job)

    def _run(self, ticket: int, task: Task) -> None:
        with collecting_warnings() as messages, abandoned_when(partial(self._is_unwanted, ticket)):
            try:
                for update in task():
                    self._send(ticket, update)
            except JaxfishError as error:
                messages.append(str(error))
            except Exception as error:  # the page must go on
                if not self._closed.is_set():  # an exiting Python refuses new threads
                    logging.getLogger(__name__).exception("a task of the explorer failed")
                messages.append(f"failed: {error!r}")
        self._send(ticket, partial(self._end, ticket, messages))

    def _is_unwanted(self, ticket: int) -> bool:
        is_gone = self._closed.is_set() or not self._document.session_context
        return is_gone or (ticket != self._ticket and not self._shows_stale)

    def _send(self, ticket: int, update: Update) -> None:
        def if_wanted() -> None:
            if not self._is_unwanted(ticket):
                update()

        if not self._is_unwanted(ticket):
            self._document.add_next_tick_callback(if_wanted)

    def _end(self, ticket: int, messages: list[str]) -> None:
        if ticket == self._ticket:
            self.is_busy, self.messages = False, messages
            self._on_change()
