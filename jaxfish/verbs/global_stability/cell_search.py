"""The search for a counterexample in each cell of a grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfish.batch.grid import Grid
from jaxfish.model.expression import Expression
from jaxfish.results.schema import Arrays
from jaxfish.solvers.boxes import box_around
from jaxfish.solvers.conservation.projection import projected
from jaxfish.solvers.problem import Problem
from jaxfish.values import Interval
from jaxfish.verbs.global_stability.counterexample import Terms
from jaxfish.verbs.global_stability.dulac import dulac_terms
from jaxfish.verbs.global_stability.sign_check import Finding, SignCheck, Status
from jaxfish.verbs.global_stability.volterra import volterra_terms

# Down and up from the equilibrium. Functions mostly fail near an axis, so it reaches further down.
_BOX_FACTORS = (1e12, 1e3)
_PLANE_POINTS = 160  # on each side of the slice, which draws smooth contours
_PLANE_FACTOR = 30.0  # how far it reaches beyond the points that it marks


class CellSearch(NamedTuple):
    problem: Problem
    grid: Grid
    rest: np.ndarray
    weights: np.ndarray | None
    dulac: Expression | None
    sides: Mapping[str, Interval]
    samples: int
    seed: int

    def examine(self, cell: int) -> tuple[Finding, np.ndarray]:
        """The finding, and the ends of the box."""
        check = self._sign_check(cell)
        if self.dulac is not None:
            finding = check.of_dulac()
        elif np.isnan(self.rest[0, cell]):
            finding = Finding.none(self.problem.n, Status.NO_EQUILIBRIUM)
        else:
            finding = check.of_volterra(None if self.weights is None else self.weights[:, cell])
        return finding, np.hstack([check.box.low, check.box.high])

    def plane(self, finding: Finding) -> Arrays:
        """For a picture of one cell: a slice through the counterexample or the equilibrium."""
        check, n = self._sign_check(0), self.problem.n
        through = np.where(np.isnan(finding.point[:, None]), check.centre, finding.point[:, None])
        offset = np.nan_to_num(abs(check.box.shares(through) - check.box.shares(check.centre)))
        states = np.sort(np.resize(np.argsort(-offset[:, 0], kind="stable"), 2))
        marked = np.hstack([check.centre, through, finding.other_point[:, None]])
        axes = check.box.near(marked, _PLANE_FACTOR).at(np.linspace(0, 1, _PLANE_POINTS))[states]
        points = through.repeat(_PLANE_POINTS**2, axis=1)
        points[states[1]], points[states[0]] = (x.ravel() for x in np.meshgrid(*axes[::-1]))
        weights = finding.weights if self.dulac is None else np.ones(n)
        terms = check.probe(points).value
        share = (weights @ terms / (weights @ abs(terms))).reshape(_PLANE_POINTS, -1)
        return {"plane": share.round(3), "plane_axis": axes, "plane_state": states}

    def _sign_check(self, cell: int) -> SignCheck:
        problem, rest = self.problem, self.rest[:, [cell]]
        parameters = problem.parameters(self.grid, np.array([cell]))
        centre = np.where(np.isnan(rest), problem.initial, rest)
        box = box_around(problem.model, centre[:, 0], _BOX_FACTORS, self.sides)

        def probe(points: np.ndarray) -> Terms:
            if self.dulac is not None:
                return dulac_terms(problem, self.dulac, parameters, points)
            if problem.level_set:
                points = projected(problem, points, parameters.repeat(points.shape[1], axis=1))
            return volterra_terms(problem, rest, parameters, points)

        return SignCheck(probe, box, centre, self.samples, self.seed)
