"""Where the trajectory of a cell starts and when it ends, if the reader does not say."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxfish.explorer.view import View
from jaxfish.model.model import Model
from jaxfish.model.quantities import value_of
from jaxfish.results.principal import principal_slots
from jaxfish.results.provenance import is_discrete

_NUDGE = 0.2  # of a state: far enough from the equilibrium that the way back shows
_FASTEST = 0.5  # a decay in each period, so that even a quick return shows some twenty of them
_FALLBACK = 100.0  # the last time, where neither the model nor an equilibrium suggests one


class TrajectorySetup(NamedTuple):
    start: dict[str, float]
    until: float


def default_trajectory(model: Model, view: View, found: xr.Dataset) -> TrajectorySetup:
    """It lasts ten times what the main equilibrium takes to respond, or some dozen turns."""
    start, until = dict(model.states), model._simulation.get("until", _FALLBACK)
    own = model._dynamics.period
    period = float(value_of(own, model.parameters)) if own else 1.0
    if found.sizes["equilibrium"]:
        main = found.isel(equilibrium=int(principal_slots(found)))
        root = main["eigenvalues"].to_numpy()[0]
        if is_discrete(found):
            root = complex(
                max(float(main["abscissa"]), -_FASTEST / period), np.angle(root) / period
            )
        if (pace := max(abs(root.real), abs(root.imag) / 8)) > 1e-100:
            until = float(f"{10 / pace:.1g}") * (4 if root.real > 0 else 1)
        if view.starts_near:
            for (name, state), x in zip(
                model._states.items(), main["state"].to_numpy(), strict=True
            ):
                nudged = x + _NUDGE * (abs(x) or state.scale)
                start[name] = float(np.clip(nudged, state.lower, state.upper))
    until = view.until or until
    return TrajectorySetup(start, math.ceil(until) if model._dynamics.timing.is_discrete else until)
