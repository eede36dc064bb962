"""The four reference points of each cell, chosen from the candidates on its curves.

The rent is zero at the bionomic equilibrium. The harvest is greatest at MSY, and the rent at MEY.
The golden rule is where the switching function of `marginals.py` vanishes (Clark 1990).
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Mask
from jaxfish.batch.lists import joined
from jaxfish.verbs.economics.bisection import quantities
from jaxfish.verbs.economics.control_sweep import ControlSweep, Points
from jaxfish.verbs.economics.yield_curves import YieldCurves

POINTS = ("bionomic", "msy", "mey", "golden_rule")
_TIE = 1e-9  # relative, as exact as the steady states are
_AT_A_POLE = 1e-8  # the share of the range within which a value would double


class Finding(IntEnum):
    """The codes are stored in results, so only append."""

    FOUND = 0
    ON_LOWER_BOUND = 1
    ON_UPPER_BOUND = 2
    AT_END_OF_BRANCH = 3
    NONE = 4
    UNBOUNDED = 5


class Choice(NamedTuple):
    """At most one point for each cell, and what was found in every cell."""

    points: Points
    finding: np.ndarray


class Candidates:
    """The zeros of the rent and of the marginal values, and the poles."""

    def __init__(self, control_sweep: ControlSweep, curves: YieldCurves, span: float) -> None:
        self.control_sweep, self.curves, points = control_sweep, curves, curves.points
        lower, upper = curves.ascending(points.at.rent_sign)
        _, harvest_slope, rent_slope, switching = quantities(points.at)
        self.varies = _varying(points, control_sweep.discount, span)
        msy, mey, rule = (np.logical_or(*curves.at_ends(x)) for x in self.varies.values())
        crossings = [
            (0, lower * upper < 0),
            (1, self._falls(harvest_slope) & msy),
            (2, self._falls(rent_slope) & mey),
            (3, self._falls(switching) & rule),
            (3, self._falls(-switching) & rule),
        ]
        zero_rent, self.yield_peaks, self.rent_peaks, *golden = self._zeros(crossings)
        self.golden, self.golden_minima = golden
        on_a_sample = (points.at.rent_sign == 0) & (points.at.harvest > 0)
        on_a_sample[curves.sampled :] = False
        self.zero_rent = joined(zero_rent, points.pick(on_a_sample))

        ends = curves.far >= curves.sampled
        near, end = points.pick(curves.near[ends]), points.pick(curves.far[ends])
        self.poles = {}
        for name in ("harvest", "rent"):
            before, value = getattr(near.at, name), getattr(end.at, name)
            steep = _AT_A_POLE * span * abs(getattr(end.at, f"{name}_slope")) > value
            self.poles[name] = end.pick(steep & (value > 10 * abs(before)))

    def choices(self, low: float, high: float) -> dict[str, Choice]:
        """With the control no less than `low`."""

        def within(points: Points) -> Points:
            return points.pick(points.control >= low)

        zero, golden = within(self.zero_rent), within(self.golden)
        choices = {
            "bionomic": self._first(zero, zero.stable == 1, _present(zero), zero.at.harvest),
            "msy": self._largest("harvest", within(self.yield_peaks), low, high),
            "mey": self._largest("rent", within(self.rent_peaks), low, high),
            "golden_rule": self._first(golden, golden.at.rent),
        }
        for name, quantity in (("msy", "harvest"), ("mey", "rent"), ("golden_rule", "rent")):
            points, finding = choices[name]
            finding[within(self.poles[quantity]).cell] = Finding.UNBOUNDED
            choices[name] = Choice(points.pick(finding[points.cell] != Finding.UNBOUNDED), finding)
        return choices

    def indifferent(self, point: str, low: float) -> Mask:
        """The fished cells in which every control from `low` up is as good for a point."""
        points, cells = self.curves.points, np.arange(self.control_sweep.size)
        fished = (points.control >= low) & (points.at.harvest > 0)
        varies = fished & self.varies[point]
        return np.isin(cells, points.cell[fished]) & ~np.isin(cells, points.cell[varies])

    def _falls(self, slope: np.ndarray) -> Mask:
        """The segments in which a slope falls through zero."""
        lower, upper = self.curves.ascending(slope)
        return (lower >= 0) & (upper <= 0) & (lower != upper)

    def _zeros(self, crossings: list[tuple[int, Mask]]) -> list[Points]:
        """For each number of one of the `quantities`, with its segments. All are found at once."""
        curves, fished = self.curves, self.curves.fished
        kind, segment = np.nonzero([crossing & fished for _, crossing in crossings])
        near, limit = (
            curves.points.pick(curves.near[segment]),
            curves.points.control[curves.far[segment]],
        )
        is_chosen = np.arange(4)[:, None] == np.array([number for number, _ in crossings])[kind]
        signs = np.where(is_chosen, np.sign(quantities(near.at)), 0)
        # A start that is a zero itself stays where it is.
        limit = np.where(signs.any(axis=0), limit, near.control)
        zeros = self.control_sweep.judged(self.control_sweep.furthest(near, limit, signs))
        return [zeros.pick((kind == k) & (zeros.at.harvest > 0)) for k in range(len(crossings))]

    def _largest(self, name: str, peaks: Points, low: float, high: float) -> Choice:
        points, best = self.curves.points, np.full(self.control_sweep.size, -np.inf)
        values = points.at.clean_rent if name == "rent" else points.at.harvest
        usable = points.control >= low
        usable &= np.isin(points.cell, points.cell[usable & (points.at.harvest > 0)])
        np.maximum.at(best, points.cell[usable], values[usable])
        np.maximum.at(best, peaks.cell, getattr(peaks.at, name))
        level = best - _TIE * abs(best)
        places = np.flatnonzero(usable & (values >= level[points.cell]))
        peaks = peaks.pick(getattr(peaks.at, name) >= level[peaks.cell])

        tied = joined(peaks, points.pick(places))
        kinds = np.where(places < self.curves.sampled, Finding.FOUND, Finding.AT_END_OF_BRANCH)
        kinds[points.control[places] == low] = Finding.ON_LOWER_BOUND
        kinds[points.control[places] == high] = Finding.ON_UPPER_BOUND
        kinds = np.append(np.zeros(peaks.size, int), kinds)
        is_peak = np.arange(tied.size) < peaks.size
        return self._first(
            tied, is_peak, _present(tied), tied.stable == 1, -tied.control, kinds=kinds
        )

    def _first(
        self, points: Points, *merits: np.ndarray, kinds: np.ndarray | None = None
    ) -> Choice:
        """In each cell the point with the most of the first merit, and among equals of the next."""
        order = np.lexsort((*(-1.0 * merit for merit in reversed(merits)), points.cell))
        chosen = order[np.diff(points.cell[order], prepend=-1) > 0]
        finding = np.full(self.control_sweep.size, Finding.NONE, np.int8)
        finding[points.cell[chosen]] = Finding.FOUND if kinds is None else kinds[chosen]
        return Choice(points.pick(chosen), finding)


def _varying(points: Points, discount: np.ndarray, span: float) -> dict[str, Mask]:
    """Where the control changes what each optimum maximises. Elsewhere its slope is rounding."""

    def changes(value: np.ndarray, slope: np.ndarray) -> Mask:
        return (value != 0) & (span * abs(slope) > _TIE * abs(value))

    at = points.at
    rent = changes(at.clean_rent, at.rent_slope)
    # With a discount, rent is also earned on the way from one steady state to another.
    in_transit = changes(points.state, at.tangent).any(axis=0) & (discount[points.cell] > 0)
    harvest = changes(at.harvest, at.harvest_slope)
    return {"msy": harvest, "mey": rent, "golden_rule": rent | in_transit}


def _present(points: Points) -> np.ndarray:
    return np.sum(points.state != 0, axis=0)
