"""Panels above each other, along a result's only axis."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.scales import is_geometric
from jaxfish.plots.words import axis_label


def stacked(result: xr.Dataset, canvas: Canvas, count: int) -> list[Axes]:
    (axis,) = selection.axes_of(result)
    x = np.sort(result[axis].to_numpy())
    canvas.size = (6.8, 2.8 + 1.3 * count)
    panels = [canvas.panel(count, 1, k + 1) for k in range(count)]
    for axes in panels:
        axes.set(xscale="log" if is_geometric(x) else "linear", xmargin=0.02 if len(x) < 50 else 0)
        axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel(axis_label(result, axis))
    canvas.figure.align_ylabels(panels)
    return panels


def doubt_keys(result: xr.Dataset, panels: list[Axes]) -> list[Artist]:
    """Mark the cells whose status is not ok, and return the legend's key for them."""
    for axis in selection.axes_of(result):
        for axes in panels:
            selection.mark_on_axis(axes, result[axis].to_numpy()[result["status"].to_numpy() != 0])
    return selection.doubt_key(result)
