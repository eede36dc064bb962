"""Small pieces that the panels share."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, LabelSet, Plot
from bokeh.plotting import figure

from jaxfish.plots.style import INK
from jaxfish.text import printable

GREY = "#5f6b76"


def html(content: str = "", **options: object) -> Div:
    """Whatever comes from a model goes through `text` first."""
    return Div(text=content, disable_math=True, **{"sizing_mode": "stretch_width"} | options)


def text(words: object) -> str:
    return escape(printable(str(words)))


def grey(words: str) -> str:
    return f'<span style="color: {GREY}">{text(words)}</span>'


def heading(words: str) -> Div:
    styles = {"color": GREY, "font-size": "11px", "font-weight": "600", "letter-spacing": ".05em"}
    return html(text(words.upper()), styles=styles, margin=(10, 5, 0, 5))


def legend(keys: Mapping[str, str]) -> str:
    """`keys` are CSS backgrounds by their text."""
    swatch = "display: inline-block; width: 12px; height: 12px; vertical-align: -1px"
    return " ".join(
        f'<span style="margin-right: 12px; display: inline-block"><span style="{swatch}; '
        f'outline: 1px solid #0003; background: {background}"></span> {text(words)}</span>'
        for words, background in keys.items()
    )


def plain_figure(**options: object) -> Plot:
    plot = figure(sizing_mode="stretch_both", **{"tools": "", "toolbar_location": None} | options)
    plot.toolbar.logo, plot.grid.visible = None, False
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal", minor_tick_line_color=None, major_tick_in=0
        )
    return plot


def labelled_points(plot: Plot) -> ColumnDataSource:
    """A source of `x`, `y` and `label`."""
    source = ColumnDataSource({"x": [], "y": [], "label": []})
    plot.scatter(source=source, x="x", y="y", size=6, color=INK, line_color="white")
    look = {"x_offset": 4, "y_offset": -16, "text_font_size": "11px", "text_color": INK}
    look |= {"background_fill_color": "white", "background_fill_alpha": 0.75}
    plot.add_layout(LabelSet(source=source, x="x", y="y", text="label", **look))
    return source


def lines(plot: Plot) -> ColumnDataSource:
    """A source for what `strokes` gives."""
    source = ColumnDataSource(strokes([]))
    look = {"line_color": "colour", "line_width": "width", "line_dash": "dash"}
    plot.multi_line("xs", "ys", source=source, **look)
    return source


def strokes(rows: Iterable[tuple[np.ndarray, np.ndarray, str, float, str]]) -> dict[str, list[Any]]:
    table = list(rows)
    names = ("xs", "ys", "colour", "width", "dash")
    return {name: [row[k] for row in table] for k, name in enumerate(names)}


def empty(*sources: ColumnDataSource) -> None:
    for source in sources:
        if any(map(len, source.data.values())):
            source.data = {name: [] for name in source.data}
