"""Standard errors from the curvature of the likelihood, and which estimates have none.

The covariance is the inverse of the observed information. A direction in which the scaled slopes
are linearly dependent cannot be identified, and is left out of it. The interval of a fitted value
follows from its slopes, by the delta method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import stdtrit

from jaxfish.results.draws import LEVELS
from jaxfish.text import assignments
from jaxfish.verbs.fit.levenberg_marquardt import Ends
from jaxfish.verbs.fit.likelihood import Likelihood

# A singular value of the slopes, each scaled to length 1. An exact dependence leaves only the error
# of the integration, which is below this.
_DEPENDENT = 1e-6
_DRIFT = 1e-3  # the share of a slope along such a dependence that is more than that error
_NUDGE = 1e-4  # for central differences of slopes that have about eight digits
_CLOSE_RIVAL = 1.92  # in log-likelihood: the 95% limit for one parameter


class Uncertainty(NamedTuple):
    covariance: np.ndarray  # of the coordinates; NaN for an estimate that has no standard error
    on_bound: np.ndarray
    unidentified: np.ndarray
    identified: np.ndarray  # the covariance along the directions that the data determine
    blind: np.ndarray  # rows: the directions that they do not, each of length 1
    observations: int

    def band(self, values: np.ndarray, slopes: np.ndarray, logarithmic: np.ndarray) -> np.ndarray:
        """The `LEVELS` of fitted values, as a last axis. Their slopes are by the coordinates.

        It is NaN for a value that the data leave open. For a linear model it is the exact
        interval of regression, with Student's t.
        """
        freedom = self.observations - np.sum(~self.on_bound) + len(self.blind)
        variance = np.einsum("...p,pq,...q->...", slopes, self.identified, slopes)
        error = np.sqrt(variance.clip(0) * self.observations / freedom)
        drift = np.linalg.norm(slopes @ self.blind.T, axis=-1)
        error[drift > _DRIFT * np.linalg.norm(slopes, axis=-1)] = np.nan
        shifts = error[..., None] * stdtrit(freedom, list(LEVELS.values()))
        values, logarithmic = values[..., None], (logarithmic & (values > 0))[..., None]
        return np.where(logarithmic, values * np.exp(shifts / values), values + shifts)


def uncertainty_at(likelihood: Likelihood, x: np.ndarray) -> Uncertainty:
    low, high = likelihood.coordinates.box
    nudges, on_bound = _NUDGE * np.eye(len(x)), (x <= low) | (x >= high)
    around = likelihood(np.vstack([x, x + nudges, x - nudges]))
    residuals, sigma = around.residuals[0], around.sigma[0]
    slopes = around.slopes[0] / sigma[:, None] * ~on_bound

    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths <= 1e-9 * lengths.max()] = np.inf
    _, values, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
    unidentified = (np.linalg.norm(directions[values < _DEPENDENT], axis=0) > _DRIFT) & ~on_bound
    basis = directions[values >= _DEPENDENT] / lengths

    # The observed information. Only its smaller part, from the residuals, needs differences.
    ahead, behind = np.split(around.slopes[1:], 2)
    bending = np.einsum("o,poq->pq", residuals / sigma**2, ahead - behind) / (2 * _NUDGE)
    information = basis @ slopes.T @ slopes @ basis.T
    observed = information + basis @ (bending + bending.T) @ basis.T / 2
    if np.isfinite(observed).all() and np.all(np.linalg.eigvalsh(observed) > 0):
        information = observed
    covariance = basis.T @ np.linalg.solve(information, basis)
    lacking = on_bound | unidentified
    seen = directions[values >= _DEPENDENT] * np.where(np.isfinite(lengths), lengths, 0)
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    blind = null_space(np.vstack([seen, np.eye(len(x))[on_bound]])).T
    stated = np.where(lacking | lacking[:, None], np.nan, covariance)
    return Uncertainty(stated, on_bound, unidentified, covariance, blind, len(residuals))


def warnings_of(
    likelihood: Likelihood, free: Sequence[str], ends: Ends, found: Uncertainty
) -> list[str]:
    def listed(which: np.ndarray) -> str:
        return ", ".join(np.array(free)[which])

    errors, notes = np.sqrt(np.diag(found.covariance)), []
    if not ends.converged[0]:
        notes.append("the fit did not converge; these are the best values that were found")
    if found.unidentified.any():
        notes.append(
            f"{listed(found.unidentified)} cannot be identified from these data: other values fit "
            "as well; fix a value or add an index"
        )
    if (vague := likelihood.coordinates.logarithmic & (errors > 1)).any():
        notes.append(
            f"{listed(vague)} can hardly be identified: the standard error exceeds the estimate"
        )
    if found.on_bound.any():
        notes.append(
            f"the estimate of {listed(found.on_bound)} lies on a bound, and has no standard error"
        )
    apart = np.any(abs(ends.x - ends.x[0]) > 3 * errors + 0.01, axis=1)
    if (
        rivals := np.flatnonzero(apart & ends.converged & (ends.cost < ends.cost[0] + _CLOSE_RIVAL))
    ).size:
        values = dict(zip(free, likelihood.coordinates.estimates(ends.x[rivals[0]]), strict=True))
        notes.append(f"another optimum fits almost as well: {assignments(values)}")
    return notes
