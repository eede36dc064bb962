"""The menus, sliders and boxes. Each turns what the reader does into another view."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Checkbox, Select, Slider, Switch, TextInput, Widget

from jaxfish.errors import JaxfishError
from jaxfish.explorer import parts
from jaxfish.explorer.sources import Source
from jaxfish.explorer.view import View
from jaxfish.values import number, positive

Edit = Callable[[View, Any], View]
_WIDTH = 270  # in pixels, which leaves the map most of a laptop's screen
_NOTCHES = 200  # of a slider, about one for each of its pixels
_COMPACT = ".bk-input { padding: 0 5px; font-size: 12px }"
_WHOLE = {"flex-shrink": "0"}  # a long column scrolls, and squeezes none of its rows
_ROW: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 5)}


class Controls:
    """`on_edit` gets a function from the view to the next one, which may raise an error."""

    def __init__(self, source: Source, view: View, on_edit: Callable[..., None]) -> None:
        self._source, self._on_edit, self._is_following = source, on_edit, False
        self._axes = {side: self._axis(side) for side in ("across", "up")}
        self._knobs = {name: self._knob(name) for name in source.spans}
        starts = [
            self._box(name, partial(self._start, name), title=name)
            for name in source.definition["states"]
            if name in source.values
        ]
        self._near = Checkbox(label="start near the equilibrium", name="near", active=True)
        self._watch(self._near, "active", lambda view, on: view._replace(starts_near=on))
        shown = Select(options=source.quantities, value=view.shown, name="shown", **_ROW)
        self._watch(shown, "value", lambda view, name: view._replace(shown=name))
        curves = Switch(label="bifurcation curves", name="curves switch", disabled=not source.model)
        self._watch(curves, "active", lambda view, on: view._replace(curves=on))
        self._cycles = Switch(label="those of cycles too", name="cycles switch", disabled=True)
        self._watch(self._cycles, "active", lambda view, on: view._replace(cycles=on))
        until = self._box("until", self._until, title="until", placeholder="auto")
        boxes = row(*starts, until, styles={"flex-wrap": "wrap"}, width=_WIDTH - 12)
        across, up = (row(*own, sizing_mode="stretch_width") for own in self._axes.values())
        self.layout = column(
            *(parts.heading("across"), across, parts.heading("up"), up),
            parts.heading("colour"),
            shown,
            curves,
            self._cycles,
            *([parts.heading("parameters")] if len(self._knobs) > len(view.spans) else []),
            *(knob for knob, *_ in self._knobs.values()),
            parts.heading("trajectory"),
            self._near,
            boxes,
            width=_WIDTH,
            sizing_mode="stretch_height",
            styles={"overflow": "hidden auto", "background": "#f4f6f8"},
        )
        self.follow(view)

    def follow(self, view: View, dragged: Any = None) -> None:
        """Make the widgets show a view. A slider that is being `dragged` is left to the reader."""
        self._is_following = True
        for (menu, low, high), span in zip(self._axes.values(), view.spans, strict=True):
            menu.value, low.value, high.value = span.name, f"{span.low:.6g}", f"{span.high:.6g}"
        for name, (knob, slider, box) in self._knobs.items():
            knob.visible, box.value = name not in view.box, f"{view.values[name]:.8g}"
            if slider is not dragged:
                place = self._place(name, view.values[name])
                slider.update(
                    start=min(slider.start, place), end=max(slider.end, place), value=place
                )
        self._near.active, self._cycles.disabled = view.starts_near, not view.curves
        self._is_following = False

    def _axis(self, side: str) -> list[Widget]:
        menu = Select(options=list(self._source.spans), name=side, **_ROW)
        self._watch(menu, "value", partial(self._choose, side))
        ends = (self._box(f"{side} {x}", partial(self._end, side, x)) for x in ("low", "high"))
        return [menu, *ends]

    def _knob(self, name: str) -> tuple[Widget, Widget, Widget]:
        span = self._source.spans[name]
        start, end = self._place(name, span.low), self._place(name, span.high)
        step = (end - start) / _NOTCHES
        look = {"show_value": False, "tooltips": False, "bar_color": "#9cc7e0", "margin": (0, 12)}
        slider = Slider(
            start=start, end=end, step=step, value=start, name=f"slider {name}", **_ROW | look
        )
        self._watch(slider, "value", partial(self._slide, name))
        box = self._box(name, partial(self._set, name))
        meaning = self._source.definition["parameters"].get(name, {}).get("meaning", "")
        words = f"<b>{parts.text(name)}</b> {parts.grey(meaning)}"
        styles = {"overflow-wrap": "anywhere", "font-size": "12px", "line-height": "1.15"}
        label = parts.html(words, name=f"label {name}", styles=styles, margin=(2, 0, 0, 5))
        left = column(label, slider, width=_WIDTH - 100)
        return row(left, box, sizing_mode="stretch_width", styles=_WHOLE), slider, box

    def _box(self, name: str, edit: Edit, **options: object) -> Widget:
        start = f"{self._source.values[name]:g}" if name in self._source.values else ""
        look = {"width": 76, "margin": (2, 4), "stylesheets": [_COMPACT]}
        box = TextInput(value=start, name=f"box {name}", **look, **options)
        self._watch(box, "value", edit)
        return box

    def _watch(self, widget: Widget, attribute: str, edit: Edit) -> None:
        def changed(_: str, old: object, new: object) -> None:
            if not self._is_following:
                self._on_edit(lambda view: edit(view, new), widget)

        widget.on_change(attribute, changed)

    def _place(self, name: str, value: float) -> float:
        """On the slider."""
        return math.log10(max(value, 1e-300)) if self._source.spans[name].log else value

    def _slide(self, name: str, view: View, place: float) -> View:
        return self._set(name, view, f"{10**place if self._source.spans[name].log else place:.8g}")

    def _set(self, name: str, view: View, words: str) -> View:
        value = self._source.nearest(name, _number(name, words))
        return view._replace(values={**view.values, name: value})

    def _start(self, name: str, view: View, words: str) -> View:
        view = self._set(name, view, words)
        if self._source.model:
            self._source.model.set(**{name: view.values[name]})  # which checks the bounds
        return view._replace(starts_near=False)

    def _choose(self, side: str, view: View, name: str) -> View:
        if name in view.box:
            return view._replace(across=view.up, up=view.across, cell=view.cell and view.cell[::-1])
        return view.with_span(side, self._source.spans[name])._replace(cell=None)

    def _end(self, side: str, end: str, view: View, words: str) -> View:
        span = getattr(view, side)
        span = span._replace(**{end: _number(f"an end of {span.name}", words)})
        return view.with_span(side, span.between(span.low, span.high))

    def _until(self, view: View, words: str) -> View:
        return view._replace(
            until=positive(_number("until", words), "until") if words.strip() else None
        )


def _number(what: str, words: str) -> float:
    try:
        return number(float(words), what)
    except ValueError:
        raise JaxfishError(f"{what} must be a finite number, not {words!r:.80}") from None
