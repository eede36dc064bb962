"""Equilibria against one parameter: solid where stable, dashed where not."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK, SERIES
from jaxfish.plots.scales import is_geometric
from jaxfish.plots.words import axis_label, with_symbols

_MAX_DRAWN = 10_000  # cells along the axis, which is several for each pixel
_MAX_FACES_NAMED = 12  # a longer legend would crowd out the picture
STROKES: dict[str, dict[str, Any]] = {
    "stable": {"linestyle": "-", "linewidth": 2.0, "zorder": 3},
    "unstable": {"linestyle": (0, (4, 2.5)), "linewidth": 1.1},
    "stability not decided": {"linestyle": (0, (1, 1.8)), "linewidth": 1.3},
}


def diagram(result: xr.Dataset, canvas: Canvas, show: str | None, slot: int | None) -> None:
    (axis,) = selection.axes_of(result)
    doubt_key = selection.doubt_key(result)
    result = result.isel({axis: _telling_cells(result, axis)})
    result = result if slot is None else result.isel(equilibrium=[slot])
    x, states = result[axis].to_numpy(), result["variable"].to_numpy().tolist()
    names = [show] if show else states[: selection.MAX_PANELS]
    columns = math.ceil(len(names) / 4) if len(names) != 4 else 2
    rows = math.ceil(len(names) / columns)
    canvas.size = (3.4 + 3 * columns, 1.2 + rows * (3.2 if rows == 1 else 2.1))

    faces = list(dict.fromkeys(result["face"].to_numpy().tolist()[::-1]))
    looks = {
        face: {"color": SERIES[k % len(SERIES)]} | (canvas.style.markers(k) if faces[1:] else {})
        for k, face in enumerate(faces)
    }
    used: set[str] = set()
    for k, name in enumerate(names):
        axes = canvas.panel(rows, columns, k + 1)
        lowest = k + columns >= len(names)
        axes.set(xscale="log" if is_geometric(x) else "linear", xmargin=0)
        axes.set(xlabel=axis_label(result, axis) if lowest else "")
        axes.set_ylabel(selection.quantity_label(result, name))
        axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
        if name in selection.COUNTS:
            axes.step(x, result[name], where="mid", color=INK)
        else:
            for index in range(result.sizes["equilibrium"]):
                branch = result.isel(equilibrium=index)
                y, stable = selection.quantity(branch, name).to_numpy(), branch["stable"].to_numpy()
                used |= draw_branch(axes, x, y, stable, **looks[branch["face"].item()])
        selection.mark_on_axis(axes, x[result["status"].to_numpy() != 0])

    keys = stroke_keys(used)
    if used and 1 < len(faces) <= _MAX_FACES_NAMED:
        keys += [series_key(with_symbols(face), look) for face, look in looks.items()]
    canvas.keys += keys + doubt_key
    if len(names) < len(states) and not show:
        canvas.remarks.append(f"the first {len(names)} of {len(states)} states")


def stroke_keys(used: set[str]) -> list[Line2D]:
    return [Line2D([], [], color=INK, label=s, **STROKES[s]) for s in STROKES if s in used]


def series_key(text: str, look: dict[str, Any]) -> Line2D:
    """For lines that differ by their colours, or for print by their markers."""
    return Line2D([], [], linewidth=1.1 if "marker" in look else 5, label=text, **look)


def _telling_cells(result: xr.Dataset, axis: str) -> np.ndarray:
    """In ascending order: as many cells as a page can show, and those beside any change."""
    order = np.argsort(result[axis].to_numpy(), kind="stable")
    changes = np.zeros(len(order) - 1, dtype=bool)
    for codes in (result["status"].to_numpy(), *result["kind"].to_numpy().T):
        changes |= np.diff(codes[order]) != 0
    kept = np.append(changes, True) | np.append(True, changes)
    kept[:: -(-len(order) // _MAX_DRAWN)] = True
    return order[kept]


def draw_branch(
    axes: Axes, x: np.ndarray, y: np.ndarray, stable: np.ndarray, **look: Any
) -> set[str]:
    """One branch. Strokes meet halfway between cells; a lone cell is a dot."""
    exists, used, colour = ~np.isnan(y), set(), look["color"]
    fine_x, fine_y = (np.insert(v, np.arange(1, len(v)), (v[1:] + v[:-1]) / 2) for v in (x, y))
    lone = exists & ~np.append(exists[1:], False) & ~np.append(False, exists[:-1])
    for name, cells in zip(STROKES, (stable == 1, stable == 0, np.isnan(stable)), strict=True):
        if np.any(cells := cells & exists):
            used.add(name)
            covered = np.insert(cells, np.arange(1, len(x)), cells[1:] | cells[:-1])
            fill = colour if name == "stable" else "white"
            axes.plot(fine_x, np.where(covered, fine_y, np.nan), mfc=fill, **look, **STROKES[name])
            axes.plot(x[cells & lone], y[cells & lone], "o", markersize=3.5, color=colour, mfc=fill)
    return used
