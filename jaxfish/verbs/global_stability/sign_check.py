"""The sign of one function's rate in one cell: sample it, search locally, and give a verdict."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.batch.lists import joined
from jaxfish.solvers.boxes import Box
from jaxfish.verbs.global_stability.counterexample import (
    TOLERANCE,
    Probe,
    Terms,
    clearest,
    local_search,
    sample_box,
)
from jaxfish.verbs.global_stability.volterra import best_weights, first_weights, least_bad_weights

_REFITS = 6  # of the weights, each after a search has found points at which they fail


class Verdict(IntEnum):
    """The codes of this and of Status are stored in results, so only append."""

    UNDECIDED = 0
    NO_COUNTEREXAMPLE_FOUND_IN_THIS_BOX = 1
    COUNTEREXAMPLE = 2


class Status(IntEnum):
    OK = 0
    NO_EQUILIBRIUM = 1
    NOT_FINITE = 2  # somewhere in the box
    ZERO_EVERYWHERE = 3


class Finding(NamedTuple):
    verdict: np.ndarray
    status: np.ndarray
    weights: np.ndarray
    point: np.ndarray  # where the rate, or the divergence, is positive
    value: np.ndarray
    other_point: np.ndarray  # where the divergence is negative
    other_value: np.ndarray
    any_weights: np.ndarray  # the point refutes all weights

    @classmethod
    def none(cls, states: int, status: Status) -> "Finding":
        code, nowhere, unknown = np.int8, np.full(states, np.nan), np.array(np.nan)
        verdict, codes = np.array(Verdict.UNDECIDED, code), np.array(status, code)
        return cls(verdict, codes, nowhere, nowhere, unknown, nowhere, unknown, np.array(0, code))


class SignCheck(NamedTuple):
    probe: Probe
    box: Box
    centre: np.ndarray
    samples: int
    seed: int

    def of_volterra(self, given: np.ndarray | None) -> Finding:
        seen = self.probe(sample_box(self.box, self.centre, self.samples, self.seed))
        weights = first_weights(seen) if given is None else given
        for _ in range(_REFITS if given is None else 1):
            weights = best_weights(seen, weights) if given is None else given
            if seen.excess(weights).max() > TOLERANCE:
                break
            seen = joined(seen, local_search(self.probe, self.box, seen, weights, self.seed))
            if seen.excess(weights).max() <= TOLERANCE:
                break
        hopeless = np.all(seen.value > seen.error, axis=0)
        if hopeless.any():
            weights = least_bad_weights(seen, weights) if given is None else given
            seen = Terms(*(x[:, hopeless] for x in seen))
        point, value = self._witness(seen, weights)
        falls = seen.negated().excess(weights).max() > TOLERANCE
        finding = self._judged(seen, value > 0, falls)
        return finding._replace(
            weights=weights, point=point, value=value, any_weights=hopeless.any().astype(np.int8)
        )

    def of_dulac(self) -> Finding:
        seen = self.probe(sample_box(self.box, self.centre, self.samples, self.seed))
        point, value = self._positive(self.probe, seen)
        other, size = self._positive(lambda points: self.probe(points).negated(), seen.negated())
        finding = self._judged(seen, (value > 0) & (size > 0), (value > 0) | (size > 0))
        if finding.verdict != Verdict.COUNTEREXAMPLE:
            return finding
        return finding._replace(point=point, value=value, other_point=other, other_value=-size)

    def _positive(self, probe: Probe, seen: Terms) -> tuple[np.ndarray, np.ndarray]:
        ones = np.ones(len(seen.value))
        return self._witness(
            joined(seen, local_search(probe, self.box, seen, ones, self.seed)), ones
        )

    def _witness(self, seen: Terms, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = clearest(seen, weights, self.box, self.centre)
        if place is None:
            return np.nan * self.centre[:, 0], np.array(np.nan)
        return seen.point[:, place], weights @ seen.value[:, place]

    def _judged(self, seen: Terms, refuted: np.ndarray, has_a_sign: np.ndarray) -> Finding:
        status = Status.OK
        if not refuted and not np.isfinite(seen.value).all():
            status = Status.NOT_FINITE
        elif not refuted and not has_a_sign:
            status = Status.ZERO_EVERYWHERE
        finding = Finding.none(len(self.centre), status)
        if status == Status.OK:
            finding.verdict[...] = (
                Verdict.COUNTEREXAMPLE if refuted else Verdict.NO_COUNTEREXAMPLE_FOUND_IN_THIS_BOX
            )
        return finding
