"""Sums over paths that can be added group by group, and the estimates that they give.

Means and variances of groups are merged pairwise (Chan et al. 1983). Quantiles are median-unbiased
(Hyndman and Fan 1996), and a probability has the exact binomial interval (Clopper and Pearson
1934).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv, betaincinv, stdtrit

from jaxfish.arrays import States

# The median, and the bands that hold 50% and 90% of the paths.
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_CONFIDENCE = 0.95  # the customary level, which the summaries name


class Snapshot(NamedTuple):
    """Of the paths that have not failed, at one time or with time first. The cells are last."""

    alive: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # of the deviations from the mean
    quantiles: np.ndarray

    @classmethod
    def of(cls, state: States) -> "Snapshot":
        """From (states, cells, paths), with NaN for the failed ones."""
        ordered, valid = np.sort(state, axis=-1), ~np.isnan(state)
        alive = valid[0].sum(axis=-1)
        mean = state.sum(axis=-1, where=valid) / alive
        squares = np.square(state - mean[..., None]).sum(axis=-1, where=valid)
        # The median-unbiased rule, since the quantiles of groups are averaged.
        place = (np.outer(alive + 1 / 3, QUANTILES) - 2 / 3).clip(0, alive[:, None] - 1)[None]
        low, high = (
            np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil)
        )
        quantiles = np.moveaxis(low + (high - low) * (place % 1), -1, 0)
        return cls(alive[None], mean, squares, quantiles)

    def merged(self, other: "Snapshot") -> "Snapshot":
        alive = self.alive + other.alive
        weight = np.nan_to_num(other.alive / alive)

        def average(own: np.ndarray, theirs: np.ndarray, weight: np.ndarray) -> np.ndarray:
            return np.where(
                weight == 0, own, np.where(weight == 1, theirs, own + weight * (theirs - own))
            )

        between = np.nan_to_num((other.mean - self.mean) ** 2) * self.alive * weight
        return Snapshot(
            alive,
            average(self.mean, other.mean, weight),
            self.squares + other.squares + between,
            average(self.quantiles, other.quantiles, weight[:, None]),
        )


class Endings(NamedTuple):
    """Sums over paths. The cells are last."""

    lost: np.ndarray  # for each state, the paths in which it touched its threshold
    times: np.ndarray  # of the first collapse of each path, to the powers 0, 1 and 2
    unknown: np.ndarray  # paths that failed before any collapse
    collapsed: np.ndarray  # by each time that is kept

    @classmethod
    def of(cls, fell: np.ndarray, failed: np.ndarray, kept: np.ndarray) -> "Endings":
        first = np.fmin.reduce(fell, axis=0)
        times = [np.nansum(x, axis=-1) for x in (1 + 0 * first, first, first**2)]
        unknown = np.sum(failed & np.isnan(first), axis=-1)
        so_far = np.array([np.sum(first <= time * (1 + 1e-12), axis=-1) for time in kept])
        return cls(np.sum(~np.isnan(fell), axis=-1), np.array(times), unknown, so_far)

    def merged(self, other: "Endings") -> "Endings":
        return Endings(*map(np.add, self, other))

    def probability(self, paths: int) -> tuple[np.ndarray, np.ndarray]:
        """With the Clopper-Pearson interval, whose upper end counts failed paths as collapses."""
        fewest, most, tail = self.times[0], self.times[0] + self.unknown, (1 - _CONFIDENCE) / 2
        low = np.where(fewest > 0, betaincinv(fewest, paths - fewest + 1, tail), 0)
        high = np.where(most < paths, betainccinv(most + 1, paths - most, tail), 1)
        return fewest / paths, np.array([low, high])

    def mean_time(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the paths that collapse, with Student's interval."""
        count, total, squares = self.times
        mean = total / count
        error = np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
        margin = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * error
        return mean, np.array([np.maximum(mean - margin, 0), mean + margin])
