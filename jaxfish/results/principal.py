"""The principal equilibrium of each cell of a scan, by the rule of `numerics/principal.py`."""

import json

import numpy as np
import xarray as xr

from jaxfish.numerics.principal import merit


def principal_slots(result: xr.Dataset) -> xr.DataArray:
    cells = result["regime"].dims
    states, stable = (
        result[name].variable.transpose("equilibrium", ..., *cells).to_numpy()
        for name in ("state", "stable")
    )
    definition = json.loads(result.attrs.get("definition", "{}")).get("states", {})
    entries = {name: definition.get(name, {}) for name in result["variable"].to_numpy().tolist()}
    starts = [_initial(result, name, entry.get("initial", 0.0)) for name, entry in entries.items()]
    initial = np.array(np.broadcast_arrays(*starts))
    zero_bounded = np.reshape(
        [x.get("min") == 0 for x in entries.values()], (-1, *[1] * len(cells))
    )
    slots, best = np.zeros(stable.shape[1:], int), np.full(stable.shape[1:], -np.inf)
    for slot, (state, verdict) in enumerate(zip(states, stable, strict=True)):
        own = merit(verdict == 1, state, initial, zero_bounded)
        slots, best = np.where(own > best, slot, slots), np.fmax(own, best)
    return xr.DataArray(slots, dims=cells)


def _initial(result: xr.Dataset, state: str, default: float) -> np.ndarray:
    """With a dimension for each axis. An axis over the state takes the place of the default."""
    cells = result["regime"].dims
    if state not in result.coords or result[state].dtype.kind != "f":
        return np.full([1] * len(cells), default)
    return result[state].to_numpy().reshape([-1 if name == state else 1 for name in cells])
