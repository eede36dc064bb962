"""The field of one cell, in the coordinates in which its cycles are followed."""

import numpy as np

from jaxfish.arrays import States
from jaxfish.numerics.linearisation import ALMOST_ZERO, VANISHING_RATE
from jaxfish.solvers.continuation.kernels import slopes_kernel
from jaxfish.solvers.equilibria.sweep import Sweep

_LANES = 520  # the narrow width of `Problem`, so that the kernel of the branches is reused
_DEEPEST = -280.0  # below this logarithm a rate per head is at its limit


class ScaledField:
    """The origin is a Hopf point. A stock has its logarithm, unless it can be drained to zero.

    Points are (..., present states).
    """

    def __init__(self, sweep: Sweep, cell: int, hopf: np.ndarray, size: np.ndarray) -> None:
        self._sweep, self._cell, problem = sweep, cell, sweep.problem
        self._kernel = slopes_kernel(problem.system, sweep.index, problem.device)
        self.level_set = problem.level_set
        self.origin, zero_bounded = hopf[:-1], problem.zero_bounded[:, 0]
        self.present = ~zero_bounded | (self.origin > 0)
        emptied = np.where(np.eye(problem.n) > 0, 0, self.origin) + ALMOST_ZERO * zero_bounded
        drained = np.diag(self._raw(emptied, hopf[-1])[0]) < -VANISHING_RATE
        self.logarithmic = zero_bounded & self.present & ~drained
        self.unit = np.where(self.logarithmic, self.origin, size)

    def state(self, points: np.ndarray, deepest: float = -690.0) -> np.ndarray:
        whole = np.zeros((*points.shape[:-1], len(self.origin)))
        whole[..., self.present] = points
        scaled = self.origin * np.exp(np.maximum(whole * self.logarithmic, deepest))
        return np.where(self.logarithmic, scaled, self.origin + self.unit * whole)

    def point(self, state: States) -> np.ndarray:
        """The inverse of `state`."""
        ratio = np.where(self.logarithmic, state, 1) / np.where(self.logarithmic, self.origin, 1)
        whole = np.where(self.logarithmic, np.log(ratio), (state - self.origin) / self.unit)
        return whole[..., self.present]

    def is_clipped(self, state: States) -> bool:
        """Whether a stock is so scarce that the field takes its rates from a larger one."""
        return bool(np.any(self.logarithmic & (state < self.origin * np.exp(_DEEPEST))))

    def __call__(self, points: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """The rates of all states, and their derivatives in all states and the parameter."""
        state = self.state(points, _DEEPEST) + ALMOST_ZERO * ~self.present
        rates, slopes = self._raw(state, value)
        stretch = np.where(self.logarithmic, state, self.unit)
        rates, slopes = rates / stretch, slopes / stretch[..., None]
        slopes[..., :-1] *= stretch[..., None, :]
        slopes[..., :-1] -= (rates * self.logarithmic)[..., None] * np.eye(len(self.origin))
        return rates, slopes

    def _raw(self, state: States, value: float) -> tuple[np.ndarray, np.ndarray]:
        n, count = len(self.origin), state[..., 0].size
        values, shared = np.full(count, value), self._sweep.problem.setting()[:2]
        parameters = self._sweep.parameters(np.full(count, self._cell), values)
        rates, slopes = self._kernel(
            _LANES, np.vstack([state.reshape(-1, n).T, values]), parameters, shared=shared
        )
        return rates.T.reshape(state.shape), np.moveaxis(slopes, 2, 0).reshape(*state.shape, n + 1)
