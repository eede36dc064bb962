"""Maps over two axes, as small multiples if there are more."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from jaxfish.plots import selection
from jaxfish.plots.canvas import Canvas
from jaxfish.plots.colours import BLANK, INK, Look, paler, regime_looks
from jaxfish.plots.map_panel import MapPanel, lay_out, mark_doubts
from jaxfish.plots.scales import Scale, colour_scale
from jaxfish.results.labels import vocabulary
from jaxfish.results.principal import principal_slots


def regime_map(result: xr.Dataset, canvas: Canvas, backdrop: bool = False) -> list[MapPanel]:
    """A backdrop is pale and has no outlines."""
    map_panels, names = list(lay_out(result, canvas)), vocabulary(result["regime"])
    counts = sum(
        np.bincount(s.whole["regime"].to_numpy().ravel(), minlength=len(names)) for s in map_panels
    )
    looks = regime_looks(names, np.flatnonzero(counts).tolist())
    if backdrop:
        looks = {k: x._replace(colour=paler(x.colour)) for k, x in looks.items()}
    paint_codes(canvas, map_panels, "regime", looks, outlined=not backdrop, pale=backdrop)
    return map_panels


def paint_codes(
    canvas: Canvas,
    map_panels: list[MapPanel],
    name: str,
    looks: dict[int, Look],
    outlined: bool = True,
    pale: bool = False,
) -> None:
    """Colour by a variable of codes."""
    looks = canvas.style.fills(looks, pale)
    count = max(looks) + 1
    colours = ListedColormap([looks[k].colour if k in looks else BLANK for k in range(count)])
    for map_panel in map_panels:
        codes = map_panel.data[name].to_numpy()
        map_panel.paint(codes, cmap=colours, vmin=-0.5, vmax=count - 0.5)
        if outlined:
            map_panel.outline(codes)
        for code, look in looks.items():
            if look.hatch:
                map_panel.hatch(codes == code, look.hatch)
    canvas.keys += [look.key() for look in looks.values()] + mark_doubts(map_panels)


def value_map(result: xr.Dataset, canvas: Canvas, show: str, slot: int | None) -> None:
    map_panels = list(lay_out(result, canvas))
    layers = [_layer(map_panel.data, show, slot) for map_panel in map_panels]
    keys = _paint(canvas, map_panels, layers, selection.quantity_label(result, show), show)
    for map_panel in map_panels:
        map_panel.outline(map_panel.data["regime"].to_numpy(), width=0.6)
    if show != selection.MARGIN and show not in selection.COUNTS and slot is None:
        several = [map_panel.data["n_stable"].to_numpy() > 1 for map_panel in map_panels]
        for map_panel, mask in zip(map_panels, several, strict=True):
            map_panel.hatch(mask, "..")
        if any(map(np.any, several)):
            text = "one of several stable equilibria"
            keys.append(Patch(facecolor="white", edgecolor=INK, hatch="..", label=text))
    canvas.keys += keys + mark_doubts(map_panels)


def plain_map(
    result: xr.Dataset,
    canvas: Canvas,
    text: str,
    value: Callable[[xr.Dataset], xr.DataArray],
    unstable: Callable[[xr.Dataset], xr.DataArray] = lambda cells: cells["status"] < 0,
    show: str = "",
) -> list[MapPanel]:
    """A map of one value for each cell."""
    map_panels = list(lay_out(result, canvas))
    layers = [(value(s.data).to_numpy(), unstable(s.data).to_numpy()) for s in map_panels]
    canvas.keys += _paint(canvas, map_panels, layers, text, show) + mark_doubts(map_panels)
    return map_panels


def _paint(
    canvas: Canvas,
    map_panels: list[MapPanel],
    layers: list[tuple[np.ndarray, np.ndarray]],
    text: str,
    show: str = "",
) -> list[Artist]:
    """Colour the panels on one scale, and return the keys for the legend."""
    everything = np.concatenate([values.ravel() for values, _ in layers])
    scale = colour_scale(everything, show, canvas.style.for_print)
    for map_panel, (values, unstable) in zip(map_panels, layers, strict=True):
        mesh = map_panel.paint(values, cmap=scale.colours, norm=scale.norm)
        map_panel.hatch(unstable, "////")
    colour_bar(mesh, [map_panel.axes for map_panel in map_panels], scale, text)
    keys: list[Artist] = []
    if any(unstable.any() for _, unstable in layers):
        keys.append(Patch(facecolor="white", edgecolor=INK, hatch="////", label="not stable"))
    if any(np.isnan(values).any() for values, _ in layers):
        keys.append(Patch(facecolor=BLANK, edgecolor=INK, label="no value"))
    return keys


def colour_bar(mesh: ScalarMappable, beside: list[Axes], scale: Scale, text: str) -> None:
    bar = beside[0].figure.colorbar(mesh, ax=beside, aspect=28, pad=0.02, label=text)
    bar.minorticks_off()
    if scale.ticks:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))


def _layer(data: xr.Dataset, show: str, slot: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The values to colour by, and where they belong to an equilibrium that is not stable."""
    nowhere = np.zeros(data["regime"].shape, dtype=bool)
    if show in selection.COUNTS:
        return data[show].to_numpy().astype(float), nowhere
    if not data.sizes["equilibrium"]:
        return np.full(nowhere.shape, np.nan), nowhere
    chosen = {"equilibrium": principal_slots(data) if slot is None else slot}
    values = selection.quantity(data, show).isel(chosen).to_numpy()
    unstable = (data["stable"].isel(chosen) != 1).to_numpy() & ~np.isnan(values)
    return values, nowhere if show == selection.MARGIN else unstable
