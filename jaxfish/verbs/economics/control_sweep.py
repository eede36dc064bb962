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
from jaxfish.verbs.economics.bisection import (
    NEAR,
    NEWTON_STEPS,
    Steady,
    bisection_kernel,
    continuous,
    counts,
    quantities,
)
from jaxfish.verbs.economics.marginals import Marginals, slopes_kernel

_ROUNDS = (Round(5), Round(NEWTON_STEPS - 5))
_HALVINGS = 40  # to a trillionth of the gap between two samples
# Of that gap. At the end of a branch an eigenvalue is zero, and this far inside it has a sign.
_INSIDE = 1e-9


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
    def steady(self) -> Steady:
        return Steady(self.control, self.state, self.at)

    def pick(self, which: Indices | Mask) -> "Points":
        return picked(self, which)


class ControlSweep:
    """A sweep of the control, with a discount rate for each cell."""

    def __init__(self, sweep: Sweep, discount: np.ndarray) -> None:
        self.problem, self.size, self.discount = sweep.problem, sweep.size, discount
        self._parameters, kind = sweep.parameters, sweep.problem.kind
        system, device = sweep.problem.system, sweep.problem.device
        self._bisection = bisection_kernel(kind, system, sweep.index, device)
        self._slopes = slopes_kernel(kind, sweep.index, device)

    def points(
        self,
        cell: np.ndarray,
        slot: np.ndarray,
        control: np.ndarray,
        state: np.ndarray,
        stable: Any,
    ) -> Points:
        at = self._bisected(cell, control, state, control, np.zeros((4, len(cell))), 0).at
        return Points(cell, slot, control, state, stable, at)

    def harvest(self, cell: Indices, control: np.ndarray, state: np.ndarray) -> np.ndarray:
        outputs = self.problem.outputs(state, self._parameters(cell, control))
        return outputs[self.problem.model.outputs.index("harvest")]

    def continuous(self, one: Points, other: Points) -> Mask:
        return continuous(self.problem.system, self.problem.scale, one.steady, other.steady)

    def furthest(self, start: Points, limit: np.ndarray, signs: np.ndarray | None = None) -> Points:
        """The last point of each branch, on the way to `limit`, that counts and keeps its `signs`.

        Those are as for `bisection_kernel`.
        """
        if not start.size:
            return start
        signs = np.zeros((4, start.size)) if signs is None else signs
        if self.problem.may_be_steep:

            def holds(points: Points) -> Mask:
                return np.all((signs == 0) | (signs * quantities(points.at) > 0), axis=0)

            return self._bisected_by_steps(start, limit, holds)
        end = self._bisected(start.cell, start.control, start.state, limit, signs, _HALVINGS)
        return start._replace(control=end.control, state=end.state, at=end.at)

    def turning_points(self, start: Points, limit: np.ndarray) -> np.ndarray:
        """The control at which each branch gains or loses its stability, on the way to `limit`."""
        if not start.size:
            return limit

        def is_unchanged(points: Points) -> Mask:
            return (self.judged(points).stable == 1) == (points.stable == 1)

        # Most such segments only end at a bifurcation, and need no bisection.
        last = self._moved(start, limit + _INSIDE * (start.control - limit))
        inside = ~(counts(last.at) & self.continuous(start, last) & is_unchanged(last))
        turns = limit.copy()
        if inside.any():
            found = self._bisected_by_steps(start.pick(inside), limit[inside], is_unchanged)
            turns[inside] = found.control
        return turns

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
        arrays = (
            points.state,
            self.discount[points.cell],
            self._parameters(points.cell, points.control),
        )
        slopes, shift = self._slopes(*arrays, shared=self.problem.setting()[:2])
        n, slopes = self.problem.n, np.nan_to_num(slopes.T, posinf=0, neginf=0)
        units = np.where(points.state != 0, abs(points.state), self.problem.scale).T[:, None]
        own = slopes[:, :, :n] / units
        discount = shift[:, None, None] * np.eye(n + 1, n) / units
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
        lost = np.flatnonzero(inside & ~(gap < NEAR))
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

    def _bisected(
        self,
        cell: Indices,
        control: np.ndarray,
        state: np.ndarray,
        limit: np.ndarray,
        signs: np.ndarray,
        halvings: int,
    ) -> Steady:
        arrays = (self._parameters(cell, control), self.discount[cell], control, limit, signs)
        shared = (*self.problem.setting(), np.int32(halvings))
        return self._bisection(state, *arrays, shared=shared)

    def _bisected_by_steps(
        self, start: Points, limit: np.ndarray, holds: Callable[[Points], Mask]
    ) -> Points:
        """For what the compiled loop cannot do: following a steep ramp, or judging stability."""
        for _ in range(_HALVINGS):
            middle = self._moved(start, (start.control + limit) / 2)
            onward = counts(middle.at) & self.continuous(start, middle) & holds(middle)
            start, limit = replaced(start, onward, middle), np.where(onward, limit, middle.control)
        return start
