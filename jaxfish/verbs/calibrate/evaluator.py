"""Outcomes and gradients for batches of choices. A lane is one choice in one draw.

The cost is a weighted mean of the sorted objectives of the draws. With a tail, that is the
conditional value at risk (Rockafellar and Uryasev 2000).
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any

import jax
import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.augmented_lagrangian import Evaluation
from jaxfish.verbs.calibrate.outcome import (
    ControlProblem,
    Outcome,
    ProblemData,
    controls_of,
    margin_at,
    outcome,
    with_slopes,
)


class Evaluator:
    """A choice is a point of the unit box, with a coordinate for each step of each control."""

    def __init__(
        self,
        problem: ControlProblem,
        data: ProblemData,
        device: Device,
        count_step: Callable[[], object],
    ) -> None:
        self.problem, self.data, self.device, self._count_step = problem, data, device, count_step
        # Gradients start without the stiff method, and get it once a choice is seen to need it.
        self._stiff = "npv" not in problem.goals.derived
        count, shares = len(data.draws), [x.share for x in problem.goals.requirements]
        self._excused = np.array([count - math.ceil(x * count - 1e-9) for x in shares], int)

    def outcomes(self, choices: np.ndarray) -> Outcome:
        found = self._run(outcome, self.problem, choices)
        slack, least = (
            self._with_shares(x[..., None]) for x in (found.slack, found.least_slack[..., None])
        )
        return found._replace(slack=slack[..., 0], least_slack=least[..., 0, 0])

    def whole_outcome(self, choice: np.ndarray) -> Outcome:
        """Of one choice, with its margin."""
        found = Outcome(*(x[0] for x in self.outcomes(choice[None])))
        if self.problem.steps or "margin" in self.problem.goals.derived:
            return found
        (margin,) = self._run(margin_at, self.problem, choice[None], found.values.T)
        return found._replace(margin=margin)

    def evaluate(self, choices: np.ndarray) -> Evaluation:
        structure = self.problem.structure._replace(stiff=self._stiff)
        objective, slack = self._run(
            with_slopes, self.problem._replace(structure=structure), choices
        )
        cost = self._cost(objective)
        if not self._stiff and (failed := choices[np.isnan(cost[:, 0])]).size:
            self._stiff = bool(np.isfinite(self.cost(self.outcomes(failed).objective)).any())
            if self._stiff:
                return self.evaluate(choices)
        slack = self._with_shares(slack).reshape(len(choices), -1, cost.shape[1])
        return Evaluation(cost[:, 0], slack[..., 0], cost[:, 1:], slack[..., 1:])

    def cost(self, objective: np.ndarray) -> np.ndarray:
        return self._cost(objective[..., None])[..., 0]

    def controls(self, choice: np.ndarray) -> np.ndarray:
        return controls_of(self.data.ranges, choice)

    def _cost(self, objective: np.ndarray) -> np.ndarray:
        """Here and below, the last axis has a value and then any derivatives of it."""
        costs = self.problem.goals.sign * objective
        order = np.argsort(-costs[..., :1], axis=-2, kind="stable")
        return np.matmul(self.data.weights, np.take_along_axis(costs, order, axis=-2))

    def _with_shares(self, slack: np.ndarray) -> np.ndarray:
        """Draws that a requirement lets fail get the slack of the worst that counts."""
        if not self._excused.any():
            return slack
        least = np.take_along_axis(slack, slack[..., :1].argmin(axis=3, keepdims=True), axis=3)
        order = np.argsort(least[..., :1], axis=1, kind="stable")
        counting = np.take_along_axis(order, self._excused[None, None, :, None, None], axis=1)
        floor = np.take_along_axis(least, counting, axis=1)
        return np.where(slack[..., :1] < floor[..., :1], floor, slack)

    def _run(self, function: Any, problem: ControlProblem, choices: np.ndarray, *more: Any) -> Any:
        self._count_step()
        shape = len(choices), len(self.data.draws)
        lanes = choices.T.repeat(shape[1], axis=1), np.tile(self.data.draws.T, shape[0]), *more
        found = _kernel(function, problem, self.device)(lanes, shared=[self.data])
        return jax.tree.map(lambda x: np.moveaxis(x, -1, 0).reshape(*shape, *x.shape[:-1]), found)


@lru_cache(maxsize=64)
def _kernel(function: Any, problem: ControlProblem, device: Device) -> Kernel:
    return Kernel(wraps(function)(lambda lane, data: function(problem, data, *lane)), device)
