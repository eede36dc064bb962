"""Outcomes and gradients for batches of choices, compiled."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from jaxfish.arrays import Device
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

# Of choices times draws, when only values are wanted. Each is itself a batch of starts.
_LANES = 32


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
        lanes = -(-_LANES // len(self.data.draws))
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
        return -np.sort(-self.problem.goals.sign * objective, axis=-1) @ self.data.weights

    def controls(self, choice: np.ndarray) -> np.ndarray:
        return controls_of(self.data.ranges, choice)

    def _run(self, function: Any, problem: ControlProblem, choices: np.ndarray, lanes: int) -> Any:
        self._count_step()
        return _kernel(function, problem, self.device).on_rows(lanes, choices, self.data)


@lru_cache(maxsize=64)
def _kernel(function: Any, problem: ControlProblem, device: Device) -> Kernel:
    def on_lanes(choices: jax.Array, *data: Any) -> Any:
        return jax.vmap(partial(function, problem, ProblemData(*data)), -1, -1)(choices)

    return Kernel(on_lanes, device)
