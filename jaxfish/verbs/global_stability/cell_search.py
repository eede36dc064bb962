"""The search for a counterexample in each cell of a grid, a batch of cells at a time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.batch.grid import Grid, spans
from jaxfish.model.expression import Expression
from jaxfish.results.schema import Arrays
from jaxfish.solvers.boxes import Box, box_around
from jaxfish.solvers.conservation.projection import projected
from jaxfish.solvers.kernels import point_kernel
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
_POINTS_AT_ONCE = 2**18  # of the samples of a batch: enough cells to share the cost of each call


class CellSearch(NamedTuple):
    problem: Problem
    grid: Grid
    rest: np.ndarray
    weights: np.ndarray | None
    dulac: Expression | None
    sides: Mapping[str, Interval]
    samples: int
    seed: int

    def batches(self) -> list[slice]:
        return spans(self.grid.size, int(np.clip(_POINTS_AT_ONCE // self.samples, 1, 32)))

    def examine(self, batch: slice) -> list[tuple[Finding, np.ndarray]]:
        """For each cell, the finding and the ends of the box."""
        cells = np.arange(batch.start, batch.stop)
        findings = dict.fromkeys(cells, Finding.none(self.problem.n, Status.NO_EQUILIBRIUM))
        if self.dulac is not None:
            findings.update(zip(cells, self._sign_check(cells).of_dulac(), strict=True))
        elif (own := cells[~np.isnan(self.rest[0, cells])]).size:
            given = None if self.weights is None else self.weights[:, own]
            findings.update(zip(own, self._sign_check(own).of_volterra(given), strict=True))
        return [(findings[cell], np.hstack(self._box(cell)[:2])) for cell in cells]

    def plane(self, finding: Finding) -> Arrays:
        """For a picture of one cell: a slice through the counterexample or the equilibrium."""
        box, centre, n = self._box(0), self._centre(0)[:, None], self.problem.n
        through = np.where(np.isnan(finding.point[:, None]), centre, finding.point[:, None])
        offset = np.nan_to_num(abs(box.shares(through) - box.shares(centre)))
        states = np.sort(np.resize(np.argsort(-offset[:, 0], kind="stable"), 2))
        marked = np.hstack([centre, through, finding.other_point[:, None]])
        axes = box.near(marked, _PLANE_FACTOR).at(np.linspace(0, 1, _PLANE_POINTS))[states]
        points = through.repeat(_PLANE_POINTS**2, axis=1)
        points[states[1]], points[states[0]] = (x.ravel() for x in np.meshgrid(*axes[::-1]))
        weights = finding.weights if self.dulac is None else np.ones(n)
        terms = self._terms(np.zeros(1, int), points[:, None]).value[:, 0]
        share = (weights @ terms / (weights @ abs(terms))).reshape(_PLANE_POINTS, -1)
        return {"plane": share.round(3), "plane_axis": axes, "plane_state": states}

    def _centre(self, cell: int) -> np.ndarray:
        return np.where(
            np.isnan(self.rest[:, cell]), self.problem.initial[:, 0], self.rest[:, cell]
        )

    def _box(self, cell: int) -> Box:
        return box_around(self.problem.model, self._centre(cell), _BOX_FACTORS, self.sides)

    def _sign_check(self, cells: Indices) -> SignCheck:
        box = Box(*(np.stack(x, axis=1) for x in zip(*map(self._box, cells), strict=True)))
        centre = np.stack([self._centre(cell) for cell in cells], axis=1)[..., None]
        return SignCheck(self._terms, cells, box, centre, self.samples, self.seed)

    def _terms(self, cells: Indices, points: np.ndarray) -> Terms:
        problem = self.problem
        parameters = problem.parameters(self.grid, cells).repeat(points.shape[2], axis=1)
        state = points.reshape(problem.n, -1)
        if self.dulac is not None:
            parts = dulac_terms(problem, self.dulac, state, parameters)
        else:
            state = projected(problem, state, parameters)
            rest = self.rest[:, cells].repeat(points.shape[2], axis=1)
            kernel = point_kernel(volterra_terms, problem.system, 1, problem.device)
            parts = kernel(rest, state, parameters, shared=problem.setting())
        return Terms(*(x.reshape(points.shape) for x in (state, *parts)))
