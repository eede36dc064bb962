"""The natural picture of a result."""

import json

import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

from jaxfish.errors import JaxfishError
from jaxfish.plots import selection
from jaxfish.plots.diagram import diagram
from jaxfish.plots.heatmap import regime_map, value_map
from jaxfish.plots.spectrum import spectrum
from jaxfish.plots.style import DPI, RC, literal

_NEEDED = ("state", "abscissa", "stable", "kind", "regime", "status", "n_stable")


def plot(result: xr.Dataset, *, show: str | None = None, equilibrium: int | None = None) -> Figure:
    """Draw a result: a diagram for one axis, a map for two, and small multiples for more.

    Args:
        show: "regime", "margin", "n_equilibria", "n_stable", or the name of a state or an
            output. By default a map shows the regime, and a diagram every state.
        equilibrium: the slot to draw. By default a diagram has all of them, and a map takes in
            each cell the stable one, or else the one with most states present.
    """
    check_drawable(result, show, equilibrium)
    single = [name for name in selection.axes_of(result) if result.sizes[name] == 1]
    result = result.squeeze(single)
    held = [f"{n} = {float(c):.6g}" for n, c in result.coords.items() if not c.dims]
    with rc_context(RC):
        figure = Figure(dpi=DPI, layout="constrained")
        figure.suptitle(literal(", ".join([result.attrs.get("model", ""), *held])), fontsize=11)
        match len(selection.axes_of(result)):
            case 0:
                spectrum(result, figure)
            case 1:
                diagram(result, figure, None if show == "regime" else show, equilibrium)
            case _ if show is None or show == "regime":
                regime_map(result, figure)
            case _:
                value_map(result, figure, show, equilibrium)
    return figure


def check_drawable(result: xr.Dataset, show: str | None, equilibrium: int | None) -> None:
    if not isinstance(result, xr.Dataset) or not all(name in result for name in _NEEDED):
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
    if show is not None:
        outputs = list(json.loads(result.attrs.get("definition", "{}")).get("outputs", ()))
        selection.check_quantity(show, result["variable"].to_numpy().tolist(), outputs)
        if show in outputs and "outputs" not in result:
            raise JaxfishError(f"the result holds no {show}; scan with --outputs (outputs=True)")
