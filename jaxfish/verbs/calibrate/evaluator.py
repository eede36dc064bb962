"""Outcomes and gradients for batches of choices, compiled."""

from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.augmented_lagrangian import Evaluation
from jaxfish.verbs.calibrate.outcome import (
    ControlProblem,
    Outcome,
    ProblemData,
    controls_of,
    evaluation,
    outcome,
)

_LANES = 32  # of choices times draws, when only values are wanted


class Evaluator:
    """A choice is a point of the unit box, with a coordinate for each step of each control."""

    def __init__(self, problem: ControlProblem, problem_data: ProblemData, device: Any) -> None:
        self.problem = problem
        self.problem_data = ProblemData._make(
            [*map(np.asarray, problem_data[:-2]), problem_data.risk, problem_data.bifurcations]
        )
        self.device = device
        # Gradients start without the stiff method, and get it once a choice is seen to need it.
        self._stiff = "npv" not in problem.goals.derived

    def outcomes(self, choices: np.ndarray) -> Outcome:
        lanes = -(-_LANES // len(self.problem_data.draws))
        return Outcome(*self._run(outcome, self.problem, choices, lanes))

    def evaluate(self, choices: np.ndarray) -> Evaluation:
        problem = self.problem._replace(
            structure=self.problem.structure._replace(stiff=self._stiff)
        )
        found = Evaluation(*self._run(evaluation, problem, choices, len(choices)))
        if not self._stiff and (failed := choices[np.isnan(found.cost)]).size:
            self._stiff = bool(np.isfinite(self.cost(self.outcomes(failed).objective)).any())
            return self.evaluate(choices) if self._stiff else found
        return found

    def cost(self, objective: np.ndarray) -> np.ndarray:
        return -np.sort(-self.problem.goals.sign * objective, axis=-1) @ self.problem_data.weights

    def controls(self, choice: np.ndarray) -> np.ndarray:
        return controls_of(self.problem_data.ranges, choice)

    def _run(self, function: Any, problem: ControlProblem, choices: np.ndarray, lanes: int) -> Any:
        return _kernel(function, problem, self.device).on_rows(lanes, choices, self.problem_data)


@lru_cache(maxsize=64)
def _kernel(function: Any, problem: ControlProblem, device: Any) -> Kernel:
    def on_lanes(choices: jax.Array, *problem_data: jax.Array) -> Any:
        return jax.vmap(partial(function, problem, ProblemData(*problem_data)), -1, -1)(choices)

    return Kernel(on_lanes, device)
