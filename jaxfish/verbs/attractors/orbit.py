"""A piece of trajectory that shows an attractor."""

import numpy as np
import xarray as xr

from jaxfish.arrays import Device
from jaxfish.model.model import Model
from jaxfish.model.quantities import value_of
from jaxfish.solvers.integration.limit_sets.codes import Kind
from jaxfish.solvers.kinds import kind_of
from jaxfish.solvers.kinds.discrete import Discrete
from jaxfish.verbs.attractors.result import VARIABLES
from jaxfish.verbs.simulate import simulate

_POINTS = 4001  # enough for a smooth picture of dozens of turns
_MOVING = (Kind.CYCLE, Kind.TORUS, Kind.CHAOS)
_SETTLING = 100  # lengths of the piece, after which a picture shows no trace of the start
_PERIODS = 3  # of a cycle: enough to see that it repeats
_E_FOLDINGS = 40  # of chaos: enough to show the shape of the attractor


def orbit_of(model: Model, cell: xr.Dataset, device: Device) -> xr.DataArray:
    """The motion on the attractor or, where there is none to see, the way there."""
    start = model = model.set(
        **{str(name): float(x) for name, x in cell.coords.items() if not x.dims}
    )
    motion, horizon, rate = int(cell["motion"]), float(cell["horizon"]), float(cell["lyapunov"])
    if motion in _MOVING:
        model = model.set(**dict(zip(model.states, cell["state"].to_numpy(), strict=True)))
        spans = [_PERIODS * float(cell["period"]), _E_FOLDINGS / (rate or np.nan), horizon / 30]
    else:
        settling = [1.5 * float(cell["collapse_time"].max()), -8 / (rate if rate < 0 else np.nan)]
        spans = [np.fmax.reduce(settling), horizon]
    until = next((span for span in spans if 0 < span < np.inf), 1.0)
    kind, times = kind_of(model), np.linspace(0, until, _POINTS)
    if isinstance(kind, Discrete):  # one point for each period
        period = (
            float(value_of(kind.dynamics.period, model.parameters)) if kind.dynamics.period else 1
        )
        turns = (
            _POINTS // 4 if motion in (Kind.TORUS, Kind.CHAOS) else max(np.ceil(until / period), 10)
        )
        times = period * np.arange(min(turns, _POINTS) + 1)
    elif not kind.is_flow and motion in _MOVING:  # the last state alone is no history to go on from
        model, times = start, times + min(horizon, _SETTLING * until)
    path = simulate(model, times=times, nullclines=False, device=device)["state"]
    return path.assign_attrs(long_name=VARIABLES["orbit"].meaning)
