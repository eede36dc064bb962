"""A scan: eigenvalues for one cell, a diagram for one axis, and maps for more."""

import json
from collections.abc import Iterable

import xarray as xr

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.options.settings import Arguments
from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.diagram import diagram
from jaxfish.plots.heatmap import regime_map, value_map
from jaxfish.plots.picture import Picture
from jaxfish.verbs.scan.spectrum_plot import spectrum

_NEEDED = ("state", "abscissa", "stable", "kind", "regime", "status", "n_stable")


def _draw(
    result: xr.Dataset, canvas: Canvas, show: str = "regime", equilibrium: int | None = None
) -> None:
    match len(selection.axes_of(result)):
        case 0:
            spectrum(result, canvas)
        case 1:
            diagram(result, canvas, None if show == "regime" else show, equilibrium)
        case _ if show == "regime":
            regime_map(result, canvas)
        case _:
            value_map(result, canvas, show, equilibrium)


def _check(result: xr.Dataset, show: str = "regime", equilibrium: int | None = None) -> None:
    if {"regime", "status"} <= set(result) and result["status"].size:
        is_map = sum(size > 1 for size in result["status"].shape) > 1
        if is_map and show == "regime" and equilibrium is None:
            return
    if lost := [name for name in _NEEDED if name not in result]:
        if "kept" in result.attrs:
            raise JaxfishError(f"for this picture, the scan must keep {', '.join(lost)}")
        raise JaxfishError(f"plot takes the result of a verb, with its {', '.join(_NEEDED)}")
    if not {"equilibrium", "variable"} <= set(result.dims):
        raise JaxfishError(
            "to draw one slot or state, pass the whole result and equilibrium= or show="
        )
    if not result["regime"].size:
        raise JaxfishError("the result has no cells")
    slots = result.sizes["equilibrium"]
    if equilibrium is not None and equilibrium not in range(slots):
        raise JaxfishError(f"there is no equilibrium {equilibrium}: the result has {slots}, from 0")
    outputs = list(json.loads(result.attrs.get("definition", "{}")).get("outputs", ()))
    _check_quantity(show, result["variable"].to_numpy().tolist(), outputs)
    if show != "regime" and show in outputs and "outputs" not in result:
        raise JaxfishError(f"the result holds no {show}; scan with --outputs (outputs=True)")


def _prepare(show: str, model: Model, _: Arguments) -> Arguments:
    _check_quantity(show, model.states, model.outputs)
    return {"outputs": True} if show in model.outputs else {}


def _check_quantity(name: str, states: Iterable[str], outputs: Iterable[str]) -> None:
    if name not in (known := ["regime", selection.MARGIN, *states, *outputs, *selection.COUNTS]):
        raise JaxfishError(unknown("quantity", name, known))


PICTURE = Picture(_draw, _check, _prepare)
