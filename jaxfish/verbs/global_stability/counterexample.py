"""Searching a box for a point at which a sum of terms is positive.

A Sobol sample (Sobol 1967) covers the box, and a random local search goes on from its worst points.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxfish.solvers.boxes import Box
from jaxfish.solvers.sampling import even_points

# A sum counts as positive beyond its rounding, and beyond this share of the sizes of its terms.
TOLERANCE = 1e-7
# The first two make one small batch, and all the rounds cost about as much as the default sample.
_LOCAL_STARTS, _TRIES, _ROUNDS = 16, 32, 14
# Decades below the box, of the nearest points to the centre. Nearer, V is lost in rounding.
_FINEST = 8


class Terms(NamedTuple):
    """The points are the last axis."""

    point: np.ndarray
    value: np.ndarray
    error: np.ndarray

    def excess(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum as a share of the sizes of its terms, or -1 where it is not defined."""
        share = weights @ (self.value - self.error) / (weights @ (abs(self.value) + self.error))
        return np.where(np.isnan(share), -1, share)

    def negated(self) -> "Terms":
        return self._replace(value=-self.value)


Probe = Callable[[np.ndarray], Terms]


def sample_box(box: Box, centre: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Points all over the box, and at every distance from the centre in each state.

    Where the terms cancel exactly for the right weights, only the latter show wrong ones.
    """
    target, pull = _pattern(len(centre), count, seed)
    middle = np.nan_to_num(box.shares(centre), nan=0).clip(0, 1)
    return box.at(middle + pull * (target - middle))


def local_search(probe: Probe, box: Box, seen: Terms, weights: np.ndarray, seed: int) -> Terms:
    """From the worst points seen, by random steps of every length. Gives each round's best."""
    random = np.random.default_rng(seed)
    best = np.argsort(-seen.excess(weights))[:_LOCAL_STARTS]
    place, trail = box.shares(seen.point[:, best]), []
    for _ in range(_ROUNDS):
        shape = (len(place), len(best), _TRIES)
        steps = random.uniform(-1, 1, shape) * 10 ** random.uniform(-_FINEST, 0, shape)
        steps[..., 0] = 0
        tries = (place[..., None] + steps).clip(0, 1).reshape(len(place), -1)
        terms = probe(box.at(tries))
        winners = terms.excess(weights).reshape(-1, _TRIES).argmax(axis=1) + _TRIES * np.arange(
            len(best)
        )
        place = tries[:, winners]
        trail.append([x[:, winners] for x in terms])
    return Terms(*map(np.hstack, zip(*trail, strict=True)))


def clearest(terms: Terms, weights: np.ndarray, box: Box, centre: np.ndarray) -> int | None:
    """Of the points where the sum is most clearly positive, one at a plain distance."""
    excess = terms.excess(weights)
    if excess.max() <= TOLERANCE:
        return None
    offset = abs(box.shares(terms.point) - np.nan_to_num(box.shares(centre), nan=0).clip(0, 1))
    oddness = abs(np.log(offset.clip(1e-12) / 0.01)).sum(axis=0)
    return int(np.argmin(np.where(excess >= excess.max() / 10, oddness, np.inf)))


@cache
def _pattern(states: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    target, depth = np.split(even_points(count, 2 * states, seed).T, 2)
    pull = 10 ** (-_FINEST * (1.5 * depth - 0.5).clip(0))
    pull[:, : count // 4] = 1
    pull[:, count // 4 : count // 2] = 10 ** (-3 * depth[0, count // 4 : count // 2])
    return target, pull
