"""The verb `explore`."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

import xarray as xr

from jaxfish.engine.devices import DeviceChoice
from jaxfish.errors import JaxfishError
from jaxfish.explorer.opening import open_browser
from jaxfish.explorer.sources import Live, Source, Stored
from jaxfish.model.model import Model
from jaxfish.values import whole_number

if TYPE_CHECKING:
    from jaxfish.explorer.server import Explorer


def explore(
    model: Model | xr.Dataset,
    ranges: Mapping[str, object] | None = None,
    *,
    port: int | None = None,
    token: bool = False,
    browser: bool | None = None,
    wait: bool | None = None,
    device: DeviceChoice = None,
) -> "Explorer":
    """Serve a live stability map of a model, or browse the result of a scan, on this machine only.

    Args:
        model: A model, or the result of a scan.
        ranges: Two ends, or the values of an axis, for some parameters. The first two are the
            map's axes, and any others the ranges of their sliders.
        port: By default 5006, or any free one if that is taken.
        token: Admit only the holder of the `url`, which then has a random token in it. Without
            this, any user of this machine can open the page.
        browser: Open the page in a browser. By default yes, but not in Jupyter.
        wait: Return only on Ctrl-C. By default yes, but not in Jupyter or at a prompt.
        device: Where to compute: cpu, gpu, gpu:N or a JAX device.

    Returns:
        The server, with its `url` and a method `close`.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.load_model("two_zone")
        >>> server = jf.explore(model, {"tau": (0, 12), "m": (0, 1)}, browser=False, wait=False)
        >>> server.url.startswith("http://127.0.0.1:")
        True
        >>> server.close()
    """
    in_jupyter = "ipykernel" in sys.modules
    explorer = serve(source_of(model, ranges, device), None, port, token)
    if not in_jupyter if browser is None else browser:
        open_browser(explorer.url, explorer)
    if not (in_jupyter or hasattr(sys, "ps1")) if wait is None else wait:
        print(f"jaxfish: exploring at {explorer.url} (Ctrl-C stops it)", file=sys.stderr)
        wait_for_interrupt(explorer)
    return explorer


def source_of(
    model: Model | xr.Dataset, ranges: Mapping[str, object] | None, device: DeviceChoice
) -> Source:
    if not isinstance(model, xr.Dataset):
        return Live(model, ranges, device)
    if ranges:
        raise JaxfishError("a stored scan has its own axes; choose among them in the page")
    return Stored(model, device)


def serve(source: Source, file: str | None, port: int | None, token: bool) -> "Explorer":
    """`file` is the name that a study gives for a model in Python."""
    port = None if port is None else whole_number(port, "port", 0, 65535)
    if not isinstance(token, bool | None):
        raise JaxfishError("token is True or False; the explorer makes a random one itself")
    if not find_spec("bokeh"):
        raise JaxfishError("the explorer needs Bokeh: install jaxfish's extra 'explore'")
    from jaxfish.explorer.page import Page
    from jaxfish.explorer.server import Explorer

    return Explorer(partial(Page, source, file), port, bool(token))


def wait_for_interrupt(explorer: "Explorer") -> None:
    with explorer, suppress(KeyboardInterrupt):
        explorer._wait()
