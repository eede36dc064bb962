"""The sign of one function's rate in some cells: sample it, search locally, and give a verdict."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import joined, picked
from jaxfish.solvers.boxes import Box
from jaxfish.verbs.global_stability.counterexample import (
    TOLERANCE,
    Terms,
    clearest,
    local_search,
    sample_box,
)
from jaxfish.verbs.global_stability.volterra import best_weights, first_weights, least_bad_weights

_REFITS = 6  # of the weights, each after a search has found points at which they fail
_SAMPLED_AT_ONCE = 2**14  # points, which fill one call of the kernel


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
    """`box` and `centre` have the shape (states, cells, 1)."""

    terms_at: Callable[[Indices, np.ndarray], Terms]
    cells: Indices
    box: Box
    centre: np.ndarray
    samples: int
    seed: int

    def of_volterra(self, given: np.ndarray | None) -> list[Finding]:
        seen, waiting = self._sampled(), np.arange(len(self.cells))
        weights = np.array([first_weights(x) for x in seen]).T if given is None else given

        def refuted(places: Indices) -> np.ndarray:
            return np.array([seen[k].excess(weights[:, k]).max() > TOLERANCE for k in places], bool)

        for _ in range(_REFITS if given is None else 1):
            if given is None:
                weights[:, waiting] = best_weights([seen[k] for k in waiting], weights[:, waiting])
            waiting = waiting[~refuted(waiting)]
            self._search(seen, weights, waiting, lambda terms: terms)
            if not (waiting := waiting[refuted(waiting)]).size:
                break
        return [self._finding(k, x, weights[:, k], given is None) for k, x in enumerate(seen)]

    def of_dulac(self) -> list[Finding]:
        seen, ones, findings = self._sampled(), np.ones(self.centre.shape[:2]), []
        rising, falling = list(seen), [terms.negated() for terms in seen]
        self._search(rising, ones, np.arange(len(seen)), lambda terms: terms)
        self._search(falling, ones, np.arange(len(seen)), Terms.negated)
        for k, terms in enumerate(seen):
            point, value = self._witness(k, rising[k], ones[:, k])
            other, size = self._witness(k, falling[k], ones[:, k])
            found = self._judged(terms, (value > 0) & (size > 0), (value > 0) | (size > 0))
            if found.verdict == Verdict.COUNTEREXAMPLE:
                found = found._replace(
                    point=point, value=value, other_point=other, other_value=-size
                )
            findings.append(found)
        return findings

    def _sampled(self) -> list[Terms]:
        """A few cells at a time, whose arrays then stay in the cache."""
        seen = []
        for part in spans(len(self.cells), max(1, _SAMPLED_AT_ONCE // self.samples)):
            points = sample_box(self._boxes(part), self.centre[:, part], self.samples, self.seed)
            seen += self.terms_at(self.cells[part], points).by_cell()
        return seen

    def _search(
        self,
        seen: list[Terms],
        weights: np.ndarray,
        places: Indices,
        sign: Callable[[Terms], Terms],
    ) -> None:
        """Add to what has been `seen` in some of the cells."""

        def probe(points: np.ndarray) -> Terms:
            return sign(self.terms_at(self.cells[places], points))

        if places.size:
            own = [seen[k] for k in places]
            trails = local_search(probe, self._boxes(places), own, weights[:, places], self.seed)
            for k, trail in zip(places, trails, strict=True):
                seen[k] = joined(seen[k], trail)

    def _boxes(self, places: Indices | slice | int) -> Box:
        return Box(*(x[:, places] for x in self.box))

    def _finding(self, place: int, seen: Terms, weights: np.ndarray, is_fitted: bool) -> Finding:
        hopeless = (seen.least > 0).all(axis=0)
        if hopeless.any():
            weights = least_bad_weights(seen, weights) if is_fitted else weights
            seen = picked(seen, hopeless)
        point, value = self._witness(place, seen, weights)
        has_a_sign = value > 0 or seen.negated().excess(weights).max() > TOLERANCE
        return self._judged(seen, value > 0, has_a_sign)._replace(
            weights=weights, point=point, value=value, any_weights=hopeless.any().astype(np.int8)
        )

    def _witness(
        self, place: int, seen: Terms, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found = clearest(seen, weights, self._boxes(place), self.centre[:, place])
        if found is None:
            return np.nan * weights, np.array(np.nan)
        return seen.point[:, found].copy(), weights @ seen.value[:, found]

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
