import gc
import http.client
import queue
import socket
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
from support import EASY

import jaxfish as jf

pytest.importorskip("bokeh", reason="the explorer's tests need the extra 'explore'")
QUIETLY = {"browser": False, "wait": False}


def test_only_our_own_page_is_served():
    with jf.explore(EASY, port=0, **QUIETLY) as explorer:
        port = urlsplit(explorer.url).port

        def status(path="/static/js/bokeh.min.js", **headers):
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("HEAD", path, headers=headers)
                return connection.getresponse().status

        listening = [x.laddr for x in psutil.Process().net_connections() if x.status == "LISTEN"]
        assert [x.ip for x in listening if x.port == port] == ["127.0.0.1"]
        assert status() == status(Host="localhost:9", Origin="http://localhost:9") == 200
        assert status(Host="example.org") == status("/autoload.js") == 403
        for origin in ("http://example.org", "http://127.0.0.1:9", "null"):
            assert status("/ws", Origin=origin) == 403
        assert explorer.url in explorer._repr_html_()
        with pytest.raises(jf.JaxfishError, match=f"cannot listen on port {port}"):
            jf.explore(EASY, port=port, **QUIETLY)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_only_the_holder_of_the_token_is_admitted():
    with jf.explore(EASY, port=0, token=True, **QUIETLY) as explorer:
        link = urlsplit(explorer.url)

        def status(path):
            with closing(http.client.HTTPConnection("127.0.0.1", link.port)) as connection:
                connection.request("GET", path)
                return connection.getresponse().status

        assert status(f"/?{link.query}") == 200
        for path in ("/", "/ws", "/metadata"):
            for query in ("", "token=", link.query[:-1], f"{link.query}0", "token=%ff"):
                assert status(f"{path}?{query}") == 403
        with jf.explore(EASY, port=0, token=True, **QUIETLY) as another:
            assert status(f"/?{urlsplit(another.url).query}") == 403
        assert explorer.url in explorer._repr_html_()
    with pytest.raises(jf.JaxfishError, match="makes a random one"):
        jf.explore(EASY, token="mine", **QUIETLY)


def test_the_token_is_not_among_the_browsers_arguments(monkeypatch):
    opened = queue.Queue()
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr("webbrowser.open", opened.put)
    with jf.explore(EASY, port=0, token=True, browser=True, wait=False) as explorer:
        file = Path(urlsplit(opened.get(timeout=60)).path)
        assert explorer.url in file.read_text()
        assert file.stat().st_mode & 0o077 == 0
    del explorer
    gc.collect()
    assert not file.exists()


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"tua": (0, 1)}, "did you mean 'tau'"),
        ({"tau": (1, 1)}, "must rise"),
        ({"tau": range(9999)}, "limit in the explorer"),
    ],
)
def test_wrong_ranges(ranges, message):
    with pytest.raises(jf.JaxfishError, match=message):
        jf.explore(EASY, ranges, **QUIETLY)


def test_models_and_pictures_show_in_jupyter():
    model = jf.Model(lambda u, p: {"x": -u.x}, {"x": 1}, name="<b>")
    assert model._repr_html_().startswith("<pre>&lt;b&gt;")
    assert jf.plot(jf.equilibria(EASY))._repr_png_().startswith(b"\x89PNG")
