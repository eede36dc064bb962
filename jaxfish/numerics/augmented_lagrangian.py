"""Minimising in the unit box from many starts at once, under inequality constraints.

The constraints enter an augmented Lagrangian, which L-BFGS minimises (Nocedal and Wright 1999). Its
line search asks only for the weak Wolfe conditions, and so copes with kinks (Lewis and Overton
2013). Each round asks for one batch of values and gradients, in which every start is at its own
point of its own line search. A NaN marks a point that is out of bounds for any other reason.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxfish.arrays import AnyArray

CLEARANCE = 1e-7  # constraints are met with this much to spare, so that rounding breaks none

# Pairs that L-BFGS keeps. A long memory costs little beside one evaluation.
_MEMORY = 40
# Wolfe's conditions, with the usual values for a quasi-Newton method.
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
# In radians. Nothing is known of the curvature yet, so it stays near its start.
_FIRST_STEP = 0.02
_LONGEST_STEP = 0.5  # a third of the way across the box, which is a quarter turn
_SHORTEST_STEP = 1e-13  # near the rounding of an angle
_OFF_THE_BOUND = 1e-4  # on a bound the slope in the angle is zero, and a start could never leave
_PENALTIES = 20  # updates of the multipliers; the penalty reaches its ceiling in fewer
_FIRST_PENALTY = 100.0  # costs and slacks are of size 1, so a breach of a tenth already counts


class Evaluation(NamedTuple):
    """For a batch of points. A point is feasible if no slack is negative."""

    cost: np.ndarray
    slack: np.ndarray
    cost_slope: np.ndarray
    slack_slope: np.ndarray


class Descent(NamedTuple):
    point: np.ndarray
    settled: np.ndarray  # false where the rounds ran out


class Precision(NamedTuple):
    noise: float  # in the cost, relative to its size
    gain: float  # a start stops when it expects to gain less than this share of the cost


def minimise(
    read: Callable[[np.ndarray], Evaluation],
    start: np.ndarray,
    weights: AnyArray,
    precision: Precision,
) -> Descent:
    """The augmented Lagrangian method. `weights` say roughly how much each coordinate matters."""
    multiplier: jax.Array | float = 0.0
    penalty, before = np.full((len(start), 1), _FIRST_PENALTY), np.inf

    def merit(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evaluation = read(point)
        force = np.maximum(multiplier - penalty * (evaluation.slack - CLEARANCE), 0)
        value = evaluation.cost + ((force**2 - multiplier**2) / (2 * penalty)).sum(axis=1)
        return value, evaluation.cost_slope - np.einsum("sc,scd->sd", force, evaluation.slack_slope)

    point, settled = start.clip(_OFF_THE_BOUND, 1 - _OFF_THE_BOUND), np.ones(len(start), bool)
    for _ in range(_PENALTIES):
        point, settled = descend(merit, point, weights, precision)
        slack = read(point).slack - CLEARANCE
        unmet = abs(np.minimum(slack, multiplier / penalty)).max(axis=1, initial=0)
        if not np.any((unmet > CLEARANCE) & (penalty[:, 0] < 1e10)):
            break
        multiplier = np.maximum(multiplier - penalty * slack, 0)
        penalty[(unmet > CLEARANCE) & (unmet > before / 10)] *= 30
        before = unmet
    return Descent(point, settled)


def descend(
    merit: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    weights: AnyArray,
    precision: Precision,
) -> Descent:
    """L-BFGS with a weak Wolfe line search, which also copes with kinks.

    A coordinate is the squared sine of an angle, so a minimum on a bound is an ordinary one.
    """
    unit = 1 / np.sqrt(weights)

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = merit(np.sin(unit * x) ** 2)
        slope = slope * unit * np.sin(2 * unit * x)
        return np.where(np.isfinite(slope).all(axis=1), value, np.nan), slope

    x = np.arcsin(np.sqrt(start)) / unit
    search, memory = _LineSearch(x, *evaluate(x), precision.noise), _Memory(x)
    active = fresh = np.isfinite(search.value)
    for count in range(300 + 30 * x.shape[1]):
        if fresh.any():
            gain = search.aim(fresh, memory.direction(search.x, search.slope, fresh), count == 0)
            active = active & ~(fresh & (gain <= precision.gain * abs(search.value) + 1e-28))
        if not active.any():
            break
        fresh, stuck = search.accept(active, *evaluate(search.trial(active)))
        active = active & ~stuck
    return Descent(np.sin(unit * search.x) ** 2, ~active & np.isfinite(search.value))


class _LineSearch:
    """For each start, the step lies between `low`, which is too short, and `high`, too long."""

    def __init__(self, x: np.ndarray, value: np.ndarray, slope: np.ndarray, noise: float) -> None:
        self.x, self.value, self.slope, self.noise = x, value, slope, noise
        self.direction = np.zeros_like(x)
        self.step, self.low, self.high, self.rate = np.zeros((4, len(x)))

    def aim(self, which: np.ndarray, direction: np.ndarray, first: bool) -> np.ndarray:
        """Begin new searches, and return what a whole step promises."""
        uphill = ~(np.sum(direction * self.slope, axis=1) < 0)
        self.direction[which] = np.where(uphill[:, None], -self.slope, direction)[which]
        length = np.linalg.norm(self.direction, axis=1)
        step = _FIRST_STEP / length if first else np.minimum(1, _LONGEST_STEP / length)
        self.step[which], self.low[which], self.high[which] = step[which], 0, np.inf
        self.rate[which] = np.sum(self.direction * self.slope, axis=1)[which]
        return -np.nan_to_num(self.rate * (self.step if first else 1))

    def trial(self, active: np.ndarray) -> np.ndarray:
        return self.x + np.where(active[:, None], self.step[:, None] * self.direction, 0)

    def accept(
        self, active: np.ndarray, value: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take in the trial. Return who has moved and needs a direction, and who cannot go on."""
        rise, rate = value - self.value, np.sum(slope * self.direction, axis=1)
        lower = rise <= _SUFFICIENT_DECREASE * self.step * self.rate
        # Where noise hides the change in value, the slopes decide.
        lower |= (rise <= self.noise * abs(self.value)) & (abs(rate) < -0.5 * self.rate)
        length = np.linalg.norm(self.direction, axis=1)
        far_enough = (rate >= _CURVATURE * self.rate) | (self.step * length >= _LONGEST_STEP)
        # Against a cliff the slope never levels, so the bracket need only be narrow.
        moved = active & lower & (far_enough | (self.high < 1.1 * self.step))
        self.x = np.where(moved[:, None], self.trial(active), self.x)
        self.value = np.where(moved, value, self.value)
        self.slope = np.where(moved[:, None], slope, self.slope)

        self.low, self.high = np.where(lower, [self.step, self.high], [self.low, self.step])
        parabola = -self.rate * self.step / (2 * (rise - self.rate * self.step))
        shorter = self.step * np.nan_to_num(parabola, nan=0.2).clip(0.1, 0.5)
        between = np.where(self.low > 0, (self.low + self.high) / 2, shorter)
        self.step = np.where(self.high < np.inf, between, 4 * self.step)
        return moved, ~moved & ((self.high - self.low) * length < _SHORTEST_STEP)


class _Memory:
    """Optax's L-BFGS, with a state for each start."""

    def __init__(self, x: np.ndarray) -> None:
        with jax.enable_x64(True):
            self._state = _lbfgs()[0](x)

    def direction(self, x: np.ndarray, slope: np.ndarray, which: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            step, self._state = _lbfgs()[1](np.nan_to_num(slope), self._state, x, which)
        return -np.asarray(step)


@cache
def _lbfgs() -> tuple[Any, Any]:
    method = optax.scale_by_lbfgs(_MEMORY)

    def update(slope: jax.Array, state: Any, x: jax.Array, wanted: jax.Array) -> Any:
        step, new = method.update(slope, state, x)
        # A step along which the cost curves downward would spoil the estimate of the Hessian.
        convex = (state.count == 0) | (jnp.vdot(slope - state.updates, x - state.params) > 0)
        step = jnp.where(convex, step, slope)
        new = optax.tree.where(convex, new, state._replace(params=x, updates=slope))
        return step, optax.tree.where(wanted, new, state)

    return jax.jit(jax.vmap(method.init)), jax.jit(jax.vmap(update))
