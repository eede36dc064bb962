"""One browser tab: a view, the panels that show it, and the tasks that compute for them."""

import base64
import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from threading import Event

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, ColumnDataSource, CustomJS, LayoutDOM, Spacer

from jaxfish.errors import JaxfishError, warn
from jaxfish.explorer import downloads, parts
from jaxfish.explorer.background_task import BackgroundTask, Update
from jaxfish.explorer.cell_panel import CellPanel
from jaxfish.explorer.controls import Controls
from jaxfish.explorer.map_panel import MapPanel
from jaxfish.explorer.pixels import pixels_of
from jaxfish.explorer.sources import Source
from jaxfish.explorer.status import StatusLine
from jaxfish.explorer.view import View
from jaxfish.model.model import Model
from jaxfish.text import printable
from jaxfish.verbs.curves import curves

_SETTLING = 300  # milliseconds of quiet before slow work starts, as it would delay the map
_SAVE = """
const [name, content] = [cb_obj.data.name[0], cb_obj.data.content[0]]
if (name) {
  const link = document.createElement("a")
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))
  link.href = URL.createObjectURL(new Blob([bytes]))
  link.download = name
  link.click()
}
"""


class Page:
    def __init__(self, source: Source, file: str | None, document: Document, closed: Event) -> None:
        self._source, self._file, self._document = source, file, document
        across, up, *_ = source.spans.values()
        self._view, self._fault = View(across, up, source.values), ""
        self._tasks = {
            name: BackgroundTask(document, closed, self._report, shows_stale=name == "the map")
            for name in ("the map", "the cell", "the curves", "the file")
        }
        self._pending: dict[str, Callable[[], Iterator[Update]]] = {}
        self._edits = 0

        label = partial(parts.label, source.definition)
        self._status = StatusLine(document)
        self._controls = Controls(source, self._view, self._edit)
        self._map = MapPanel(self._view, label, self._zoom, self._click)
        self._cell = CellPanel(label)
        self._outbox = ColumnDataSource({"name": [], "content": []})
        self._outbox.js_on_change("data", CustomJS(code=_SAVE))
        panels = (self._controls.layout, self._map.layout, self._cell.layout)
        body = row(*panels, sizing_mode="stretch_both", styles={"min-height": "0"})
        page = column(
            self._header(),
            body,
            sizing_mode="stretch_both",
            tags=[self._outbox, self._status.model],
        )
        document.title = f"jaxfish: {printable(source.definition['name'])}"
        document.add_root(page)
        self._tasks["the map"].start(partial(self._draw_map, self._view))

    def _header(self) -> LayoutDOM:
        words = parts.text(self._source.definition["name"])
        title = f'<b style="font-size: 17px; line-height: 1.1; overflow-wrap: anywhere">{words}</b>'
        buttons = []
        for kind, label in {"png": "PNG", "pdf": "PDF", "nc": "Data", "toml": "Study"}.items():
            buttons.append(button := Button(label=f"\u2193 {label}", name=f"save {kind}"))
            button.on_click(partial(self._download, kind))
        name = parts.html(title, width=260, sizing_mode=None, align="center")
        styles = {"border-bottom": "1px solid #d5dbe0"}
        return row(
            name,
            Spacer(sizing_mode="stretch_width"),
            *buttons,
            sizing_mode="stretch_width",
            styles=styles,
        )

    def _zoom(self, *windows: tuple[float, float]) -> None:
        def zoomed(view: View) -> View:
            across, up = (x.between(*ends) for x, ends in zip(view.spans, windows, strict=True))
            return view._replace(across=across, up=up)

        self._edit(zoomed, self._map)

    def _click(self, *place: float) -> None:
        def clicked(view: View) -> View:
            x, y = (self._source.nearest(*pair) for pair in zip(view.box, place, strict=True))
            return view._replace(cell=(x, y))

        if all(x.low <= at <= x.high for x, at in zip(self._view.spans, place, strict=True)):
            self._edit(clicked, self._map)

    def _edit(self, edit: Callable[[View], View], origin: object) -> None:
        old = self._view
        try:
            view, self._fault = edit(old), ""
        except JaxfishError as error:
            self._fault = str(error)
            self._report()
            return
        self._view, self._edits = view, self._edits + 1
        self._controls.follow(view, origin)
        self._map.frame(view, moved=origin is self._map or view.spans == old.spans)
        changed = (view.spans, self._parameters(view)) != (old.spans, self._parameters(old))
        if changed or view.shown != old.shown:
            self._tasks["the map"].start(partial(self._draw_map, view))
        if changed or (view.curves, view.cycles) != (old.curves, old.cycles):
            self._map.draw_curves(None)
            self._later("the curves", partial(self._draw_curves, view) if view.curves else None)
        if (view.cell or old.cell) and view._replace(curves=old.curves, cycles=old.cycles) != old:
            self._later("the cell", partial(self._fill_cell, view) if view.cell else None)
            self._cell.fade(bool(view.cell and old.cell))
            if not view.cell:
                self._cell.clear()
        if self._pending:
            self._document.add_timeout_callback(
                partial(self._settle, self._edits), _SETTLING * changed
            )
        self._report()

    def _parameters(self, view: View) -> list[float]:
        return [value for name, value in view.held.items() if name in self._source.spans]

    def _later(self, name: str, task: Callable[[], Iterator[Update]] | None) -> None:
        self._tasks[name].cancel()
        self._pending.pop(name, None)
        if task:
            self._pending[name] = task

    def _settle(self, edits: int) -> None:
        while self._pending and edits == self._edits:
            name, task = self._pending.popitem()
            self._tasks[name].start(task)

    def _report(self) -> None:
        busy = [name for name, x in self._tasks.items() if x.is_busy or name in self._pending]
        said = [self._fault, *(text for x in self._tasks.values() for text in x.messages)]
        self._status.show(busy, said)

    def _draw_map(self, view: View) -> Iterator[Update]:
        yield partial(self._map.draw, pixels_of(self._source.drawn_cells(view), view))

    def _draw_curves(self, view: View) -> Iterator[Update]:
        model, device = self._model().set(**view.held), self._source.device
        for cycles in sorted({False, view.cycles}):  # the quick ones first
            result = curves(model, view.box, cycles=cycles, device=device, progress=False)
            yield partial(self._map.draw_curves, result)
        for note in json.loads(result.attrs["notes"]):
            warn(f"curves: {note}", UserWarning)

    def _fill_cell(self, view: View) -> Iterator[Update]:
        return self._cell.fill(self._model(), view, self._source.device)

    def _model(self) -> Model:
        if self._source.model is None:
            raise JaxfishError("the model of this scan is Python code, which no result holds")
        return self._source.model

    def _download(self, kind: str) -> None:
        source, view, setup = self._source, self._view, self._cell.setup

        def task() -> Iterator[Update]:
            if kind == "toml":
                content = downloads.study(source, view, setup, self._file)
            else:
                content = (downloads.data if kind == "nc" else downloads.figure)(source, view, kind)
            stem = re.sub(r"\W+", "_", source.definition["name"])[:60]
            name = f"{stem}_{'study' if kind == 'toml' else 'map'}.{kind}"
            for names, contents in (([name], [base64.b64encode(content).decode()]), ([], [])):
                yield partial(self._outbox.update, data={"name": names, "content": contents})

        self._tasks["the file"].start(task)
