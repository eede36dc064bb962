"""The reference points of a grid, filled in one block of cells at a time."""

from functools import partial

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.model.model import Model
from jaxfish.results.schema import Arrays
from jaxfish.solvers.equilibria import codes
from jaxfish.solvers.equilibria.multilevel import locate
from jaxfish.solvers.equilibria.sliding import add_sliding
from jaxfish.solvers.equilibria.stability_table import StabilityTable
from jaxfish.solvers.equilibria.sweep import Sweep
from jaxfish.verbs.economics.control_sweep import ControlSweep, Points
from jaxfish.verbs.economics.reference_points import POINTS, Candidates, Finding
from jaxfish.verbs.economics.result import OF_POINTS, Status
from jaxfish.verbs.economics.roles import roles_of
from jaxfish.verbs.economics.yield_curves import fished_ranges, polylines, trace_curves

_VANISHING = 1e-9  # a state that would be zero within this share of the range is gone


class ReferenceTable:
    """The arrays have the cells as their first axis."""

    def __init__(
        self, model: Model, cells: int, control: str, ends: tuple[float, float], samples: int
    ) -> None:
        self.model, self.control, self.roles = model, control, roles_of(model, control)
        self.low, self.high = ends
        self.samples = _samples(*ends, samples, self.roles.is_tax)
        sizes = {"point": len(POINTS), "variable": len(model.states)}
        self.arrays = {
            name: np.full((cells, *(sizes[d] for d in variable.dimensions)), np.nan)
            for name, variable in OF_POINTS.items()
        }
        self.finding = np.empty((cells, len(POINTS)), np.int8)
        self.status = np.zeros(cells, np.int8)
        self.indifferent = {point: np.zeros(cells, bool) for point in POINTS}
        self._ranges: list[tuple[np.ndarray, np.ndarray]] = []

    def fill(
        self, cells: slice, block: Grid, discount: np.ndarray, executor: Executor
    ) -> Candidates:
        """The blocks must come in order."""
        sweep = Sweep(self.model, block, self.control, self.samples, executor)
        stability, grid = (
            StabilityTable(sweep.root_table, 0, False, executor),
            sweep.root_table.grid,
        )
        control_sweep = ControlSweep(sweep, discount)
        curves = trace_curves(control_sweep, stability, self.samples, executor)
        candidates = Candidates(control_sweep, curves, self.high - self.low)
        self._enter(cells, candidates)
        if self.roles.is_tax:
            self._look_below(cells, candidates)

        self._ranges.append(fished_ranges(control_sweep, curves, self.low, self.high))
        failed = stability.arrays["status"].reshape(block.size, -1) >= codes.Status.INCOMPLETE
        self.status[cells][np.isnan(self._ranges[-1][0][:, 0, 0])] = Status.NO_FISHERY
        search = partial(
            locate, grid=grid, executor=executor, check_room=lambda _: None, search_every_cell=False
        )
        for slot in add_sliding(sweep.root_table, search):
            slides = ~np.isnan(sweep.root_table.state[slot, 0]).reshape(block.size, -1)
            self.status[cells][slides[:, self.samples >= self.low].any(axis=1)] = Status.SLIDING
        self.status[cells][failed[:, self.samples >= self.low].any(axis=1)] = Status.INCOMPLETE
        return candidates

    def all_arrays(self) -> Arrays:
        fished, stable = _joined(self._ranges).swapaxes(0, 1)
        ranges = {"fished_range": fished, "stable_range": stable}
        return self.arrays | ranges | {"finding": self.finding, "status": self.status}

    def curves(self, candidates: Candidates) -> Arrays:
        """Those of a single cell, for its picture."""
        points, line = polylines(candidates.curves, self.low)
        return {
            "curve_control": points.control,
            "curve_harvest": points.at.harvest,
            "curve_rent": points.at.clean_rent,
            "curve_stable": points.stable,
            "curve_line": line,
        }

    def _enter(self, cells: slice, candidates: Candidates) -> None:
        choices = candidates.choices(self.low, self.high)
        for k, (points, finding) in enumerate(choices.values()):
            values = {
                "control": self._tidy(points.control),
                "state": points.state.T,
                "stable": points.stable,
                "harvest": points.at.harvest,
                "rent": points.at.clean_rent,
                "extinct": self._extinct(points, candidates.curves.points),
            }
            for name, value in values.items():
                self.arrays[name][cells][points.cell, k] = value
            self.finding[cells, k] = finding
        for point in candidates.varies:
            self.indifferent[point][cells] = candidates.indifferent(point, self.low)
        golden = choices["golden_rule"].points
        self.arrays["shadow_price"][cells][golden.cell] = candidates.control_sweep.shadow_prices(
            golden
        )

    def _look_below(self, cells: slice, candidates: Candidates) -> None:
        """Enter the points that the range of a tax cuts off."""
        choices = candidates.choices(self.samples[0], self.high)
        for k, (points, finding) in enumerate(choices.values()):
            better = (finding != Finding.ON_LOWER_BOUND) & (self.finding[cells, k] != Finding.FOUND)
            better &= ~self.indifferent[POINTS[k]][cells]
            below = points.pick((points.control < self.low) & better[points.cell])
            self.arrays["below_range"][cells][below.cell, k] = self._tidy(below.control)

    def _extinct(self, points: Points, everything: Points) -> np.ndarray:
        """A stock that is zero, or that vanishes there as its branch ends. A fold is steep too."""
        states = self.model._states.items()
        is_stock = [state.lower == 0 and name not in self.roles.fleets for name, state in states]
        reach = _VANISHING * (self.high - self.low) * abs(points.at.tangent)
        typical = everything.state[:, :: everything.size // 1000 + 1]
        small = 1e-4 * np.quantile(typical, 0.9, axis=1, keepdims=True) if typical.size else 0
        return (points.state <= np.minimum(reach, small)).T & is_stock

    def _tidy(self, control: np.ndarray) -> np.ndarray:
        """A tax of zero, found as -1e-15, is no subsidy."""
        return np.where(abs(control) < 1e-12 * (self.high - self.low), 0.0, control)


def _joined(blocks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """As (cells, fished or stable, intervals, ends), with NaN for intervals that a cell lacks."""
    width = max(ranges.shape[1] for block in blocks for ranges in block)

    def padded(ranges: np.ndarray) -> np.ndarray:
        padding = [(0, 0), (0, width - ranges.shape[1]), (0, 0)]
        return np.pad(ranges, padding, constant_values=np.nan)

    return np.concatenate([np.stack([*map(padded, block)], axis=1) for block in blocks])


def _samples(low: float, high: float, count: int, is_tax: bool) -> np.ndarray:
    """More lie near the lower end, as ranges are often generous, and for a tax far below it."""
    span = high - low
    near = low + span * np.geomspace(1e-4, 0.03, count // 6)
    below = low - span * np.geomspace(3e-3, 1e3, 40 if is_tax else 0)
    return np.unique(np.concatenate([below, near, np.linspace(low, high, count)]))
