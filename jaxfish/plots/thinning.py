"""Reading no more of a large result than a picture has room for."""

import numpy as np
import xarray as xr

from jaxfish.batch.grid import spans
from jaxfish.plots import selection
from jaxfish.results.labels import tally

MAX_DRAWN = 1200  # cells along an axis of a map; the picture has no more pixels
_MAX_ALONG_A_LINE = 20_000  # cells of a diagram, which is many for each pixel
_MAX_CELLS = 2 * 10**6  # a result up to this size is read whole
_SLAB = 2**23  # statuses that are read at a time, so that a store is never in memory whole


def thinned(result: xr.Dataset, side: int | None = None) -> xr.Dataset:
    """Evenly chosen cells. Each takes the worst status of those that it stands for."""
    if "status" not in result or (side is None and result["status"].size <= _MAX_CELLS):
        return result
    axes = selection.axes_of(result)
    drawn, result = axes[:2], result.isel(selection.panel_choices(result, axes[2:]))
    panels = result["status"].size // np.prod([result.sizes[name] for name in drawn])
    most = int((side or MAX_DRAWN) / panels**0.5) if len(drawn) > 1 else _MAX_ALONG_A_LINE
    picks, owners = {}, []
    for name in drawn:
        order = np.argsort(result[name].to_numpy(), kind="stable")
        count = min(len(order), most)
        picks[name] = order[np.linspace(0, len(order) - 1, count).round().astype(int)]
        owners.append(
            (np.argsort(order) * (count - 1) / max(len(order) - 1, 1)).round().astype(int)
        )

    status, few = result["status"], result.isel(picks)
    worst = np.zeros(few["status"].shape, status.dtype)
    for rows in spans(len(status), _SLAB * len(status) // status.size + 1):
        codes = status.variable[rows].to_numpy()
        first, *others = places = np.nonzero(codes)
        where = [
            owners[0][rows][first],
            *(own[k] for own, k in zip(owners[1:], others, strict=False)),
        ]
        np.maximum.at(worst, (*where, *others[1:]), codes[places])
    return few.assign(status=few["status"].copy(data=worst).assign_attrs(tally=tally(status)))
