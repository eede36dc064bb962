"""Small pieces that the panels share."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from textwrap import fill, shorten
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, LabelSet, Plot
from bokeh.plotting import figure

from jaxfish.plots import placement
from jaxfish.plots.colours import INK
from jaxfish.symbols import as_unicode, with_meaning
from jaxfish.text import printable

GREY = "#5f6b76"
_DELIMITER = re.compile(r"[$\\]")
_LONGEST = 120  # characters of a meaning, which fill three lines beside a small plot
_LETTER = 0.56  # the mean width of a letter, over its size, with some to spare
_POINT_LABEL = 11  # pixels


def html(content: str = "", **options: object) -> Div:
    """Whatever comes from a model goes through `text` first."""
    return Div(text=content, disable_math=True, **{"sizing_mode": "stretch_width"} | options)


def text(words: object) -> str:
    return escape(printable(str(words)))


def label(definition: Mapping[str, Any], name: str) -> str:
    """For an axis, on which Bokeh would typeset whatever stands between a pair of delimiters."""
    entries = definition["parameters"] | definition["states"]
    meaning = " ".join(printable(entries.get(name, {}).get("meaning", "")).split())
    meaning = _DELIMITER.sub(lambda found: f"{found[0]}\u2060", meaning)  # which has no width
    return with_meaning(name, as_unicode(name), shorten(meaning, _LONGEST, placeholder="\u2026"))


def wrapped(words: str, pixels: float, size: float) -> str:
    """In lines that fit, for letters of this size."""
    return fill(words, int(pixels / (_LETTER * size)))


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
    """A source for what `points` gives."""
    source = ColumnDataSource({name: [] for name in ("x", "y", "label", "dx", "dy")})
    plot.scatter(source=source, x="x", y="y", size=6, color=INK, line_color="white")
    look = {"text_font_size": f"{_POINT_LABEL}px", "text_color": INK, "text_align": "center"}
    look |= {"text_baseline": "middle", "x_offset": "dx", "y_offset": "dy"}
    backing = {"background_fill_color": "white", "background_fill_alpha": 0.75}
    plot.add_layout(LabelSet(source=source, x="x", y="y", text="label", **look, **backing))
    return source


def points(
    places: np.ndarray, names: list[str], shares: np.ndarray, frame: tuple[int, int]
) -> dict[str, Any]:
    """Labels that keep clear of each other, and of the edges of a frame of at least these pixels.

    `shares` are the places, as parts of the way across the frame and up.
    """
    seen = np.flatnonzero(np.isfinite(shares).all(axis=1))
    groups = [seen[group] for group in placement.groups(shares[seen] * frame)]
    firsts = [group[0] for group in groups]
    texts = [placement.joint_label([names[k] for k in group]) for group in groups]
    sizes = _POINT_LABEL * np.reshape([(0.72 * len(x), 1.1) for x in texts], (-1, 2))  # capitals
    spots, nothing = shares[firsts] * frame, (np.zeros((0, 4)), np.zeros((0, 2)))
    offsets = placement.place_labels(spots, sizes, np.array(frame), *nothing) - spots
    (x, y), (dx, dy) = places[firsts].T, offsets.T
    return {"x": x, "y": y, "label": texts, "dx": dx, "dy": dy}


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
