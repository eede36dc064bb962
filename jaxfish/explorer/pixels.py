"""A scan as the arrays that a browser draws, in the colours of `plot`."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import maximum_filter

from jaxfish.explorer.view import View
from jaxfish.plots import selection
from jaxfish.plots.colours import BLANK, INK, paler, regime_looks
from jaxfish.plots.map_panel import cell_edges
from jaxfish.plots.scales import colour_scale
from jaxfish.results.labels import vocabulary
from jaxfish.results.principal import principal_slots

MOST_HOVERED = 6  # states; each is one more array to send with every map
_UNEVEN_PIXELS = 512  # for an axis with uneven cells; about as many as the map has on screen
_SURELY_SHOWN = 256  # pixels a side; a browser drops rows of a larger image
STRIPES = "repeating-linear-gradient(135deg, white 0 2px, #8a97a3 2px 5px)"


class Pixels(NamedTuple):
    """Arrays have their rows going up. `keys` are CSS backgrounds by their text."""

    view: View
    extent: dict[str, float]
    colours: np.ndarray
    codes: dict[str, tuple[np.ndarray, list[str]]]
    values: dict[str, np.ndarray]
    keys: dict[str, str]
    palette: list[str]  # of the colour bar, if there is one
    ticks: dict[float, str]  # by their place on it, from 0 to 1


def pixels_of(result: xr.Dataset, view: View) -> Pixels:
    (x, width, columns), (y, height, rows) = (_layout(result[s.name], s.log) for s in view.spans)
    values, unstable = _values(result, view.shown)
    regime, status = (result[name].to_numpy() for name in ("regime", "status"))
    palette, ticks = [], {}
    if view.shown == "regime":
        names = vocabulary(result["regime"])
        looks = regime_looks(names, np.flatnonzero(np.bincount(regime.ravel())).tolist())
        shades = {k: paler(look.colour) if look.hatch else look.colour for k, look in looks.items()}
        table = to_rgba_array([shades.get(k, BLANK) for k in range(len(names))])
        colours = (255 * table).round().astype(np.uint8)[regime]
        keys = {look.text: shades[k] for k, look in looks.items()}
    else:
        shown = values.get(view.shown, np.full(regime.shape, np.nan))
        scale = colour_scale(shown.ravel(), view.shown)
        colours = scale.colours(scale.norm(np.ma.masked_invalid(shown)), bytes=True)
        palette = [to_hex(colour) for colour in scale.colours(np.linspace(0, 1, 128))]
        low, high = scale.norm.vmin or 0.0, scale.norm.vmax or 0.0
        marks = scale.ticks or [
            k for k in MaxNLocator(6).tick_values(low, high) if low <= k <= high
        ]
        ticks = {float(scale.norm(k)): f"{float(f'{k:.4g}'):g}" for k in sorted(marks)}
        keys = {"no value": BLANK} if np.isnan(shown).any() else {}
        if view.shown != selection.MARGIN and (unstable := unstable & ~np.isnan(shown)).any():
            colours[unstable & (np.indices(regime.shape).sum(axis=0) % 6 < 2)] = 255
            keys["not stable"] = STRIPES

    def upright(array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array[columns][:, rows].T)

    colours = upright(np.ascontiguousarray(colours).view(np.uint32)[..., 0])
    count, text = selection.doubts([result["status"]])
    if count:
        ink = (255 * to_rgba_array(INK)).round().astype(np.uint8).view(np.uint32).item()
        colours[_widened(status != 0, columns, rows).T], keys[text] = ink, INK
    return Pixels(
        view,
        {"x": x, "y": y, "dw": width, "dh": height},
        colours,
        {k: (upright(result[k].to_numpy()), vocabulary(result[k])) for k in ("regime", "status")},
        {name: upright(array.astype(np.float32)) for name, array in values.items()},
        keys,
        palette,
        ticks,
    )


def _values(result: xr.Dataset, shown: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Those of the equilibrium that stands for each cell, and where that is not stable."""
    if (
        not all(name in result for name in selection.OF_EQUILIBRIA)
        or not result.sizes["equilibrium"]
    ):
        return {}, np.zeros(result["regime"].shape, bool)
    slot = principal_slots(result).to_numpy()[..., None]

    def chosen(array: xr.DataArray) -> np.ndarray:
        return np.take_along_axis(array.to_numpy(), slot, -1)[..., 0]

    states = result["variable"].to_numpy().tolist()[:MOST_HOVERED]
    extra = [] if shown == "regime" else [shown]
    names = dict.fromkeys([selection.MARGIN, *states, *extra])
    values = {name: chosen(selection.quantity(result, name)) for name in names}
    return values, (chosen(result["stable"]) != 1) & (result["status"].to_numpy() == 0)


def _layout(axis: xr.DataArray, log: bool) -> tuple[float, float, np.ndarray | slice]:
    """Where an image starts, its length, and the cell under each of its even pixels."""
    edges = cell_edges(axis.to_numpy())
    if log and edges[0] <= 0:
        edges[0] = edges[1] / 2
    even = np.log(edges) if log else edges
    cells: np.ndarray | slice = slice(None)
    if np.ptp(np.diff(even)) > 0.01 * np.diff(even).mean():
        centres = np.linspace(even[0], even[-1], 2 * _UNEVEN_PIXELS + 1)[1::2]
        cells = np.searchsorted(even, centres) - 1
    return float(edges[0]), float(edges[-1] - edges[0]), cells


def _widened(marks: np.ndarray, *layouts: np.ndarray | slice) -> np.ndarray:
    """From cells to pixels, so that no marked cell is too narrow to be seen."""
    for axis, cells in enumerate(layouts):
        if not isinstance(cells, slice):
            marks = np.logical_or.reduceat(marks, np.r_[0, cells[1:]], axis)
    return maximum_filter(marks, [-(-side // _SURELY_SHOWN) for side in marks.shape])
