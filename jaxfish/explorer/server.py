"""A Bokeh server on loopback, in a thread of its own."""

import asyncio
import logging
import secrets
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self

from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from jaxfish.errors import JaxfishError

_LOOPBACK = ("127.0.0.1", "localhost")
_USUAL_PORT = 5006  # Bokeh's own
_TOKEN_BYTES = 24  # far too many to guess
_FAREWELL_SECONDS = 6  # after five, Tornado cuts off a page that does not answer

MakePage = Callable[[Any, threading.Event], object]  # from a document, and a sign of closing

# A tab that closes while a map is on its way is no news.
logging.getLogger("bokeh.server.views.ws").addFilter(
    lambda record: "connection was closed" not in record.getMessage()
)
# Nor is a page that was still connecting when the server stopped.
logging.getLogger("tornado.application").addFilter(
    lambda record: not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)
)


class _Guarded(BokehTornado):  # type: ignore[misc]
    def __init__(self, make_page: MakePage, token: str) -> None:
        self._token = token.encode()
        self._closed, self._sockets = threading.Event(), dict[Any, Any]()
        pages = {"/": lambda document: make_page(document, self._closed)}
        super().__init__(pages, extra_websocket_origins=_LOOPBACK, use_index=False)

    def new_connection(self, protocol: Any, websocket: Any, *rest: Any) -> Any:
        connection = super().new_connection(protocol, websocket, *rest)
        self._sockets[connection] = websocket
        return connection

    def client_lost(self, connection: Any) -> None:
        self._sockets.pop(connection, None)
        super().client_lost(connection)

    async def close_pages(self) -> None:
        """Bokeh would leave them connected."""
        self._closed.set()
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while self._sockets and time.monotonic() < deadline:
            for websocket in list(self._sockets.values()):
                websocket.close()
            await asyncio.sleep(0.01)

    def find_handler(self, request: Any, **options: Any) -> Any:
        """Only our own page is served. Its port may differ from ours, as through a tunnel."""
        origin = request.headers.get("Origin", f"http://{request.host}")
        is_ours = request.host_name in _LOOPBACK and origin == f"http://{request.host}"
        embeds = request.path.endswith("autoload.js")  # in other pages
        if is_ours and not embeds and self._admits(request):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    def _admits(self, request: Any) -> bool:
        """Bokeh repeats the page's query when it opens its socket, and its scripts are no secret.

        A cookie would not do: a browser sends it to every port of this machine, whoever's it is.
        """
        if not self._token or request.path.startswith(("/static/", "/favicon.ico")):
            return True
        given = request.query_arguments.get("token", [b""])[0]
        return secrets.compare_digest(given, self._token)


class Explorer:
    """A running explorer. Jupyter shows it in place, and `close` stops it."""

    def __init__(self, make_page: MakePage, port: int | None, with_token: bool) -> None:
        self._sockets = _listening(port)
        self._token = secrets.token_hex(_TOKEN_BYTES) if with_token else ""
        query = f"?token={self._token}" if with_token else ""
        self.url = f"http://127.0.0.1:{self._sockets[0].getsockname()[1]}/{query}"
        started: Future[Callable[[], object]] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(make_page, started)), daemon=True
        )
        self._thread.start()
        self._stop = started.result()

    def close(self) -> None:
        if self._thread.is_alive():
            self._stop()
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return f'<iframe src="{self.url}" style="width: 100%; height: 720px; border: 0"></iframe>'

    def _wait(self) -> None:
        while self._thread.is_alive():
            time.sleep(0.2)  # Ctrl-C within `join` makes Python 3.11 take the thread for ended

    async def _serve(self, make_page: MakePage, started: Future[Any]) -> None:
        stopping, loop = asyncio.Event(), asyncio.get_running_loop()
        try:
            application = _Guarded(make_page, self._token)
            (http := HTTPServer(application)).add_sockets(self._sockets)
            (server := BaseServer(IOLoop.current(), application, http)).start()
        except BaseException as error:
            started.set_exception(error)
            return
        started.set_result(lambda: loop.call_soon_threadsafe(stopping.set))
        await stopping.wait()
        await application.close_pages()
        server.stop()
        await http.close_all_connections()


def _listening(port: int | None) -> list[socket.socket]:
    """By default the usual port, or if that is taken any free one."""
    try:
        return bind_sockets(_USUAL_PORT if port is None else port, _LOOPBACK[0])
    except OSError as error:
        if port is None:
            return _listening(0)
        raise JaxfishError(f"cannot listen on port {port}: {error.strerror}") from None
