"""The map, with its legend, its curves and the chosen cell."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from bokeh.events import RangesUpdate, Tap
from bokeh.layouts import column
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    CustomJSHover,
    FixedTicker,
    HoverTool,
    LinearColorMapper,
    Range1d,
    WheelZoomTool,
)

from jaxfish.explorer import parts
from jaxfish.explorer.pixels import MOST_HOVERED, Pixels
from jaxfish.explorer.view import Span, View
from jaxfish.plots.colours import INK
from jaxfish.results.labels import labels
from jaxfish.verbs.curves.plot import LOOKS, stretches

_FRAME, _TEXT = (380, 420), 13  # in pixels: the least that a laptop shows, and Bokeh's letters
_NUMBER = "return Number.isFinite(value) ? String(Number(value.toPrecision(6))) : 'none'"
_LINE = "linear-gradient(white 35%, {} 35% 65%, white 65%)"
_DASHES = {
    "branch point": "dashdot",
    "Hopf, subcritical": "dashed",
    "Hopf, degenerate": "dotted",
    "period doubling": "dashed",
    "torus": "dotted",
    "heteroclinic": "dashed",
}


class MapPanel:
    """A figure's scales are fixed, so other axes get a new one."""

    def __init__(
        self,
        view: View,
        label: Callable[[str], str],
        on_zoom: Callable[..., None],
        on_click: Callable[..., None],
    ) -> None:
        self._label, self._on_zoom, self._on_click = label, on_zoom, on_click
        self._legend = parts.html(min_height=62, margin=(0, 5, 0, 55), name="legend")
        self._keys: dict[str, dict[str, str]] = {"cells": {}, "curves": {}}
        self.layout = column(sizing_mode="stretch_both", min_width=380)
        self._spans = view.spans
        self._build(view)

    def frame(self, view: View, moved: bool) -> None:
        """Follow the view's axes and cell. A window that the reader `moved` is right already."""
        self._spans = view.spans
        if list(view.box) != self._names:
            self._build(view)
        elif not moved:
            for ends, span in zip(
                (self._plot.x_range, self._plot.y_range), view.spans, strict=True
            ):
                ends.update(start=span.low, end=span.high)
        x, y = ([view.cell[0]], [view.cell[1]]) if view.cell else ([], [])
        if self._cell.data != {"x": x, "y": y}:
            self._cell.data = {"x": x, "y": y}

    def draw(self, pixels: Pixels) -> None:
        if list(pixels.view.box) != self._names:
            return
        layers = {"image": pixels.colours} | {k: array for k, (array, _) in pixels.codes.items()}
        layers |= {f"value{k}": array for k, array in enumerate(pixels.values.values())}
        words = {f"{name}_words": words for name, (_, words) in pixels.codes.items()}
        self._image.data = {k: [x] for k, x in (layers | words | pixels.extent).items()}
        rows = [*zip(self._names, ("$x", "$y"), strict=True)]
        rows += [(name, f"@{name}") for name in pixels.codes]
        rows += [(name, f"@value{k}") for k, name in enumerate(pixels.values)]
        self._hover.tooltips = [(name, field + "{custom}") for name, field in rows]
        self._bar.visible = bool(pixels.palette)
        if pixels.palette:
            self._bar.color_mapper.palette, self._bar.ticker.ticks = pixels.palette, [*pixels.ticks]
            title = parts.wrapped(self._label(pixels.view.shown), _FRAME[1], _TEXT)
            self._bar.update(major_label_overrides=pixels.ticks, title=title)
        self._show_keys("cells", pixels.keys)

    def draw_curves(self, result: xr.Dataset | None) -> None:
        if result is None:
            parts.empty(self._halos, self._curves, self._points)
            self._show_keys("curves", {})
            return
        drawn = [
            (name, (at[:, 0], at[:, 1]), 1 + 1.5 * strong) for name, strong, at in stretches(result)
        ]
        self._halos.data = parts.strokes((*xy, "white", w + 2, "solid") for _, xy, w in drawn)
        self._curves.data = parts.strokes(
            (*xy, LOOKS[name]["color"], width, _DASHES.get(name, "solid"))
            for name, xy, width in drawn
        )
        places, names = result["point_value"].to_numpy(), labels(result["type"]).to_numpy().tolist()
        shares = np.transpose([_share(*pair) for pair in zip(self._spans, places.T, strict=True)])
        self._points.data = parts.points(places, names, shares, _FRAME)
        keys = {
            f"{name} ({_DASHES.get(name, 'solid')})": _LINE.format(LOOKS[name]["color"])
            for name, *_ in drawn
        }
        self._show_keys("curves", keys or {"no bifurcation curve was found here": "white"})

    def _show_keys(self, owner: str, keys: dict[str, str]) -> None:
        self._keys[owner] = keys
        self._legend.text = parts.legend(self._keys["cells"] | self._keys["curves"])

    def _build(self, view: View) -> None:
        self._names, options = list(view.box), dict[str, Any]()
        for letter, span, room in zip("xy", view.spans, _FRAME, strict=True):
            options[f"{letter}_range"] = Range1d(span.low, span.high)
            options[f"{letter}_axis_type"] = "log" if span.log else "linear"
            options[f"{letter}_axis_label"] = parts.wrapped(self._label(span.name), room, _TEXT)
        plot = self._plot = parts.plain_figure(
            tools="box_zoom,pan,reset", toolbar_location="above", name="map", **options
        )
        plot.min_border_right = 20  # for half of the last tick's label
        plot.add_tools(wheel := WheelZoomTool(maintain_focus=False))
        plot.toolbar.update(active_scroll=wheel, active_drag=plot.tools[0])
        self._image = ColumnDataSource({k: [] for k in ("image", "x", "y", "dw", "dh")})
        image = plot.image_rgba("image", "x", "y", "dw", "dh", source=self._image, name="image")
        self._halos, self._curves = parts.lines(plot), parts.lines(plot)
        self._curves.name = "curves"
        self._points = parts.labelled_points(plot)
        self._cell = ColumnDataSource({"x": [], "y": []})
        for colour, width in (("white", 4), (INK, 2)):
            look = {"size": 13, "fill_color": None, "line_color": colour, "line_width": width}
            plot.scatter("x", "y", source=self._cell, **look)

        fields = ("$x", "$y", *(f"@value{k}" for k in range(MOST_HOVERED + 2)))
        formatters = dict.fromkeys(fields, CustomJSHover(code=_NUMBER))
        for name in ("regime", "status"):
            code = f"return source.data.{name}_words[0][value]"
            formatters[f"@{name}"] = CustomJSHover(args={"source": self._image}, code=code)
        self._hover = HoverTool(renderers=[image], formatters=formatters, visible=False)
        plot.add_tools(self._hover)
        self._bar = ColorBar(
            color_mapper=LinearColorMapper(["white"], low=0, high=1),
            ticker=FixedTicker(),
            title_text_font_style="normal",
            width=12,
            visible=False,
        )
        plot.add_layout(self._bar, "right")
        plot.on_event(RangesUpdate, lambda at: self._on_zoom((at.x0, at.x1), (at.y0, at.y1)))
        plot.on_event(Tap, lambda at: self._on_click(at.x, at.y))
        self.layout.children = [plot, self._legend]


def _share(span: Span, values: np.ndarray) -> np.ndarray:
    """Of the way along an axis."""
    low, high, *places = (np.log if span.log else np.asarray)([span.low, span.high, *values])
    return (np.array(places) - low) / (high - low)
