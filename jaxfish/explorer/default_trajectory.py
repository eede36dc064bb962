"""Where the trajectory of a cell starts and when it ends, if the reader does not say."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxfish.explorer.view import View
from jaxfish.model.model import Model
from jaxfish.results.principal import principal_slots

_NUDGE = 0.2  # of a state: far enough from the equilibrium that the way back shows
_FALLBACK = 100.0  # the last time, where neither the model nor an equilibrium suggests one


class TrajectorySetup(NamedTuple):
    start: dict[str, float]
    until: float


def default_trajectory(model: Model, view: View, found: xr.Dataset) -> TrajectorySetup:
    """It lasts ten times what the main equilibrium takes to respond, or some dozen turns."""
    start, until = dict(model.states), model._simulation.get("until", _FALLBACK)
    if found.sizes["equilibrium"]:
        main = found.isel(equilibrium=int(principal_slots(found)))
        root = main["eigenvalues"].to_numpy()[0]
        if (pace := max(abs(root.real), abs(root.imag) / 8)) > 1e-100:
            until = float(f"{10 / pace:.1g}") * (4 if root.real > 0 else 1)
        if view.starts_near:
            for (name, state), x in zip(
                model._states.items(), main["state"].to_numpy(), strict=True
            ):
                nudged = x + _NUDGE * (abs(x) or state.scale)
                start[name] = float(np.clip(nudged, state.lower, state.upper))
    return TrajectorySetup(start, view.until or until)
