"""Colours and words that all pictures share."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import cycle
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from jaxfish.text import printable

RC: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-4, 5),
    "legend.fontsize": 9,
    "legend.frameon": False,
    "text.usetex": False,
}
DPI = 200  # a map is then about 1,200 pixels wide, which prints well
INK, BLANK = "#1a1a1a", "#e6e6e6"
DOUBT: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4, "color": INK}
# Okabe and Ito's colours, then Tol's muted ones: both are safe for colour-blind readers.
SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")
_FACE_COLOURS = ("#F0E442", "#56B4E9", "#009E73", "#88CCAA", "#E69F00", "#332288", "#999933")
_FACE_HATCHES = ("", "..", "xx", "oo", "++")


class Look(NamedTuple):
    text: str
    colour: str
    hatch: str = ""

    def key(self) -> Patch:
        return Patch(
            facecolor=self.colour, edgecolor=INK, linewidth=0.6, hatch=self.hatch, label=self.text
        )


_REGIMES = {
    "stable": Look("stable", "#0072B2"),
    "unstable": Look("unstable: no stable equilibrium", "#D55E00"),
    "bistable": Look("bistable: two stable equilibria", "#CC79A7"),
    "multistable": Look("three or more stable equilibria", "#882255"),
    "semi-stable": Look("semi-stable: attracts from one side", "#AA4499"),
    "collapsed": Look("collapsed: every state at zero", "#4d4d4d"),
    "no equilibrium": Look("no equilibrium", "#ffffff"),
    "line of equilibria": Look("a line of equilibria", "#DDCC77"),
    "undecided": Look("undecided", "#a6a6a6"),
}


def spare_colours(colours: Sequence[str] = _FACE_COLOURS) -> Iterator[tuple[str, str]]:
    """Colours, and when they run out the same again with hatches."""
    return cycle((colour, hatch) for hatch in _FACE_HATCHES for colour in colours)


def regime_looks(names: Sequence[str], shown: Sequence[int]) -> dict[int, Look]:
    """By code, in the order of the legend. The regimes of faces follow "stable"."""
    spare = spare_colours()
    order = {name: rank for rank, name in enumerate(_REGIMES)}
    codes = sorted(shown, key=lambda code: (order.get(names[code], 0.5), -code))
    return {
        code: _REGIMES.get(names[code]) or Look(literal(names[code]), *next(spare))
        for code in codes
    }


def literal(text: object, longest: int = 70) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    words = re.sub(r"\s+", " ", printable(str(text)))
    words = words if len(words) <= longest else words[: longest - 3] + "..."
    return words.replace("$", r"\$")


def label(result: xr.Dataset, name: str, width: int = 200) -> str:
    """A name with its meaning, if the model gave one, in lines of this width."""
    definition = json.loads(result.attrs.get("definition", "{}"))
    entries = definition.get("parameters", {}) | definition.get("states", {})
    meaning = entries.get(name, {}).get("meaning")
    return fill(literal(f"{name} ({meaning})" if meaning else name), width, break_long_words=False)


def axis_label(result: xr.Dataset, name: str) -> str:
    return ("initial " if name in np.ravel(result.coords.get("variable", ())) else "") + label(
        result, name
    )


def is_geometric(axis: np.ndarray) -> bool:
    """Whether an ascending axis was made for a logarithmic scale."""
    if len(axis) < 4 or axis[0] <= 0 or axis[-1] < 5 * axis[0]:
        return False
    return bool(np.ptp(np.diff(np.log(axis))) < 1e-3 * np.log(axis[-1] / axis[0]) / len(axis))


def scale_for(values: ArrayLike) -> str:
    """Logarithmic for positive values that span many decades."""
    finite = np.asarray(values)[np.isfinite(values)]
    return "log" if finite.size and 0 < 1e6 * finite.min() < finite.max() else "linear"


def open_axes(figure: Figure | SubFigure, rows: int, columns: int, place: int) -> Axes:
    axes = figure.add_subplot(rows, columns, place)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def add_legend(figure: Figure, keys: Sequence[Artist]) -> None:
    if keys:
        widest = max(len(str(key.get_label())) for key in keys)
        in_one_row = sum(len(str(key.get_label())) + 9 for key in keys) < 15 * figure.get_figwidth()
        columns = len(keys) if in_one_row else int(15 * figure.get_figwidth() // (widest + 9))
        figure.legend(handles=keys, loc="outside lower center", ncols=max(1, columns))
