"""The eigenvalues of the equilibria at one parameter point."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxfish.errors import JaxfishError
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import BLANK, INK, SERIES
from jaxfish.plots.words import literal
from jaxfish.results.labels import labels
from jaxfish.results.provenance import is_discrete, spectrum_name

_HOLLOW_SIZES = (7, 9, 11)  # so that equal eigenvalues of several equilibria can all be seen
_MAX_NAMED = 16  # a longer legend would crowd out the picture


def _imaginary_axis(axes: Axes, values: np.ndarray) -> None:
    for parts, set_scale in ((values.real, axes.set_xscale), (values.imag, axes.set_yscale)):
        sizes = abs(parts[abs(parts) > 1e-9 * abs(values)])
        if sizes.size and sizes.max() > 300 * sizes.min():
            set_scale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
    axes.axvline(0, color=INK, linewidth=0.8, zorder=0)


def _unit_circle(axes: Axes, values: np.ndarray) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    axes.plot(circle.real, circle.imag, color=INK, linewidth=0.8, zorder=0)
    decades = np.log10(np.nanmax(abs(values), initial=1))
    if decades < 1:
        axes.set_aspect("equal", adjustable="datalim")
    else:  # the circle keeps about half of the width
        axes.set_xscale("symlog", linthresh=1, linscale=decades / 2)
        axes.set_xticks([-1, 0, 1, 10 ** np.ceil(decades)])


def spectrum(result: xr.Dataset, canvas: Canvas) -> None:
    if "eigenvalues" not in result:
        raise JaxfishError(
            "a scan of one cell has nothing to draw; give it an axis, or its spectrum"
        )
    axes, keys = canvas.panel(boxed=True), []
    result = result.isel(equilibrium=result["kind"].to_numpy() != 0)
    values, kinds = result["eigenvalues"].to_numpy(), labels(result["kind"]).to_numpy()
    looks = zip(cycle(SERIES), cycle("os^Dv<>"), cycle(_HOLLOW_SIZES), strict=False)
    for state, roots, kind, stable in zip(
        result["state"].to_numpy(), values, kinds, result["stable"].to_numpy(), strict=True
    ):
        colour, marker, size = next(looks)
        text = literal(f"{kind} at ({', '.join(f'{x:.4g}' for x in state)})", longest=60)
        look: dict[str, Any] = {"zorder": 3} if stable == 1 else {"mfc": "none", "ms": size}
        keys += axes.plot(roots.real, roots.imag, marker, color=colour, label=text, **look)

    if is_discrete(result):
        _unit_circle(axes, values)
    else:
        _imaginary_axis(axes, values)
    axes.axhline(0, color=BLANK, linewidth=0.8, zorder=0)
    status = literal(labels(result["status"]).item())
    axes.set(xlabel="real part", ylabel="imaginary part")
    canvas.remarks.append(
        spectrum_name(result) + ("" if status == "ok" else f" (status: {status})")
    )
    canvas.keys += keys if len(keys) <= _MAX_NAMED else []
