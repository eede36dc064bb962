"""The likelihood of estimates, in the coordinates in which they are searched for.

Only the observations have errors, which makes this the observation-error estimator (Polacheck et
al. 1993).
"""

from typing import NamedTuple

import numpy as np

from jaxfish.verbs.fit.predictions import Predictor

# Of an index's size. Without a floor, data with no noise would have no best fit.
_LEAST_SIGMA = 1e-6


class Coordinates(NamedTuple):
    """The logarithm of an estimate that stays positive, and any other in units of its start."""

    logarithmic: np.ndarray
    unit: np.ndarray
    lower: np.ndarray  # of the estimates
    upper: np.ndarray

    @classmethod
    def around(
        cls, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, signed: np.ndarray
    ) -> "Coordinates":
        logarithmic = (start > 0) & ~signed
        width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
        unit = np.where(start != 0, abs(start), width)
        return cls(logarithmic, unit, np.where(logarithmic, np.maximum(lower, 0), lower), upper)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return self.of(self.lower), self.of(self.upper)

    def of(self, estimates: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(estimates), estimates / self.unit)

    def estimates(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.exp(x), x * self.unit).clip(self.lower, self.upper)

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """The derivative of the estimates."""
        return np.where(self.logarithmic, np.exp(x), self.unit)


class Misfit(NamedTuple):
    """For a batch of points. The observations of all indices are laid end to end."""

    cost: np.ndarray  # minus the log-likelihood, or infinity where the model fails
    residuals: np.ndarray  # predicted less observed
    slopes: np.ndarray
    sigma: np.ndarray  # of each observation


class Likelihood:
    """Each index has a variance of its own, which is set to its best value at every point."""

    def __init__(
        self,
        predictor: Predictor,
        coordinates: Coordinates,
        observed: np.ndarray,
        lognormal: np.ndarray,
    ) -> None:
        self.predictor, self.coordinates, self.known = predictor, coordinates, ~np.isnan(observed)
        self.index = np.nonzero(self.known)[0]
        self._lognormal, values = lognormal[self.index], observed[self.known]
        self._observed = np.where(self._lognormal, np.log(values), values)
        same = self.index == np.arange(len(observed))[:, None]
        self._averaging = same.T / same.sum(axis=1)
        self._floor = _LEAST_SIGMA**2 * np.where(self._lognormal, 1, self._mean(values**2)) + 1e-300

    def __call__(self, x: np.ndarray) -> Misfit:
        prediction = self.predictor(self.coordinates.estimates(x))
        values, slopes = prediction.indices[:, self.known], prediction.slopes[:, self.known]
        residuals = np.where(self._lognormal, np.log(values), values) - self._observed
        slopes = slopes * self.coordinates.stretch(x)[:, None]
        slopes /= np.where(self._lognormal, values, 1)[..., None]
        variance = self._mean(residuals**2) + self._floor
        cost = np.sum(np.log(2 * np.pi * variance) + 1, axis=1) / 2
        usable = np.isfinite(cost) & np.isfinite(
            np.sum(slopes**2 / variance[..., None], axis=(1, 2))
        )
        return Misfit(np.where(usable, cost, np.inf), residuals, slopes, np.sqrt(variance))

    def shape_cost(self, misfit: Misfit) -> np.ndarray:
        """The cost if each index could be moved to its best level."""
        variance = self._mean((misfit.residuals - self._mean(misfit.residuals)) ** 2) + self._floor
        return np.where(misfit.cost < np.inf, np.log(variance).sum(axis=1), np.inf)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """For each observation, the mean over its index."""
        return (values @ self._averaging)[..., self.index]
