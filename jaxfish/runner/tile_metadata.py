"""All of a tile's result but its bulk, as plain data."""

from typing import Any

import numpy as np
import xarray as xr

from jaxfish.runner.tiling import Tiling

TileMetadata = dict[str, Any]
SLOTS = "equilibrium"  # the dimension whose entries each tile numbers for itself
_EDGE_CELLS = 256  # on each side of a tile: enough to vote on which slots continue each other


def metadata_of(result: xr.Dataset, tiling: Tiling) -> TileMetadata:
    variables = {
        name: {
            "dims": list(variable.dims),
            "dtype": variable.dtype.name,
            "attrs": {key: x for key, x in variable.attrs.items() if not key.startswith("flag_")},
        }
        for name, variable in result.data_vars.items()
    }
    coordinates = {
        name: (coordinate.dims, coordinate.to_numpy().tolist())
        for name, coordinate in result.coords.items()
        if name not in tiling.sides
    }
    cut = [name for name, count in tiling.counts.items() if count > 1 and SLOTS in result.dims]
    return {
        "attrs": result.attrs,
        "sizes": dict(result.sizes),
        "variables": variables,
        "coords": coordinates,
        "edges": {name: [_edge(result["state"], name, end) for end in (0, -1)] for name in cut},
    }


def _edge(state: xr.DataArray, axis: str, end: int) -> list[Any]:
    """The equilibria in some cells of one side, as (cells, slots, states)."""
    side = state.isel({axis: [end]}).to_numpy()
    count = int(np.prod(side.shape[:-2]))
    cells = np.unique(np.linspace(0, count - 1, _EDGE_CELLS).astype(int))
    return side[np.unravel_index(cells, side.shape[:-2])].tolist()
