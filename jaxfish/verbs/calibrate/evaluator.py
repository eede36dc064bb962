"""Outcomes and gradients for batches of choices, compiled."""

from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.augmented_lagrangian import Reading
from jaxfish.verbs.calibrate.outcome import (
    Facts,
    Outcome,
    Question,
    controls_of,
    outcome,
    reading,
)

_LANES = 32  # of choices times draws, when only values are wanted


class Appraiser:
    """A choice is a point of the unit box, with a coordinate for each step of each control."""

    def __init__(self, question: Question, facts: Facts, device: Any) -> None:
        self.question = question
        self.facts = Facts._make([*map(np.asarray, facts[:-2]), facts.risk, facts.landmarks])
        self.device = device
        # Gradients start without the stiff method, and get it once a choice is seen to need it.
        self._stiff = "npv" not in question.goals.derived

    def outcomes(self, choices: np.ndarray) -> Outcome:
        lanes = -(-_LANES // len(self.facts.draws))
        return Outcome(*self._run(outcome, self.question, choices, lanes))

    def read(self, choices: np.ndarray) -> Reading:
        question = self.question._replace(form=self.question.form._replace(stiff=self._stiff))
        found = Reading(*self._run(reading, question, choices, len(choices)))
        if not self._stiff and (failed := choices[np.isnan(found.cost)]).size:
            self._stiff = bool(np.isfinite(self.cost(self.outcomes(failed).objective)).any())
            return self.read(choices) if self._stiff else found
        return found

    def cost(self, objective: np.ndarray) -> np.ndarray:
        return -np.sort(-self.question.goals.sign * objective, axis=-1) @ self.facts.weights

    def controls(self, choice: np.ndarray) -> np.ndarray:
        return controls_of(self.facts.ranges, choice)

    def _run(self, function: Any, question: Question, choices: np.ndarray, lanes: int) -> Any:
        return _kernel(function, question, self.device).on_rows(lanes, choices, self.facts)


@lru_cache(maxsize=64)
def _kernel(function: Any, question: Question, device: Any) -> Kernel:
    def on_lanes(choices: jax.Array, *facts: jax.Array) -> Any:
        return jax.vmap(partial(function, question, Facts(*facts)), -1, -1)(choices)

    return Kernel(on_lanes, device)
