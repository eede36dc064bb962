"""The Levenberg-Marquardt method (Nocedal and Wright 1999), from many starts and within bounds."""

from typing import NamedTuple

import numpy as np

from jaxfish.verbs.fit.likelihood import Likelihood, Misfit

# In any coordinate. That is a factor of 4.5, past which the slopes say little.
_LONGEST_STEP = 1.5
_MOST_DAMPING = 1e14  # a step is then as short as the rounding of its point
# Gains in log-likelihood that a Gauss-Newton step expects.
_NOTHING, _NEGLIGIBLE = 1e-12, 1e-3
_PATIENCE = 10  # rounds over which progress is judged


class Ends(NamedTuple):
    x: np.ndarray
    cost: np.ndarray
    converged: np.ndarray


def descend(likelihood: Likelihood, start: np.ndarray, rounds: int) -> Ends:
    x, here, (low, high) = start.copy(), likelihood(start), likelihood.coordinates.box
    damping, gain = np.ones(len(x)), np.full(len(x), np.inf)
    active, earlier = np.flatnonzero(here.cost < np.inf), np.full(len(x), np.inf)
    for count in range(rounds):
        own = Misfit(*(column[active] for column in here))
        step, gain[active] = _step(own, damping[active], x[active] <= low, x[active] >= high)
        going = (gain[active] > _NOTHING) & (damping[active] < _MOST_DAMPING)
        if count % _PATIENCE == 0:  # a start that could not catch up at its pace is dropped
            going &= own.cost - 30 * (earlier[active] - own.cost) <= here.cost.min() + 1e-6
            earlier = here.cost.copy()
        if not (active := active[going]).size:
            break
        trial = (x[active] + step[going]).clip(low, high)
        there = likelihood(trial)
        better = there.cost < here.cost[active]
        x[active[better]] = trial[better]
        for column, new in zip(here, there, strict=True):
            column[active[better]] = new[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 8), 1e-9)
    return Ends(x, here.cost, gain < _NEGLIGIBLE)


def _step(
    misfit: Misfit, damping: np.ndarray, at_low: np.ndarray, at_high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The damped step, and what the undamped one would gain."""
    slopes, residuals = misfit.slopes / misfit.sigma[..., None], misfit.residuals / misfit.sigma
    gradient = np.einsum("so,sop->sp", residuals, slopes)
    blocked = at_low & (gradient > 0) | at_high & (gradient < 0)
    left, values, right = np.linalg.svd(slopes * ~blocked[:, None], full_matrices=False)
    reach = np.einsum("so,sok->sk", residuals, left) * (values > 1e-7 * values[:, :1])
    step = -np.einsum("sk,skp->sp", reach * values / (values**2 + damping[:, None]), right)
    longest = abs(step).max(axis=1, keepdims=True, initial=_LONGEST_STEP)
    return step * (_LONGEST_STEP / longest), np.sum(reach**2, axis=1) / 2
