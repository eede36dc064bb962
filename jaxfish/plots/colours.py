"""The colours that all pictures share."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from jaxfish.plots.words import with_symbols

INK, BLANK = "#1a1a1a", "#e6e6e6"
DOUBT: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4, "color": INK}
# Okabe and Ito's colours, then Tol's muted ones: both are safe for colour-blind readers.
SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")
_FACE_COLOURS = ("#F0E442", "#56B4E9", "#009E73", "#88CCAA", "#E69F00", "#332288", "#999933")
_FACE_HATCHES = ("", "..", "xx", "oo", "++")
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # of the red, green and blue of sRGB


class Look(NamedTuple):
    text: str
    colour: str
    hatch: str = ""

    def key(self) -> Patch:
        text = with_symbols(self.text)
        return Patch(facecolor=self.colour, edgecolor=INK, lw=0.6, hatch=self.hatch, label=text)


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
    return {code: _REGIMES.get(names[code]) or Look(names[code], *next(spare)) for code in codes}


def paler(colour: str) -> str:
    """For a backdrop."""
    return to_hex(0.55 + 0.45 * np.array(to_rgb(colour)))


def lightness(colour: ColorType) -> float:
    """CIE L*, from 0 to 100, which is how light the colour looks in grey."""
    return float(116 * np.cbrt(max(_linear(colour) @ _LUMINANCE, 0.009)) - 16)


def with_lightness(colour: ColorType, wanted: float) -> str:
    """White is added or taken out, as far as the colour has any. Then black does the rest."""
    light, goal = _linear(colour), ((wanted + 16) / 116) ** 3
    if (depth := 1 - light).any():
        light = 1 - depth * min((1 - goal) / (depth @ _LUMINANCE), 1 / depth.max())
    light = (light * goal / (light @ _LUMINANCE)).clip(0, 1)
    return to_hex(np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055))


def _linear(colour: ColorType) -> np.ndarray:
    coded = np.array(to_rgb(colour))
    return np.where(coded < 0.04045, coded / 12.92, ((coded + 0.055) / 1.055) ** 2.4)
