"""Fitting a drawn picture to its page: its size, title and legend, and the wrapping of labels."""

import math
from textwrap import fill
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from jaxfish.options.types import Width
from jaxfish.plots.canvas import Canvas

_INCH = 25.4  # millimetres
_WIDEST_SINGLE = 7.5  # inches on a screen; a wider picture has panels side by side
_TALLEST = 230 / _INCH  # a journal's page, less a caption
_ROW_OF_KEYS = 0.3  # inches, which the size of a canvas allows for
_MOST_COLUMNS = 6  # of a legend
_NO_BREAK = "\N{NO-BREAK SPACE}"
_SHORTEST_LINE = 10  # characters of a wrapped label


def finish_figure(canvas: Canvas, figure: Figure, title: str, width: float | None) -> None:
    """`width` is in millimetres."""
    style, (across, up) = canvas.style, canvas.size
    if style.for_print:
        width = width or Width.COLUMNS["single" if across <= _WIDEST_SINGLE else "double"]
        title = ""
    scale = width / _INCH / across if width else 1.0
    # Text does not shrink with the panels, so a narrow picture must be relatively taller.
    height = up * (scale if scale > 1 else scale**0.75)
    figure.set_size_inches(across * scale, height)
    if title := ": ".join(filter(None, (title, ", ".join(canvas.remarks)))):
        _wrap(figure.suptitle(title), 0.98 * figure.bbox.width)
    if canvas.keys:
        rows = _legend_below(canvas, figure).get_window_extent().height / figure.dpi
        height += max(0.0, rows - _ROW_OF_KEYS)
    figure.set_figheight(min(height, _TALLEST) if style.for_print else height)
    drawn = [x for axes in figure.axes for x in axes.lines]
    for line in (*drawn, *(x for legend in figure.legends for x in legend.get_lines())):
        line.set(lw=style.weight * line.get_linewidth(), ms=style.weight * line.get_markersize())

    layout: Any = figure.get_layout_engine()
    layout.execute(figure)
    for axes in figure.axes:
        _wrap_labels(axes)


def finish_axes(canvas: Canvas, axes: Axes) -> None:
    """The user's figure keeps its size and its layout."""
    axes.set_title("; ".join(filter(None, (axes.get_title(), *canvas.remarks))))
    for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
        text.set(usetex=False, parse_math=True)  # they were made under the user's settings
    if canvas.keys:
        axes.legend(handles=canvas.keys, loc="best", fontsize="small", framealpha=0.85)
    _wrap_labels(axes)


def _legend_below(canvas: Canvas, figure: Figure) -> Legend:
    """In as few rows as fit."""
    count = len(canvas.keys)
    choices = {math.ceil(count / rows) for rows in range(1, count + 1)}
    for columns in sorted((x for x in choices if x <= _MOST_COLUMNS), reverse=True):
        legend = figure.legend(handles=canvas.keys, loc="outside lower center", ncols=columns)
        if legend.get_window_extent().width <= 0.98 * figure.bbox.width:
            return legend
        if columns > 1:
            legend.remove()
    for text in legend.get_texts():
        _wrap(text, 0.8 * figure.bbox.width)
    return legend


def _wrap_labels(axes: Axes) -> None:
    if axes.name != "3d":
        _wrap(axes.title, 1.05 * axes.bbox.width)
        _wrap(axes.xaxis.label, 1.05 * axes.bbox.width)
        _wrap(axes.yaxis.label, axes.bbox.height, upright=True)


def _wrap(text: Text, room: float, upright: bool = False) -> None:
    """Break it into the longest lines that fit. A symbol has no space in it, so it stays whole."""
    whole = text.get_text()
    if whole.endswith("$"):  # a last symbol gets no line to itself
        whole = _NO_BREAK.join(whole.rsplit(" ", 1))
    for length in range(len(whole), _SHORTEST_LINE - 1, -1):
        lines = fill(whole, length, break_long_words=False, break_on_hyphens=False)
        text.set_text(lines.replace(_NO_BREAK, " "))
        if text.get_window_extent().size[int(upright)] <= room:
            return
