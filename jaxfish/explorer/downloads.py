"""The files that the page offers. Each function gives the bytes of one."""

import io
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.explorer.default_trajectory import TrajectorySetup
from jaxfish.explorer.sources import Source, Stored
from jaxfish.explorer.view import Span, View
from jaxfish.model.toml_text import as_toml, pair
from jaxfish.results.files import save
from jaxfish.verbs.curves import curves
from jaxfish.verbs.pictures import plot
from jaxfish.version import FORMAT_VERSION

MAX_BYTES = 200 * 10**6  # a file reaches the browser in one message, which it must hold in memory
_drawing = threading.Lock()  # Matplotlib's settings are shared by all threads


def figure(source: Source, view: View, kind: str) -> bytes:
    if view.curves and view.shown == "regime" and source.model:
        model, show = source.model.set(**view.held), None
        result = curves(
            model, view.box, heatmap=True, cycles=view.cycles, device=source.device, progress=False
        )
    else:
        result, show = source.cells(view), view.shown
    with _drawing:
        plot(result, show=show).savefig(stream := io.BytesIO(), format=kind)
    return stream.getvalue()


def data(source: Source, view: View, kind: str) -> bytes:
    result = source.cells(view)
    if result.nbytes > MAX_BYTES:
        raise JaxfishError(f"this view holds more than {MAX_BYTES // 10**6} MB; zoom in first")
    with tempfile.TemporaryDirectory() as folder:
        save(result, path := Path(folder) / f"data.{kind}")
        return path.read_bytes()


def study(source: Source, view: View, setup: TrajectorySetup | None, file: str | None) -> bytes:
    """It holds the model, unless that is Python code, in which case it names its `file`."""
    definition = source.model.set(**view.held).to_dict() if source.model else source.definition
    cells = source.cells(view) if isinstance(source, Stored) else None
    axes = [
        _axis(span, None if cells is None else cells[span.name].to_numpy()) for span in view.spans
    ]
    ranges = [f"{name}={low!r}:{high!r}" for name, (low, high) in view.box.items()]
    steps: list[dict[str, Any]] = [
        {"name": "map", "verb": "scan", "settings": " ".join(axes), "show": view.shown}
    ]
    if view.curves:
        switches = {"heatmap": True} | ({"cycles": True} if view.cycles else {})
        steps.append({"verb": "curves", "settings": " ".join(ranges), **switches})
    if view.cell:
        x, y = (_settings({name: view.at_cell[name]}) for name in view.box)
        steps.append({"verb": "equilibria", "settings": f"{x} {y}"})
        steps.append({"verb": "branches", "settings": f"{ranges[0]} {y}", "cycles": True})
        if setup:
            settings = _settings({name: view.at_cell[name] for name in view.box} | setup.start)
            steps.append({"verb": "simulate", "settings": settings, "until": setup.until})
    lines = [pair("format_version", FORMAT_VERSION), pair("title", definition["name"])]
    try:
        lines += ["", as_toml(definition, "model").rstrip()]
    except JaxfishError:
        lines += ["# The model is Python code. Keep its file beside this one."]
        lines += [pair("model", file or "model.py"), pair("settings", _settings(view.held))]
    for step in steps:
        lines += ["", "[[analysis]]", *(pair(*entry) for entry in step.items())]
    return "\n".join([*lines, ""]).encode()


def _settings(values: Mapping[str, float]) -> str:
    return " ".join(f"{name}={value!r}" for name, value in values.items())


def _axis(span: Span, stored: np.ndarray | None) -> str:
    if stored is not None:
        span = Span(span.name, float(stored[0]), float(stored[-1]), len(stored), span.log)
        if not np.allclose(span.values(), stored, 1e-12, 0):
            return f"{span.name}={','.join(map(repr, stored.tolist()))}"
    text = f"{span.name}={span.low!r}:{span.high!r}:{span.points}"
    return f"{text}:log" if span.log else text
