"""Colour scales for values that may span many decades, on both sides of zero."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import (
    BoundaryNorm,
    Colormap,
    FuncNorm,
    ListedColormap,
    Normalize,
    TwoSlopeNorm,
)

from jaxfish.plots.selection import ATTRACTORS, COUNTS, MARGIN, PROBABILITY
from jaxfish.plots.style import BLANK

_WIDE_RANGE = 300  # sizes that span more get a logarithmic scale
_TICKS_A_SIDE = 5  # as many as fit along half a colour bar
_ROUNDING = 1e-14  # of the largest size; a smaller value is a zero with its rounding
# Without its darkest end, on which boundaries and hatching would be lost.
_SEQUENTIAL = ListedColormap(colormaps["viridis"](np.linspace(0.2, 1, 256)))
_RISK = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.9, 256)))


class Scale(NamedTuple):
    colours: Colormap
    norm: Normalize
    ticks: dict[float, str]  # empty to leave them to Matplotlib


def colour_scale(values: np.ndarray, show: str) -> Scale:
    values = values[np.isfinite(values)]
    sizes = abs(values[values != 0])
    typical, largest = np.quantile(sizes, [0.1, 1]) if sizes.size else (1.0, 1.0)
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    if show != MARGIN:  # a rent of zero, rounded to -1e-15, is no second side
        low, high = (0.0 if abs(end) < _ROUNDING * largest else end for end in (low, high))
    diverging = show == MARGIN or low < 0 < high
    colours = (colormaps["RdBu"] if diverging else _SEQUENTIAL).with_extremes(bad=BLANK)
    if show == PROBABILITY:
        return Scale(_RISK.with_extremes(bad=BLANK), Normalize(0, 1), {})
    if show in (*COUNTS, ATTRACTORS):
        ticks = {float(k): str(k) for k in range(0, int(high) + 1, int(high) // 12 + 1)}
        return Scale(
            colours,
            BoundaryNorm(np.arange(max(high, 1) + 2) - 0.5, max(colours.N, int(high) + 1)),
            ticks,
        )
    if diverging:  # each side has its own reach, so that neither washes the other out
        low, high = (low if low < 0 else -largest), (high if high > 0 else largest)
    if largest > _WIDE_RANGE * typical:
        return Scale(colours, *_logarithmic(low, high, math.floor(math.log10(typical))))
    if diverging:
        ticks = {x: f"{x:.3g}" for x in (low, low / 2, 0.0, high / 2, high)}
        return Scale(colours, TwoSlopeNorm(0, low, high), ticks)
    return Scale(colours, Normalize(low, high), {})


def _logarithmic(low: float, high: float, decade: int) -> tuple[Normalize, dict[float, str]]:
    """Linear within 10^decade of zero."""
    unit = 10.0**decade

    def reach(x: np.ndarray) -> np.ndarray:
        return np.arcsinh(np.maximum(np.where(x < 0, -low, high), unit) / unit)

    functions = (lambda x: np.arcsinh(x / unit) / reach(x), lambda y: unit * np.sinh(y * reach(y)))
    ticks = {0.0: "0"}
    for sign, end in ((-1, -low), (1, high)):
        last = math.floor(math.log10(end)) if end > 0 else decade - 1
        for power in range(last, decade, -((last - decade) // _TICKS_A_SIDE + 1) or -1):
            ticks[sign * 10.0**power] = f"${'-' if sign < 0 else ''}10^{{{power}}}$"
    return FuncNorm(functions, low, high), {
        x: text for x, text in ticks.items() if low <= x <= high
    }
