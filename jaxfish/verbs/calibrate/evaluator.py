"""Outcomes and gradients for batches of choices, compiled."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any

import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.augmented_lagrangian import Evaluation
from jaxfish.verbs.calibrate.outcome import (
    ControlProblem,
    Outcome,
    ProblemData,
    controls_of,
    evaluation,
    margins,
    outcome,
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

    def outcomes(self, choices: np.ndarray) -> Outcome:
        return Outcome(*self._run(outcome, self.problem, choices))

    def whole_outcome(self, choice: np.ndarray) -> Outcome:
        """Of one choice, with its margin."""
        found = Outcome(*(x[0] for x in self.outcomes(choice[None])))
        if self.problem.steps or "margin" in self.problem.goals.derived:
            return found
        kernel = _kernel(margins, self.problem, self.device)
        least = kernel(choice[:, None], shared=(self.data, found.values))
        return found._replace(margin=least[:, 0])

    def evaluate(self, choices: np.ndarray) -> Evaluation:
        problem = self.problem._replace(
            structure=self.problem.structure._replace(stiff=self._stiff)
        )
        found = Evaluation(*self._run(evaluation, problem, choices))
        if not self._stiff and (failed := choices[np.isnan(found.cost)]).size:
            self._stiff = bool(np.isfinite(self.cost(self.outcomes(failed).objective)).any())
            return self.evaluate(choices) if self._stiff else found
        return found

    def cost(self, objective: np.ndarray) -> np.ndarray:
        return -np.sort(-self.problem.goals.sign * objective, axis=-1) @ self.data.weights

    def controls(self, choice: np.ndarray) -> np.ndarray:
        return controls_of(self.data.ranges, choice)

    def _run(self, function: Any, problem: ControlProblem, choices: np.ndarray) -> Any:
        self._count_step()
        return _kernel(function, problem, self.device).on_rows(choices, self.data)


@lru_cache(maxsize=64)
def _kernel(function: Any, problem: ControlProblem, device: Device) -> Kernel:
    return Kernel(
        wraps(function)(lambda choice, data, *more: function(problem, data, choice, *more)), device
    )
