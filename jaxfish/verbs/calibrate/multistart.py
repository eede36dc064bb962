"""The search for the best controls.

The box is screened, `numerics/augmented_lagrangian.py` descends from the promising points (Nocedal
and Wright 1999), and the best end is checked against its neighbours at three distances.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.numerics.augmented_lagrangian import (
    CLEARANCE,
    Evaluation,
    Precision,
    descend,
    minimise,
)
from jaxfish.solvers.sampling import even_points
from jaxfish.verbs.calibrate.evaluator import Evaluator
from jaxfish.verbs.calibrate.outcome import RTOL

# A breach of a requirement, as a share of its typical slack: ten times its clearance.
_TOLERATED = 1e-6
_LOOKS = (1e-2, 1e-4, 1e-6)  # how far to look from the best point, as shares of the ranges
# From a better neighbour. A search that keeps finding one has not converged.
_RESTARTS = 4
# A relative gain. A smaller one does not show in seven printed digits.
_WORTH_RESTARTING = 1e-7
# Of the cost. Over the shortest look, a smooth objective changes by far less.
_JUMP = 0.02


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    INFEASIBLE = 2
    TARGET_MISSED = 3
    UNBOUNDED = 4
    FAILED = 5  # no control gives a steady state, or a trajectory


class Scores(NamedTuple):
    """For a batch of choices. The cost is NaN where the evaluation failed."""

    choice: np.ndarray
    cost: np.ndarray
    slack: np.ndarray

    @property
    def breach(self) -> np.ndarray:
        worst = -self.slack.min(axis=1, initial=0)
        return np.where(np.isnan(self.cost), np.inf, np.where(worst > _TOLERATED, worst, 0))

    def ranking(self) -> np.ndarray:
        return np.lexsort((self.cost, self.breach))

    def pick(self, which: np.ndarray) -> "Scores":
        return Scores(*(column[which] for column in self))


@dataclass
class Optimum:
    status: Status
    choice: np.ndarray
    on_edge: bool = False  # a little further, the steady state jumps or is gone
    idle: tuple[int, ...] = ()  # coordinates that could move one way and change nothing


class Search:
    """Costs and slacks are divided by their typical sizes."""

    def __init__(self, evaluator: Evaluator, starts: int) -> None:
        self.evaluator, problem, data = evaluator, evaluator.problem, evaluator.data
        self._steps, self.cost_unit, self._slack_unit = max(problem.steps, 1), 1.0, np.ones(1)
        moving = "npv" in problem.goals.derived
        self._precision = Precision(RTOL, 1e-10) if moving else Precision(1e-13, 1e-17)
        # Discounting makes the late steps of a schedule matter less.
        ages = data.discount * data.until * np.arange(self._steps) / self._steps
        self._weights = np.tile(np.exp(-np.minimum(ages, 5)), len(problem.controls))

        constants = _constants(len(problem.controls), problem.steps or len(data.draws) > 1)
        raw = self._score(constants.repeat(self._steps, axis=1))
        self._set_units(raw)
        self.screened = Scores(raw.choice, raw.cost / self.cost_unit, raw.slack / self._slack_unit)
        self._starts = _promising(constants, self.screened, starts)

    def run(self) -> Optimum:
        if not self._starts.size:
            return Optimum(Status.FAILED, np.full(self._weights.shape, np.nan))
        starts = self.screened.pick(self._starts)
        if starts.breach.min() > 0:
            inside = starts.choice.clip(1e-4, 1 - 1e-4)
            starts = self._score(
                descend(self._breach, inside, self._weights, self._precision).point
            )
            if starts.breach.min() > 0:
                return Optimum(Status.INFEASIBLE, starts.choice[starts.ranking()[0]])

        best = starts.pick(starts.ranking()[:1])
        for _ in range(_RESTARTS):
            ends, settled = minimise(self._evaluate, starts.choice, self._weights, self._precision)
            found = self._score(
                np.vstack([np.where(_on_bound(ends), ends.round(), ends), best.choice])
            )
            winner = found.ranking()[0]
            best, around = found.pick(np.array([winner])), self._around(found.choice[winner])
            allowed = np.all(around.slack >= np.minimum(best.slack, CLEARANCE), axis=1)
            gain = np.where(allowed, np.nan_to_num(best.cost - around.cost), 0)
            worthwhile = gain.max() > _WORTH_RESTARTING * abs(best.cost[0]) + 1e-20
            if not worthwhile and (settled[winner] if winner < len(ends) else settled.any()):
                return self._judged(Status.CONVERGED, best, around)
            best = around.pick(np.array([gain.argmax()])) if worthwhile else best
            starts = best.pick(np.zeros(len(ends), int))
        return self._judged(Status.NOT_CONVERGED, best, self._around(best.choice[0]))

    def holds(self, slack: np.ndarray) -> np.ndarray:
        """For an array whose last axis has the requirements, as the search judges them."""
        return slack >= -_TOLERATED * self._slack_unit[:: self._steps][: slack.shape[-1]]

    def _judged(self, status: Status, best: Scores, around: Scores) -> Optimum:
        (choice,), (cost,) = best.choice, best.cost
        rise = (around.cost - cost).reshape(len(_LOOKS), 2, -1)
        away = abs(around.choice - choice).max(axis=1).reshape(rise.shape) > 0
        cliffs = away[-1] & ~(rise[-1] < _JUMP * max(abs(cost), 1))
        if cost < -100 and np.any(cliffs.all(axis=0)):
            status = Status.UNBOUNDED
        elif cliffs.any() and len(choice) > 1:  # descent cannot follow a cliff
            status = Status.NOT_CONVERGED
        level = away[:2].all(axis=0) & np.all(abs(rise[:2]) <= 1e-12 * abs(cost), axis=0)
        return Optimum(status, choice, bool(cliffs.any()), tuple(np.flatnonzero(level.any(axis=0))))

    def _around(self, choice: np.ndarray) -> Scores:
        moves = np.multiply.outer(np.outer(_LOOKS, [-1, 1]), np.eye(len(choice)))
        return self._score((choice + moves.reshape(-1, len(choice))).clip(0, 1))

    def _score(self, choices: np.ndarray) -> Scores:
        outcome = self.evaluator.outcomes(choices)
        cost = self.evaluator.cost(outcome.objective)
        slack = outcome.slack.reshape(len(choices), -1)
        usable = np.isfinite(cost) & ~np.isnan(slack).any(axis=1)
        return Scores(
            choices, np.where(usable, cost / self.cost_unit, np.nan), slack / self._slack_unit
        )

    def _evaluate(self, choices: np.ndarray) -> Evaluation:
        units = (self.cost_unit, self._slack_unit, self.cost_unit, self._slack_unit[:, None])
        return Evaluation(
            *(x / unit for x, unit in zip(self.evaluator.evaluate(choices), units, strict=True))
        )

    def _breach(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evaluation = self._evaluate(choices)
        short = np.minimum(evaluation.slack - CLEARANCE, 0)
        slope = np.einsum("sc,scd->sd", short, evaluation.slack_slope)
        return (short**2).sum(axis=1) / 2 + 0 * evaluation.cost, slope

    def _set_units(self, raw: Scores) -> None:
        usable, draws = raw.pick(~np.isnan(raw.cost)), len(self.evaluator.data.draws)
        count = len(self.evaluator.problem.goals.requirements)
        slack = usable.slack.reshape(len(usable.cost), draws, count, self._steps)
        units = np.array([_typical(slack[:, :, k]) for k in range(count)])
        self._slack_unit = np.tile(units.repeat(self._steps), draws)
        self.cost_unit = _typical(usable.cost)


def _typical(values: np.ndarray) -> float:
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, 0.75)) if sizes.size else 1.0


def _on_bound(choices: np.ndarray) -> np.ndarray:
    return np.minimum(choices, 1 - choices) < 1e-9


def _constants(controls: int, dear: int) -> np.ndarray:
    """The points that are screened: fewer if each is `dear`."""
    count = (64 if dear else 256) * min(controls, 4)
    if controls > 1:
        return np.vstack([np.zeros(controls), np.ones(controls), even_points(count - 2, controls)])
    # Some crowd toward the lower end, since ranges are often given far too generously.
    near_zero = np.geomspace(1e-4, 2 / count, count // 8)
    return np.sort(np.append(np.linspace(0, 1, count - len(near_zero)), near_zero))[:, None]


def _promising(points: np.ndarray, scores: Scores, count: int) -> np.ndarray:
    """The points that beat all their neighbours, then the best of the others."""
    order = scores.ranking()
    rank = np.argsort(order)
    offsets = points - points[:, None]
    distance, beaten = np.linalg.norm(offsets, axis=2), np.zeros(len(points), dtype=bool)
    for side in np.vstack([offsets.T < 0, offsets.T > 0]):  # the nearest few in each direction
        nearest = np.argsort(np.where(side.T, distance, np.inf), axis=1)[:, : points.shape[1]]
        beaten |= side.any(axis=0) & (rank[nearest].min(axis=1) < rank)
    order = order[np.isfinite(scores.breach[order])]
    order = order[np.argsort(beaten[order], kind="stable")]
    return np.resize(order, count) if order.size else order
