"""Maps over two axes, as small multiples if there are more."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.colors import ListedColormap, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxfish.plots import selection
from jaxfish.plots.map_panel import MapPanel, lay_out, mark_doubts
from jaxfish.plots.scales import colour_scale
from jaxfish.plots.style import BLANK, INK, Look, add_legend, regime_looks
from jaxfish.results.labels import vocabulary
from jaxfish.results.principal import principal_slots


def regime_map(result: xr.Dataset, figure: Figure) -> None:
    add_legend(figure, paint_regimes(result, figure, backdrop=False))


def paint_regimes(result: xr.Dataset, figure: Figure, backdrop: bool) -> list[Artist]:
    """Return the keys for the legend. A backdrop is pale and has no outlines."""
    map_panels, names = list(lay_out(result, figure)), vocabulary(result["regime"])
    counts = sum(
        np.bincount(s.whole["regime"].to_numpy().ravel(), minlength=len(names)) for s in map_panels
    )
    looks = regime_looks(names, np.flatnonzero(counts).tolist())
    if backdrop:
        looks = {
            k: x._replace(colour=to_hex(0.55 + 0.45 * np.array(to_rgb(x.colour))))
            for k, x in looks.items()
        }
    return paint_codes(map_panels, "regime", looks, outlined=not backdrop)


def paint_codes(
    map_panels: list[MapPanel], name: str, looks: dict[int, Look], outlined: bool = True
) -> list[Artist]:
    """Colour by a variable of codes, and return the keys for the legend."""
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
    return [look.key() for look in looks.values()] + mark_doubts(map_panels)


def value_map(result: xr.Dataset, figure: Figure, show: str, slot: int | None) -> None:
    map_panels = list(lay_out(result, figure))
    layers = [_layer(map_panel.data, show, slot) for map_panel in map_panels]
    keys = _paint(figure, map_panels, layers, selection.quantity_label(result, show), show)
    for map_panel in map_panels:
        map_panel.outline(map_panel.data["regime"].to_numpy(), width=0.6)
    if show != selection.MARGIN and show not in selection.COUNTS and slot is None:
        several = [map_panel.data["n_stable"].to_numpy() > 1 for map_panel in map_panels]
        for map_panel, mask in zip(map_panels, several, strict=True):
            map_panel.hatch(mask, "..")
        if any(map(np.any, several)):
            text = "one of several stable equilibria"
            keys.append(Patch(facecolor="white", edgecolor=INK, hatch="..", label=text))
    add_legend(figure, keys + mark_doubts(map_panels))


def plain_map(
    result: xr.Dataset,
    figure: Figure,
    text: str,
    value: Callable[[xr.Dataset], xr.DataArray],
    unstable: Callable[[xr.Dataset], xr.DataArray] = lambda cells: cells["status"] < 0,
    show: str = "",
) -> list[MapPanel]:
    """A map of one value for each cell."""
    map_panels = list(lay_out(result, figure))
    layers = [(value(s.data).to_numpy(), unstable(s.data).to_numpy()) for s in map_panels]
    add_legend(figure, _paint(figure, map_panels, layers, text, show) + mark_doubts(map_panels))
    return map_panels


def _paint(
    figure: Figure,
    map_panels: list[MapPanel],
    layers: list[tuple[np.ndarray, np.ndarray]],
    text: str,
    show: str = "",
) -> list[Artist]:
    """Colour the sheets on one scale, and return the keys for the legend."""
    scale = colour_scale(np.concatenate([values.ravel() for values, _ in layers]), show)
    for map_panel, (values, unstable) in zip(map_panels, layers, strict=True):
        mesh = map_panel.paint(values, cmap=scale.colours, norm=scale.norm)
        map_panel.hatch(unstable, "////")
    bar = figure.colorbar(
        mesh, ax=[map_panel.axes for map_panel in map_panels], aspect=28, pad=0.02
    )
    bar.set_label(text)
    keys: list[Artist] = []
    if scale.ticks:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
    if any(unstable.any() for _, unstable in layers):
        keys.append(Patch(facecolor="white", edgecolor=INK, hatch="////", label="not stable"))
    if any(np.isnan(values).any() for values, _ in layers):
        keys.append(Patch(facecolor=BLANK, edgecolor=INK, label="no value"))
    return keys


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
