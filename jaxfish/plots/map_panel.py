"""The panels of a map, and what is drawn on every one of them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import DOUBT, INK
from jaxfish.plots.scales import is_geometric
from jaxfish.plots.thinning import MAX_DRAWN
from jaxfish.plots.words import axis_label

_MAX_MARKED = 5000  # cells in doubt that get a cross each; more are hatched, which draws faster


class MapPanel:
    """One panel: its cells in ascending order, with the first axis across."""

    def __init__(self, axes: Axes, title: str, data: xr.Dataset) -> None:
        self.axes, self.whole, self.names = axes, data, selection.axes_of(data)
        orders = {name: np.argsort(data[name].to_numpy(), kind="stable") for name in self.names}
        picks = {name: _thinned(order) for name, order in orders.items()}
        unchanged = all(np.array_equal(p, np.arange(data.sizes[n])) for n, p in picks.items())
        self.data = data if unchanged else data.isel(picks)
        self.x, self.y = (cell_edges(self.data[name].to_numpy()) for name in self.names)
        (xscale, xlim), (yscale, ylim) = (_frame(self.data[name].to_numpy()) for name in self.names)
        axes.set(xscale=xscale, yscale=yscale, xlim=xlim, ylim=ylim)
        if title:
            axes.set_title(title)

    def paint(self, values: np.ndarray, **colours: Any) -> Any:
        return self.axes.pcolormesh(self.x, self.y, values.T, rasterized=True, **colours)

    def outline(self, codes: np.ndarray, width: float = 0.8) -> None:
        """Draw the edges between cells that differ, which is all that the grid knows."""
        i, j = np.nonzero(codes[1:] != codes[:-1])
        upright = [[self.x[i + 1], self.y[j]], [self.x[i + 1], self.y[j + 1]]]
        i, j = np.nonzero(codes[:, 1:] != codes[:, :-1])
        level = [[self.x[i], self.y[j + 1]], [self.x[i + 1], self.y[j + 1]]]
        segments = np.concatenate([upright, level], axis=2).transpose(2, 0, 1)
        lines = LineCollection(list(segments), colors=INK, linewidths=width, capstyle="round")
        self.axes.add_collection(lines, autolim=False)

    def hatch(self, mask: np.ndarray, pattern: str) -> None:
        if mask.any():
            # Each cell as its own four corners, so that the hatching stops at the cell's edges.
            x, y = self.x.repeat(2)[1:-1], self.y.repeat(2)[1:-1]
            corners = mask.T.repeat(2, axis=0).repeat(2, axis=1).astype(np.float32)
            self.axes.contourf(x, y, corners, [0.5, 1.5], colors="none", hatches=[pattern])


def lay_out(result: xr.Dataset, canvas: Canvas) -> Iterator[MapPanel]:
    x, y, *others = selection.axes_of(result)
    panels = list(selection.panels(result, others))
    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    canvas.size = (6.4, 5.4) if not others else (2.7 * columns + 1, 2.4 * rows + 1.3)
    xlabel, ylabel = (axis_label(result, name) for name in (x, y))
    for k, (title, data) in enumerate(panels):
        axes = canvas.panel(rows, columns, k + 1, boxed=True)
        lowest, leftmost = k + columns >= len(panels), k % columns == 0
        axes.set(xlabel=xlabel if lowest else "", ylabel=ylabel if leftmost else "")
        axes.tick_params(labelbottom=lowest, labelleft=leftmost, which="both")
        yield MapPanel(axes, title, data)


def mark_doubts(map_panels: list[MapPanel]) -> list[Artist]:
    """Show the cells whose status is not ok, and return the legend's key for them."""
    statuses = [map_panel.whole["status"] for map_panel in map_panels]
    count, text = selection.doubts(statuses)
    if not count:
        return []
    if count > _MAX_MARKED or count > 0.02 * sum(status.size for status in statuses):
        for map_panel in map_panels:
            map_panel.hatch(map_panel.data["status"].to_numpy() != 0, "xxx")
        return [Patch(facecolor="white", edgecolor=INK, hatch="xxx", label=text)]
    for map_panel, status in zip(
        map_panels, statuses, strict=True
    ):  # a few cells could hide in a pixel
        places = zip(map_panel.names, np.nonzero(status.to_numpy()), strict=True)
        key = map_panel.axes.plot(
            *(status[name].to_numpy()[at] for name, at in places), label=text, **DOUBT
        )
    return list(key)


def _frame(centres: np.ndarray) -> tuple[str, tuple[float, float]]:
    """The scale and limits of an axis. Half a cell is worth showing only if it is wide."""
    span = centres if len(centres) > 50 else cell_edges(centres)
    return "log" if is_geometric(centres) else "linear", (span[0], span[-1])


def _thinned(order: np.ndarray) -> np.ndarray:
    return order[np.linspace(0, len(order) - 1, min(len(order), MAX_DRAWN)).round().astype(int)]


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if centres[0] == centres[-1]:
        return centres[0] + np.linspace(-0.5, 0.5, len(centres) + 1)
    if is_geometric(centres):
        return np.exp(cell_edges(np.log(centres)))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
