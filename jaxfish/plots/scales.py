"""The scales of axes, and colour scales for values that may span decades on both sides of zero."""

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
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxfish.plots.colours import BLANK
from jaxfish.plots.selection import ATTRACTORS, COUNTS, MARGIN, PROBABILITY

_WIDE_RANGE = 300  # sizes that span more get a logarithmic scale
_TICKS_A_SIDE = 5  # as many as fit along half a colour bar
_ROUNDING = 1e-14  # of the largest size; a smaller value is a zero with its rounding
_CONSTANT = 1e-9  # of the largest size; values that differ by less are one value


def _part(name: str, start: float, stop: float) -> np.ndarray:
    return colormaps[name](np.linspace(start, stop, 128))


# Without its darkest end, on which boundaries and hatching would be lost.
_SEQUENTIAL = _part("viridis", 0.3, 1)
_RISK = _part("YlOrRd", 0, 0.9)
# The negative side and the positive one. Red and blue are equally dark, so for print the
# lightness rises all the way, with a step at zero.
_SIDES = _part("RdBu", 0, 0.5), _part("RdBu", 0.5, 1)
_SIDES_IN_GREY = _part("Oranges", 1, 0.6), _part("Blues", 0.4, 0.02)


class Scale(NamedTuple):
    colours: Colormap
    norm: Normalize
    ticks: dict[float, str]  # empty to leave them to Matplotlib


def is_geometric(axis: np.ndarray) -> bool:
    """Whether an ascending axis was made for a logarithmic scale."""
    if len(axis) < 4 or axis[0] <= 0 or axis[-1] < 5 * axis[0]:
        return False
    return bool(np.ptp(np.diff(np.log(axis))) < 1e-3 * np.log(axis[-1] / axis[0]) / len(axis))


def scale_for(values: ArrayLike) -> str:
    """Logarithmic for positive values that span many decades."""
    finite = np.asarray(values)[np.isfinite(values)]
    return "log" if finite.size and 0 < 1e6 * finite.min() < finite.max() else "linear"


def colour_scale(values: np.ndarray, show: str, for_print: bool = False) -> Scale:
    """It covers the values and no more, and its ticks are round numbers."""
    values = values[np.isfinite(values)]
    sizes = abs(values[values != 0])
    typical, largest = np.quantile(sizes, [0.1, 1]) if sizes.size else (1.0, 1.0)
    ends = (values.min(), values.max()) if values.size else (0.0, 1.0)
    # A rent of zero, rounded to -1e-15, is no second side.
    low, high = (0.0 if abs(end) < _ROUNDING * largest else float(end) for end in ends)
    if show == PROBABILITY:
        return Scale(_colours(_RISK), Normalize(0, high or 1), {})
    if show in (*COUNTS, ATTRACTORS):
        counts = np.arange(int(low), int(high) + 1)
        shades = _colours(_SEQUENTIAL).resampled(len(counts))
        ticks = {float(k): str(k) for k in counts[:: len(counts) // 12 + 1]}
        return Scale(shades, BoundaryNorm(np.append(counts, high + 1) - 0.5, shades.N), ticks)

    negative, positive = _SIDES_IN_GREY if for_print else _SIDES
    if low < 0 < high:
        colours = _colours(negative, positive)
    elif show == MARGIN:  # its colour still tells its sign
        colours = _colours(negative if low < 0 else positive)
    else:
        colours = _colours(_SEQUENTIAL)
    if high - low <= _CONSTANT * largest:
        return Scale(colours, Normalize(low - largest, low + largest), {low: _plain(low)})
    if largest > _WIDE_RANGE * typical:
        return Scale(colours, *_logarithmic(low, high, math.floor(math.log10(typical))))
    if low < 0 < high:  # each side has its own reach, so that neither washes the other out
        marks = [*_round_values(low, 0), *_round_values(0, high)]
        return Scale(colours, TwoSlopeNorm(0, low, high), {x: _plain(x) for x in marks})
    return Scale(colours, Normalize(low, high), {})


def _colours(*parts: np.ndarray) -> Colormap:
    return ListedColormap(np.vstack(parts)).with_extremes(bad=BLANK)


def _round_values(low: float, high: float) -> list[float]:
    marks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(f"{x:.3g}") + 0.0 for x in marks if low <= x <= high]


def _plain(value: float) -> str:
    digits, _, power = f"{value:.5g}".partition("e")
    return f"${digits}\\times10^{{{int(power)}}}$" if power else digits.replace("-", "\u2212")


def _logarithmic(low: float, high: float, decade: int) -> tuple[Normalize, dict[float, str]]:
    """Linear within 10^decade of zero, or within the reach of a side that is shorter."""

    def unit_and_reach(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        end = np.where(x < 0, -low if low < 0 else high, high if high > 0 else -low)
        unit = np.minimum(end, 10.0**decade)
        return unit, np.arcsinh(end / unit)

    def forward(x: np.ndarray) -> np.ndarray:
        unit, reach = unit_and_reach(x)
        return np.arcsinh(x / unit) / reach

    def inverse(y: np.ndarray) -> np.ndarray:
        unit, reach = unit_and_reach(y)
        return unit * np.sinh(y * reach)

    ticks = {0.0: "0"}
    for sign, end in ((-1, -low), (1, high)):
        if end > 0:
            last = math.floor(math.log10(end))
            powers = range(last, decade, -((last - decade) // _TICKS_A_SIDE + 1) or -1)
            for power in powers if last > decade else [last]:
                ticks[sign * 10.0**power] = f"${'-' if sign < 0 else ''}10^{{{power}}}$"
    shown = {x: text for x, text in ticks.items() if low <= x <= high}
    return FuncNorm((forward, inverse), low, high), shown
