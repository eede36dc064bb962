"""Steady states at chosen values of the control, and bisection along their branches."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxfish.arrays import Indices, Mask, Parameters
from jaxfish.batch.lists import picked, replaced
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.numerics.newton import Outcome
from jaxfish.numerics.stability import Trait
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.codes import stability_of
from jaxfish.solvers.equilibria.newton import Round, iterate_newton
from jaxfish.solvers.equilibria.ramps import starts_on_ramps
from jaxfish.solvers.equilibria.sweep import Sweep
from jaxfish.verbs.economics.marginals import Marginals, marginals_kernel, slopes_kernel

# Longer than for a polish, since bisection ends at folds, where Newton's method is slow.
_ROUNDS = (Round(5), Round(12))
_HALVINGS = 40  # to a trillionth of the gap between two samples
_NEAR = 0.05  # of a state's size: what two points of one branch may differ by, beyond their slopes


class Points(NamedTuple):
    """A list, along the last axis of every array."""

    cell: np.ndarray
    slot: np.ndarray
    control: np.ndarray
    state: np.ndarray
    stable: np.ndarray  # as in a scan; of a point found by bisection, only after `judged`
    at: Marginals

    @property
    def size(self) -> int:
        return len(self.cell)

    @property
    def counts(self) -> np.ndarray:
        """Whether the fishery can rest there: no absent state would come in."""
        return np.isfinite(self.at.rent) & (self.at.harvest >= 0) & ~self.at.invadable

    def pick(self, which: Indices | Mask) -> "Points":
        return picked(self, which)


class ControlSweep:
    """A sweep of the control, with a discount rate for each cell."""

    def __init__(self, sweep: Sweep, discount: np.ndarray) -> None:
        self.problem, self.size, self._discount = sweep.problem, sweep.size, discount
        self._parameters, dynamics = sweep.parameters, sweep.problem.model._dynamics
        system, device = sweep.problem.system, sweep.problem.device
        self._marginals = marginals_kernel(dynamics, system, sweep.index, device)
        self._slopes = slopes_kernel(dynamics, sweep.index, device)

    def points(
        self,
        cell: np.ndarray,
        slot: np.ndarray,
        control: np.ndarray,
        state: np.ndarray,
        stable: Any,
    ) -> Points:
        marginals = self._call(self._marginals, cell, control, state)
        return Points(cell, slot, control, state, stable, marginals)

    def continuous(self, one: Points, other: Points) -> np.ndarray:
        """Whether two points are on one branch, by their faces, their sides of folds and slopes."""
        size = np.maximum(self.problem.size(one.state), abs(other.state)) + 1e-300
        reach = (abs(one.at.tangent) + abs(other.at.tangent)) * abs(one.control - other.control)
        near = np.max(abs(one.state - other.state) / size, 0) <= _NEAR + 4 * np.max(reach / size, 0)
        same_face = np.all(
            ~self.problem.zero_bounded | ((one.state == 0) == (other.state == 0)), axis=0
        )
        return near & same_face & (one.at.orientation == other.at.orientation)

    def furthest(
        self, start: Points, limit: np.ndarray, holds: Callable[[Points], Any] = lambda _: True
    ) -> Points:
        """The last point of each branch, on the way to `limit`, that counts and `holds`."""
        if not start.size:
            return start
        for _ in range(_HALVINGS):
            middle = self._moved(start, (start.control + limit) / 2)
            onward = middle.counts & self.continuous(start, middle) & holds(middle)
            start, limit = replaced(start, onward, middle), np.where(onward, limit, middle.control)
        return start

    def judged(self, points: Points) -> Points:
        if not points.size:
            return points
        parameters = self._parameters(points.cell, points.control)
        traits, places = np.unique(
            classify(self.problem, points.state, parameters)[1], return_inverse=True
        )
        verdicts = np.array([stability_of(Trait(int(x)), on_line=False) for x in traits])
        return points._replace(stable=verdicts[places])

    def shadow_prices(self, points: Points) -> np.ndarray:
        """The costates of golden-rule points, as (points, states).

        They solve the adjoint equations and dH/du = 0 together, since the first alone are
        singular when the rent does not depend on the stock.
        """
        slopes = self._call(self._slopes, points.cell, points.control, points.state)
        n, slopes = self.problem.n, np.nan_to_num(slopes.T, posinf=0, neginf=0)
        units = np.where(points.state != 0, abs(points.state), self.problem.scale).T[:, None]
        own = slopes[:, :, :n] / units
        discount = self._discount[points.cell, None, None] * np.eye(n + 1, n) / units
        weights = 1 / np.max(abs(own) + discount + 1e-300, axis=2, keepdims=True)
        prices = np.linalg.pinv((own - discount) * weights) @ (-slopes[:, :, -1:] * weights)
        return prices[..., 0] / units[:, 0]

    def _moved(self, points: Points, control: np.ndarray) -> Points:
        problem, parameters = self.problem, self._parameters(points.cell, control)
        absent = problem.zero_bounded & (points.state == 0)
        start = np.where(absent, ALMOST_ZERO, points.state)
        if problem.may_be_steep:
            change = np.where(absent, 0, points.at.tangent) * (control - points.control)
            state = self._on_moving_ramps(start, np.nan_to_num(change), parameters)
        else:
            state = self._settled(start, parameters)
        return self.points(points.cell, points.slot, control, state * ~absent, points.stable)

    def _on_moving_ramps(
        self, start: np.ndarray, change: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """The control may have moved a ramp from under the start, by about the change."""
        problem = self.problem
        guess, beyond = (start + k * change for k in (1, 2))
        inside = np.all((beyond >= problem.lower) & (beyond <= problem.upper), axis=0)
        state = self._settled(np.where(inside, guess, start), parameters)
        gap = np.max(abs(state - guess) / problem.size(start), axis=0)
        lost = np.flatnonzero(inside & ~(gap < _NEAR))
        if lost.size:
            segments = start[:, lost], beyond[:, lost], parameters[:, lost]
            starts, origin = starts_on_ramps(problem, *segments)
            if origin.size:
                roots = self._settled(starts, parameters[:, lost[origin]])
                found = ~np.isnan(roots[0])
                state[:, lost[origin[found]]] = roots[:, found]
        return state

    def _settled(self, start: np.ndarray, parameters: Parameters) -> np.ndarray:
        end = iterate_newton(self.problem, start, parameters, _ROUNDS)
        found = (end.outcome == Outcome.CONVERGED) | (end.outcome == Outcome.ILL_CONDITIONED)
        return np.where(found, end.state, np.nan)

    def _call(self, kernel: Any, cell: np.ndarray, control: np.ndarray, state: np.ndarray) -> Any:
        arrays = (state, self._parameters(cell, control), self._discount[cell])
        return kernel(self.problem.lanes, *arrays, shared=self.problem.setting()[:2])
