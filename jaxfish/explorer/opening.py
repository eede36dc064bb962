"""Opening the explorer's page in the user's browser."""

import os
import sys
import tempfile
import threading
import webbrowser
from html import escape
from pathlib import Path
from urllib.parse import urlsplit
from weakref import finalize

_SIGNS_OF_A_SCREEN = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
_REDIRECT = (
    '<!doctype html><meta http-equiv="refresh" content="0; url={0}"><a href="{0}">jaxfish</a>'
)


def open_browser(url: str, owner: object) -> None:
    """Not without a screen, where a text browser would take over the terminal."""
    if sys.platform != "linux" or any(map(os.getenv, _SIGNS_OF_A_SCREEN)):
        target = _private_redirect(url, owner) if urlsplit(url).query else url
        threading.Thread(target=webbrowser.open, args=(target,), daemon=True).start()


def _private_redirect(url: str, owner: object) -> str:
    """Other users can list a browser's arguments, so a token goes in a file that they cannot read.

    The file lasts as long as its owner.
    """
    handle, name = tempfile.mkstemp(".html", "jaxfish-")
    with os.fdopen(handle, "w", encoding="utf-8") as file:
        file.write(_REDIRECT.format(escape(url)))
    finalize(owner, Path(name).unlink, missing_ok=True)
    return Path(name).as_uri()
