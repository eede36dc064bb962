"""The picture of a result, which the `plot.py` of its verb draws."""

import inspect
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxfish.errors import JaxfishError
from jaxfish.options.common import STYLE, WIDTH
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.finishing import finish_axes, finish_figure
from jaxfish.plots.styles import PLAIN_TEXT, STYLES, Style
from jaxfish.plots.thinning import thinned
from jaxfish.plots.words import literal, settings
from jaxfish.verbs.registry import picture_of, verb_of


class _StyledFigure(Figure):
    """Matplotlib reads some settings only when it draws or saves, so this one brings its own."""

    style: Style = STYLES["screen"]

    def draw(self, renderer: RendererBase) -> None:
        with rc_context(self.style.rc):
            super().draw(renderer)

    def savefig(self, *target: Any, **options: Any) -> None:
        with rc_context(self.style.rc):
            super().savefig(*target, **options)

    def _repr_png_(self) -> bytes:
        """For Jupyter, which shows a plain Figure only once pyplot has been used."""
        self.savefig(stream := io.BytesIO(), format="png", dpi=150 if self.style.for_print else 100)
        return stream.getvalue()


def plot(
    result: xr.Dataset,
    *,
    show: str | None = None,
    equilibrium: int | None = None,
    style: str | None = None,
    width: str | float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the result of any verb.

    One axis gives a diagram, two give a map, and more give a map for each of some slices. Cells
    that were not decided are marked.

    Args:
        result: What a verb or `load_result` returned, or a part of it taken with `sel`.
        show: What to draw in place of the usual picture. A scan takes "regime", "margin",
            "n_equilibria", "n_stable", or the name of a state or an output. For the other verbs,
            `jaxfish VERB --help` lists the choices under `--show`.
        equilibrium: The slot of a scan to draw. By default a diagram has all of them, and a map
            has the principal equilibrium of each cell, which is that of `steady_state`.
        style: "screen", which is the default, or "journal". A journal's picture is as wide as a
            column, has no title, and can be read in grey.
        width: "single" for a column of 90 mm, "double" for 190 mm, or a number of millimetres.
        ax: Matplotlib axes of your own to draw into, if the picture has one panel. They keep your
            size and your fonts.

    Returns:
        The Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.scan(jf.load_model("modified_logistic"), {"tau": [4, 5, 6]})
        >>> figure = jf.plot(result, show="x", style="journal")
        >>> round(figure.get_figwidth() * 25.4)
        90
    """
    choices = check_drawable(result, show, equilibrium)
    look = STYLES[STYLE.check("screen" if style is None else style, "style")]
    millimetres = None if width is None else WIDTH.check(width, "width")
    single = [name for name in selection.axes_of(result) if result.sizes[name] == 1]
    result = thinned(result.squeeze(single))
    draw = partial(picture_of(verb_of(result)).draw, result, **choices)
    if ax is not None:
        return _into_axes(draw, ax, look, millimetres)

    held = {str(name): value for name, value in result.coords.items() if not value.dims}
    title = ", ".join(filter(None, [literal(result.attrs.get("model", "")), settings(held, 6)]))
    with rc_context(look.rc):
        figure = _StyledFigure(dpi=look.dpi, layout="constrained")
        figure.style = look
        FigureCanvasAgg(figure)  # which measures text
        draw(canvas := Canvas(figure, look))
        finish_figure(canvas, figure, title, millimetres)
    return figure


def _into_axes(
    draw: Callable[[Canvas], None], ax: Axes, style: Style, width: float | None
) -> Figure:
    if not isinstance(ax, Axes) or not (figure := ax.get_figure(root=True)):
        raise JaxfishError(f"ax takes one Matplotlib Axes, not {type(ax).__name__}")
    if width is not None:
        raise JaxfishError("your own axes keep their size, so give either ax or width")
    with rc_context(PLAIN_TEXT):
        draw(canvas := Canvas(ax.figure, style, ax))
        finish_axes(canvas, ax)
    return figure


def check_drawable(result: object, show: str | None, equilibrium: int | None) -> dict[str, object]:
    """Return the choices that were made, as keywords for the picture."""
    if not isinstance(result, xr.Dataset):
        raise JaxfishError(f"plot takes the result of a verb, not {type(result).__name__}")
    verb = verb_of(result)
    picture, offered = picture_of(verb), {"equilibrium": equilibrium, "show": show}
    choices: dict[str, object] = {name: x for name, x in offered.items() if x is not None}
    for name in choices:
        if name not in inspect.signature(picture.draw).parameters:
            raise JaxfishError(f"a result of {verb.name} takes no {name}")
    picture.check(result, **choices)
    return choices
