"""One cell in detail: its equilibria and cycles, a trajectory, and a diagram through it."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, FixedTicker, Plot, Spacer, Span

from jaxfish.arrays import Device
from jaxfish.errors import warn
from jaxfish.explorer import cell_cycles, parts
from jaxfish.explorer.background_task import Update
from jaxfish.explorer.default_trajectory import TrajectorySetup, default_trajectory
from jaxfish.explorer.view import View
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.plots import selection
from jaxfish.plots.colours import INK, SERIES
from jaxfish.results.labels import labels
from jaxfish.results.provenance import is_discrete, spectrum_name
from jaxfish.symbols import as_unicode
from jaxfish.verbs.branches import branches
from jaxfish.verbs.branches.plot import point_heights
from jaxfish.verbs.equilibria import equilibria
from jaxfish.verbs.simulate import simulate

_HINT = (
    "Click the map for the equilibria and cycles of a cell, a trajectory and a diagram through it."
)
# Enough times for some dozen smooth turns, and few enough steps for a prompt answer.
_PATH: dict[str, Any] = {"times": 4001, "max_steps": 100_000}
_FURTHEST = 3  # the size at which a larger multiplier is drawn
# In pixels. Under a long table the plots keep this height, and the whole panel scrolls.
_LEAST_HEIGHT, _FRAME, _TEXT = 215, (170, 140), 11
_PADDING = 0.25  # of a diagram's ranges, which leaves room for its labels
_MOST_COLUMNS = 6  # of states; more are listed in one column, which wraps
_TABLE = """
:host { flex-shrink: 0 !important; max-height: none !important }
.bk-clearfix { width: 100% }
table { font-size: 12px; border-collapse: collapse }
td { padding: 1px 9px 1px 0; vertical-align: top }
tr:first-child td { color: #5f6b76; overflow-wrap: anywhere }
"""
_SHORT = """
const value = Number(tick.toPrecision(8)), size = Math.abs(value)
return size >= 1e5 || (size && size < 1e-3) ? value.toExponential().replace("+", "") : `${value}`
"""


class CellPanel:
    def __init__(self, label: Callable[[str], str]) -> None:
        self.setup: TrajectorySetup | None = None  # of the trajectory that is shown
        self._label = label
        self._table = parts.html(_HINT, name="equilibria", min_height=120, stylesheets=[_TABLE])
        self._slots = [column(Spacer(), sizing_mode="stretch_both") for _ in range(4)]
        pairs = (
            row(self._slots[k : k + 2], sizing_mode="stretch_both", min_height=_LEAST_HEIGHT)
            for k in (0, 2)
        )
        self.layout = column(self._table, *pairs, width=500, sizing_mode="stretch_height")
        self.fade(False)

    def fade(self, is_stale: bool) -> None:
        self.setup = None if is_stale else self.setup
        self.layout.styles = {"opacity": "0.4" if is_stale else "1", "overflow": "hidden auto"}

    def clear(self) -> None:
        self._table.text, self.setup = _HINT, None
        for slot in self._slots:
            slot.children = [Spacer()]

    def fill(self, model: Model, view: View, device: Device) -> Iterator[Update]:
        """Call the verbs, quickest first."""
        model, how = model.set(**view.at_cell), {"device": device, "progress": False}
        found = equilibria(model, **how)
        found = found.sortby(found["stable"] != 1)
        yield partial(self._show_equilibria, found, view)
        setup = default_trajectory(model, view, found)
        path = simulate(model.set(**setup.start), until=setup.until, **_PATH, **how)
        yield partial(self._show_path, path, found, setup)
        along, value = (
            {view.across.name: view.box[view.across.name]},
            view.at_cell[view.across.name],
        )
        yield partial(self._show_diagram, branches(model, along, **how), view)
        if Need.CYCLES not in model._dynamics.kind.provides:
            return
        diagram = branches(model, along, cycles=True, at=value, **how)
        for note in json.loads(diagram.attrs["notes"]):
            warn(f"the diagram: {note}", UserWarning)
        cycles = cell_cycles.cycles_at(diagram, value)
        orbits = cell_cycles.orbits(model, cycles, _PATH | how)
        yield partial(self._show_cycles, cycles, orbits, found, view)
        yield partial(self._show_diagram, diagram, view)

    def _show_cycles(
        self, cycles: xr.Dataset, orbits: list[cell_cycles.Stroke], found: xr.Dataset, view: View
    ) -> None:
        self._table.text = _table(found, view, cell_cycles.table_rows(cycles))
        source = parts.lines(self._slots[3].children[0])
        source.update(name="orbits", data=parts.strokes(orbits))

    def _show_equilibria(self, found: xr.Dataset, view: View) -> None:
        self.clear()
        self.fade(False)
        self._table.text = _table(found, view)
        roots = found["eigenvalues"].to_numpy()
        plot = _figure(
            spectrum_name(found).capitalize(), "real part", "imaginary part", name="eigenvalues"
        )
        if is_discrete(found):  # one far outside would shrink the circle to a dot
            roots = roots / np.maximum(abs(roots) / _FURTHEST, 1)
            x, y, circle = roots.real, roots.imag, np.exp(2j * np.pi * np.linspace(0, 1, 91))
            plot.line(circle.real, circle.imag, color=parts.GREY)
            plot.xaxis[0].axis_label = f"real part (sizes cut off at {_FURTHEST})"
        else:
            x, y = _spread(roots.real, plot.xaxis[0]), _spread(roots.imag, plot.yaxis[0])
            plot.add_layout(Span(location=0, dimension="height", line_color=parts.GREY))
        _mark(plot, x, y, found)
        self._slots[0].children = [plot]

    def _show_path(self, path: xr.Dataset, found: xr.Dataset, setup: TrajectorySetup) -> None:
        names, state = path["variable"].to_numpy().tolist(), path["state"].to_numpy()
        self.setup, time = setup, path["time"].to_numpy()
        series = _figure(_titled("Time series", path), "time", "share of the peak", "series")
        shares = state / np.fmax(np.fmax.reduce(abs(state)), 1e-300)
        for name, share, colour in zip(names, shares.T, SERIES, strict=False):
            series.line(time, share, color=colour, line_width=1.8, legend_label=as_unicode(name))
        look = {"padding": 2, "margin": 2, "spacing": 0, "glyph_width": 10, "glyph_height": 12}
        series.legend[0].update(
            label_text_font_size="11px", label_height=12, location="bottom_right", **look
        )

        pair = [0, len(names) - 1]  # a fishery's stock and effort, as a rule
        phase = _figure("Phase portrait", self._label(names[0]), self._label(names[-1]), "phase")
        if "nullcline" in path:
            for k in range(2):
                vertices = path["nullcline"].to_numpy()[path["nullcline_of"].to_numpy() == k]
                phase.line(*vertices.T, color=SERIES[k], alpha=0.35)
        phase.line(*state[:, pair].T, color=INK, line_width=1.5)
        phase.scatter(*state[:1, pair].T, marker="square", size=6, color=INK)
        rests = found["state"].to_numpy()
        _mark(phase, rests[:, :1], rests[:, -1:], found)
        self._slots[2].children, self._slots[3].children = [series], [phase]

    def _show_diagram(self, diagram: xr.Dataset, view: View) -> None:
        names = diagram["variable"].to_numpy().tolist()
        name, along = view.shown if view.shown in names else names[0], view.across.name
        title = _titled("Diagram (solid: stable)", diagram)
        plot = _figure(title, self._label(along), self._label(name), "diagram")
        x, y = diagram["value"].to_numpy(), diagram["state"].sel(variable=name).to_numpy()
        stretches = selection.by_stability(*(diagram[k].to_numpy() for k in ("stable", "branch")))
        lines = [
            (x[start : stop + 1], y[start : stop + 1], INK, *look)
            for look, runs in zip(cell_cycles.LOOKS, stretches, strict=True)
            for start, stop in runs
        ]
        lines += cell_cycles.envelopes(diagram, name) if "cycle_value" in diagram else []
        parts.lines(plot).data = parts.strokes(lines)
        places = np.column_stack([diagram["point_value"], point_heights(diagram, name)])
        drawn = np.vstack([places, *(np.column_stack(line[:2]) for line in lines)])
        low, high = (ends.reduce(drawn, initial=np.nan) for ends in (np.fmin, np.fmax))
        shares = ((places - low) / np.fmax(high - low, 1e-300) + _PADDING / 2) / (1 + _PADDING)
        types = labels(diagram["type"]).to_numpy().tolist()
        parts.labelled_points(plot).data = parts.points(places, types, shares, _FRAME)
        plot.add_layout(
            Span(location=view.at_cell[along], dimension="height", line_color=SERIES[1])
        )
        plot.x_range.range_padding = plot.y_range.range_padding = _PADDING
        self._slots[1].children = [plot]


def _table(found: xr.Dataset, view: View, cycles: Iterable[list[str]] = ()) -> str:
    place = ", ".join(f"{as_unicode(name)} = {view.at_cell[name]:.5g}" for name in view.box)
    names = found["variable"].to_numpy().tolist()
    symbols, rows = [parts.text(as_unicode(name)) for name in names], []
    columns = (labels(found["kind"]), *(found[k] for k in ("stable", "state", "abscissa")))
    for colour, kind, stable, state, abscissa in zip(
        cycle(SERIES), *(x.to_numpy() for x in columns)
    ):
        dot = f'<span style="color: {colour}">{"&#9679;" if stable == 1 else "&#9675;"}</span>'
        rows.append(
            [dot, kind, *("" if np.isnan(x) else f"{x + 0:.4g}" for x in (*state, -abscissa))]
        )
    rows += cycles
    if len(names) > _MOST_COLUMNS:
        listed = (", ".join(map("{}&nbsp;=&nbsp;{}".format, symbols, x[2:-1])) for x in rows)
        rows = [[*cells[:2], state, cells[-1]] for cells, state in zip(rows, listed, strict=True)]
        symbols = ["state"]
    rows = [["", "", *symbols, "margin"], *rows]
    body = "".join("<tr>" + "".join(f"<td>{x}</td>" for x in cells) for cells in rows)
    title = _titled(f"{place}: {labels(found['regime']).item()}", found)
    return f"<b>{parts.text(title)}</b><table>{body}</table>"


def _titled(title: str, result: xr.Dataset) -> str:
    status = labels(result["status"]).item()
    return title if status == "ok" else f"{title} ({status})"


def _figure(title: str, across: str, up: str, name: str) -> Plot:
    across, up = (parts.wrapped(*pair, _TEXT) for pair in zip((across, up), _FRAME, strict=True))
    title = parts.wrapped(title, _FRAME[0], _TEXT)
    plot = parts.plain_figure(title=title, x_axis_label=across, y_axis_label=up, name=name)
    plot.title.update(text_font_size="12px", standoff=4)
    plot.min_border_right = 16  # for half of the last tick's label
    for axis in plot.axis:
        axis.update(axis_label_text_font_size=f"{_TEXT}px", major_label_text_font_size="10px")
        axis.update(formatter=CustomJSTickFormatter(code=_SHORT), axis_label_standoff=2)
        axis.ticker.desired_num_ticks = 4
    return plot


def _mark(plot: Plot, x: np.ndarray, y: np.ndarray, found: xr.Dataset) -> None:
    """A row for each equilibrium, in its colour. The stable ones are filled."""
    colours = np.resize(SERIES, len(x))
    fills = np.where(found["stable"] == 1, colours, "white")
    data = {"line": colours.repeat(x.shape[1]).tolist(), "fill": fills.repeat(x.shape[1]).tolist()}
    source = ColumnDataSource(data | {"x": x.ravel(), "y": y.ravel()})
    look = {"line_color": "line", "fill_color": "fill", "line_width": 1.5, "size": 8}
    plot.scatter("x", "y", source=source, **look)


def _spread(values: np.ndarray, axis: Any) -> np.ndarray:
    """Places on an axis, which is logarithmic on both sides of zero if the sizes differ widely."""
    sizes = abs(values[abs(values) > 1e-9 * np.nanmax(abs(values), initial=0)])
    if not sizes.size or sizes.max() < 50 * sizes.min():
        return values
    first, last = np.floor(np.log10([sizes.min(), sizes.max()]))
    marks = 10 ** np.arange(last, first, -((last - first + 1) // 2))
    marks = np.r_[-marks, 0, marks[::-1]]
    places = np.arcsinh(marks / 10**first).tolist()
    texts = dict(zip(places, (f"{mark:.3g}" for mark in marks), strict=True))
    axis.update(ticker=FixedTicker(ticks=places), major_label_overrides=texts)
    return np.arcsinh(values / 10**first)
