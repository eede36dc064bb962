"""Searching boxes for a point at which a sum of terms is positive.

A Sobol sample (Sobol 1967) covers each box, and a random local search goes on from its worst
points. Several cells are probed at once. Their arrays have the shape (states, cells, points).
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import PerLane
from jaxfish.solvers.boxes import Box
from jaxfish.solvers.sampling import even_points

# A sum counts as positive beyond its rounding, and beyond this share of the sizes of its terms.
TOLERANCE = 1e-7
# The first two make one small batch, and all the rounds cost about as much as the default sample.
_LOCAL_STARTS, _TRIES, _ROUNDS = 16, 32, 14
# Decades below the box, of the nearest points to the centre. Nearer, V is lost in rounding.
_FINEST = 8


class Terms(NamedTuple):
    """The states are the first axis, and the points the last."""

    point: PerLane
    value: PerLane
    least: PerLane  # the value less its error
    size: PerLane  # its magnitude plus its error

    def excess(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum as a share of the sizes of its terms, or -1 where it is not defined."""
        return np.fmax(_weighted(weights, self.least) / _weighted(weights, self.size), -1)

    def negated(self) -> "Terms":
        return self._replace(value=-self.value, least=self.least - 2 * self.value)

    def by_cell(self) -> list["Terms"]:
        return [Terms(*(x[:, k] for x in self)) for k in range(self.point.shape[1])]


Probe = Callable[[np.ndarray], Terms]


def sample_box(box: Box, centre: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Points all over the box, and at every distance from the centre in each state.

    Where the terms cancel exactly for the right weights, only the latter show wrong ones.
    """
    target, pull = _pattern(len(centre), count, seed)
    middle = np.nan_to_num(box.shares(centre), nan=0).clip(0, 1)
    return box.at(middle * (1 - pull) + pull * target)


def local_search(
    probe: Probe, box: Box, seen: Sequence[Terms], weights: np.ndarray, seed: int
) -> list[Terms]:
    """From the worst points seen, by random steps of every length. Gives each round's best."""
    pairs = zip(seen, weights.T, strict=True)
    starts = [
        terms.point[:, np.argpartition(-terms.excess(own), _LOCAL_STARTS)[:_LOCAL_STARTS]]
        for terms, own in pairs
    ]
    place, trail = box.shares(np.stack(starts, axis=1)), []
    cells = np.arange(len(seen))[:, None]
    for steps in _steps(len(place), seed):
        tries = (place[..., None] + steps).clip(0, 1).reshape(len(place), len(seen), -1)
        terms = probe(box.at(tries))
        excess = terms.excess(weights).reshape(len(seen), _LOCAL_STARTS, _TRIES)
        winners = excess.argmax(axis=2) + _TRIES * np.arange(_LOCAL_STARTS)
        place = tries[:, cells, winners]
        trail.append([x[:, cells, winners] for x in terms])
    return Terms(*(np.concatenate(x, axis=2) for x in zip(*trail, strict=True))).by_cell()


def clearest(terms: Terms, weights: np.ndarray, box: Box, centre: np.ndarray) -> int | None:
    """Of one cell's points where the sum is most clearly positive, one at a plain distance."""
    excess = terms.excess(weights)
    if excess.max() <= TOLERANCE:
        return None
    clear = np.flatnonzero(excess >= excess.max() / 10)
    middle = np.nan_to_num(box.shares(centre), nan=0).clip(0, 1)
    offset = abs(box.shares(terms.point[:, clear]) - middle)
    return int(clear[np.argmin(abs(np.log(offset.clip(1e-12) / 0.01)).sum(axis=0))])


def _weighted(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return weights @ terms if weights.ndim == 1 else np.einsum("ic,icp->cp", weights, terms)


@cache
def _steps(states: int, seed: int) -> np.ndarray:
    random, shape = np.random.default_rng(seed), (_ROUNDS, states, 1, _LOCAL_STARTS, _TRIES)
    steps = random.uniform(-1, 1, shape) * 10 ** random.uniform(-_FINEST, 0, shape)
    steps[..., 0] = 0
    return steps


@cache
def _pattern(states: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    target, depth = np.split(even_points(count, 2 * states, seed).T.copy(), 2)
    pull = 10 ** (-_FINEST * (1.5 * depth - 0.5).clip(0))
    pull[:, : count // 4] = 1
    pull[:, count // 4 : count // 2] = 10 ** (-3 * depth[0, count // 4 : count // 2])
    return target[:, None], pull[:, None]
