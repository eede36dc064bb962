"""Where a map comes from: a model that is scanned afresh, or a stored scan."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.batch.grid import Grid
from jaxfish.engine.devices import DeviceChoice, choose_device, find_device
from jaxfish.errors import JaxfishError, unknown
from jaxfish.explorer.view import MAX_SIDE, SIDE, Span, View
from jaxfish.model.model import Model
from jaxfish.model.toml_file import from_tables
from jaxfish.model.toml_text import as_toml
from jaxfish.options import checks
from jaxfish.plots.scales import is_geometric
from jaxfish.plots.selection import MARGIN, OF_EQUILIBRIA, axes_of
from jaxfish.plots.thinning import thinned
from jaxfish.text import parse_toml
from jaxfish.verbs.scan import scan

_STORED_SIDE = 512  # cells that are read along an axis; about as many as the map has pixels


class Live:
    """`spans` has a range for all that may be an axis. The first two are the map's."""

    def __init__(
        self, model: Model, ranges: Mapping[str, object] | None, device: DeviceChoice
    ) -> None:
        checks.require(model, "explore")
        self.model, self.device, self.definition = (
            model,
            find_device(choose_device(device, "explore")),
            model.to_dict(),
        )
        self.spans = {name: _given(name, x) for name, x in Grid.checked(ranges).axes.items()}
        for name in self.spans.keys() - model.parameters.keys():
            raise JaxfishError(unknown("parameter", name, model.parameters))
        self.spans |= {k: _around(model, k) for k in model.parameters if k not in self.spans}
        if not self.spans:
            raise JaxfishError(f"{model.name} has no parameter to explore")
        if len(self.spans) == 1:  # the map then repeats one row
            name, state = next(iter(model._states.items()))
            self.spans[name] = Span(name, state.initial, state.initial + state.scale, 2)
        self.values = {**model.parameters, **model.states}
        self.quantities = ["regime", MARGIN, *model.states, *model.outputs]

    def nearest(self, name: str, value: float) -> float:
        return value

    def cells(self, view: View) -> xr.Dataset:
        grid = {span.name: span.values() for span in view.spans}
        model, outputs = self.model.set(**view.held), view.shown in self.model.outputs
        return scan(model, grid, outputs=outputs, repeated=True, device=self.device, progress=False)

    drawn_cells = cells


class Stored:
    """`model` is None if the result does not record it as formulas."""

    def __init__(self, result: xr.Dataset, device: DeviceChoice) -> None:
        names = [name for name in axes_of(result) if result.sizes[name] > 1]
        if result.attrs.get("verb") not in ("scan", "equilibria") or len(names) < 2:
            raise JaxfishError("explore browses a scan over two axes or more; for this, use plot")
        self.result = result.squeeze([name for name in axes_of(result) if name not in names])
        self.device, self.definition = (
            find_device(choose_device(device, "explore")),
            json.loads(result.attrs["definition"]),
        )
        self.spans = {name: _given(name, result[name].to_numpy(), math.inf) for name in names}
        self.values = {
            name: self.nearest(name, x.values()[x.points // 2]) for name, x in self.spans.items()
        }
        self.quantities = ["regime"]
        if all(name in result for name in OF_EQUILIBRIA):
            outputs = result["output"].to_numpy().tolist() if "outputs" in result else []
            self.quantities += [MARGIN, *self.definition["states"], *outputs]
        fixed = {str(name): float(x) for name, x in self.result.coords.items() if not x.dims}
        self.model: Model | None = None
        with suppress(JaxfishError):
            self.model = from_tables(parse_toml(as_toml(self.definition)), "model").set(**fixed)
            self.values = {**self.model.states, **self.values}

    def nearest(self, name: str, value: float) -> float:
        axis = self.result[name].to_numpy() if name in self.spans else np.array([value])
        return float(axis[np.argmin(abs(axis - value))])

    def cells(self, view: View) -> xr.Dataset:
        """Still lazy. A window holds at least the cells nearest to its ends."""
        picks: dict[str, Any] = {
            name: np.argmin(abs(self.result[name].to_numpy() - value))
            for name, value in view.held.items()
            if name in self.spans
        }
        for name, ends in view.box.items():
            axis, (low, high) = self.result[name].to_numpy(), (self.nearest(name, x) for x in ends)
            values, first = np.unique(axis, return_index=True)
            picks[name] = first[(values >= low) & (values <= high)]
        return self.result.isel(picks).transpose(*view.box, ...)

    def drawn_cells(self, view: View) -> xr.Dataset:
        wanted = ["regime", "status", *OF_EQUILIBRIA]
        if view.shown != "regime":
            wanted.append("outputs")
        cells = self.cells(view)
        return thinned(cells[[name for name in wanted if name in cells]], _STORED_SIDE).load()


Source = Live | Stored


def _given(name: str, axis: np.ndarray, most: float = MAX_SIDE) -> Span:
    """From two ends, or from all the values of an axis."""
    points = SIDE if len(axis) == 2 else len(axis)
    if points > most:
        raise JaxfishError(f"{name} has {points:,} values; the limit in the explorer is {most:,}")
    span = Span(name, 0, 0, points, is_geometric(np.sort(axis)))
    return span.between(axis.min(), axis.max())


def _around(model: Model, name: str) -> Span:
    """As far as the value is from zero, each way, within the valid range."""
    value = model.parameters[name]
    lower, upper = (float(limit) for limit in model._limits(name, model.parameters))
    low, high = value - (abs(value) or 1), value + (abs(value) or 1)
    if lower <= value <= upper and lower < upper:
        low, high = max(low, lower), min(high, upper)
    return Span(name, high / 100 if low == 0 < value else low, high)
