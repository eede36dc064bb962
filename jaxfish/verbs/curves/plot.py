"""Curves of bifurcations in two parameters, alone or over the regimes."""

import json
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import INK
from jaxfish.plots.heatmap import regime_map
from jaxfish.plots.marks import mark_points, name_end
from jaxfish.plots.picture import Picture, needs
from jaxfish.plots.selection import runs, status_remark
from jaxfish.plots.styles import Style
from jaxfish.plots.words import label
from jaxfish.results.labels import labels

_RED, _GREEN, _BLUE, _PURPLE = "#a50f15", "#00633f", "#0b4f9e", "#6a2c91"
LOOKS: dict[str, dict[str, Any]] = {
    "fold": {"color": INK, "linestyle": "-"},
    "branch point": {"color": _GREEN, "linestyle": (0, (6, 1.5, 1, 1.5))},
    "Hopf, supercritical": {"color": _RED, "linestyle": "-"},
    "Hopf, subcritical": {"color": _RED, "linestyle": (0, (3, 1.6))},
    "Hopf, degenerate": {"color": _RED, "linestyle": (0, (1, 1.4))},
    "fold of cycles": {"color": _BLUE, "linestyle": "-"},
    "period doubling": {"color": _BLUE, "linestyle": (0, (3, 1.6))},
    "torus": {"color": _BLUE, "linestyle": (0, (1, 1.4))},
    "homoclinic": {"color": _PURPLE, "linestyle": "-"},
    "heteroclinic": {"color": _PURPLE, "linestyle": (0, (3, 1.6))},
}
_NAMES = {
    "LP": "fold",
    "BP": "branch point",
    "LPC": "fold of cycles",
    "PD": "period doubling",
    "NS": "torus",
    "HOM": "homoclinic",
    "HET": "heteroclinic",
}
_STALL: dict[str, Any] = {
    "linestyle": "",
    "marker": "x",
    "color": INK,
    "markersize": 6,
    "zorder": 6,
}
_THICK, _THIN = 1.9, 0.8  # widths of lines, which differ enough to tell apart in print


def _draw(result: xr.Dataset, canvas: Canvas) -> None:
    box, keys = json.loads(result.attrs["options"])["box"], canvas.keys
    if "regime" in result:
        regimes = result[["regime"]].assign(
            status=result["regime_status"], variable=result["variable"]
        )
        axes = regime_map(regimes, canvas, backdrop=True)[0].axes
    else:
        axes = canvas.panel(boxed=True)
    if "stable_cycle" in result:
        keys += _mark_stable_cycles(axes, result["stable_cycle"])
    (across, xlim), (up, ylim) = box.items()
    axes.set(xlabel=label(result, across), ylabel=label(result, up), xlim=xlim, ylim=ylim)
    canvas.size = (6.4, 5.8)
    if result["status"]:
        canvas.remarks.append(status_remark(result))

    drawn = list(stretches(result))
    looks = {name: _look(name, canvas.style) for name, *_ in drawn}
    for name, is_strong, places in drawn:
        axes.plot(*places.T, linewidth=_THICK if is_strong else _THIN, **looks[name])
    keys += [Line2D([], [], linewidth=_THICK, label=name, **look) for name, look in looks.items()]
    if not all(is_strong for _, is_strong, _ in drawn):
        keys.append(
            Line2D([], [], color="#6b6b6b", linewidth=_THIN, label="thin: already unstable")
        )
    if "sample_period" in result:
        keys += _mark_ends(axes, result)
    x, y = result["point_value"].to_numpy().T
    keys += mark_points(
        axes, x, y, labels(result["type"]).to_numpy().tolist(), result["refined"].to_numpy() == 1
    )


def _look(name: str, style: Style) -> dict[str, Any]:
    """For print, a marker stands in for each colour. The dashes say the same as on a screen."""
    look, colours = LOOKS[name], [_RED, _BLUE, _PURPLE]
    if look["color"] not in colours:
        return look
    return look | {"mfc": "white"} | style.markers(colours.index(look["color"]) + 1)


def _mark_stable_cycles(axes: Axes, stable: xr.DataArray) -> list[Artist]:
    keys: list[Artist] = []
    x, y = (stable[name].to_numpy() for name in stable.dims)
    for text, cells, hatch, colour in (
        ("a stable cycle exists", stable == 1, "///", _BLUE),
        ("cycles not decided", stable.isnull(), "xxx", "#6b6b6b"),
    ):
        if cells.any():
            look: dict[str, Any] = {
                "facecolor": "none",
                "edgecolor": to_rgba(colour, 0.6),
                "linewidth": 0,
            }
            with rc_context({"hatch.linewidth": 0.6}):
                axes.contourf(x, y, 1.0 * cells.T, [0.5, 1.5], hatches=[hatch]).set(**look)
                keys.append(Patch(hatch=hatch, label=text, **look))
    return keys


def _mark_ends(axes: Axes, result: xr.Dataset) -> list[Artist]:
    """Name each end inside the box at which a curve of cycles stops short of a marked point."""
    is_stalled, places = False, result["value"].to_numpy()
    for number, ends in enumerate(labels(result["curve_end"]).to_numpy()):
        own = places[result["sample_curve"].to_numpy() == number]
        for end, place in zip(ends, own[[0, -1]], strict=True):
            if end == "stalled":
                is_stalled = bool(axes.plot(*place, **_STALL))
            elif end in ("infinite period", "resonance", "saddle-node"):
                name_end(axes, end, place, INK)
    return [Line2D([], [], label="stalled", **_STALL)] if is_stalled else []


def stretches(result: xr.Dataset) -> Iterator[tuple[str, bool, np.ndarray]]:
    """Each part of a curve that has one look: its name, whether it bounds stability, its points."""
    places, names = result["value"].to_numpy(), _names(result)
    decays = result["bounds_stability"].to_numpy() == 1
    strong, joined = decays[:-1] | decays[1:], np.diff(result["sample_curve"].to_numpy()) == 0
    for name, is_strong in product(LOOKS, (True, False)):
        for start, stop in runs((names == name) & joined & (strong == is_strong)):
            yield name, is_strong, places[start : stop + 1]


def _names(result: xr.Dataset) -> np.ndarray:
    """For each segment. A Hopf curve takes the criticality of whichever end has one."""
    types, codes = labels(result["sample_type"]).to_numpy()[1:], result["criticality"].to_numpy()
    hopf = np.array(["Hopf, degenerate", "Hopf, supercritical", "Hopf, subcritical"])
    return np.select(
        [types == kind for kind in _NAMES],
        list(_NAMES.values()),
        hopf[np.maximum(codes[:-1], codes[1:])],
    )


_NEEDED = "sample_curve sample_type value criticality type point_value status"
PICTURE = Picture(_draw, needs(_NEEDED, "sample point parameter"))
