"""Starts on steep ramps, such as that of a harvest control rule.

A root on a ramp has a basin no wider than the ramp: from either side, Newton's method steps right
across. Here segments are searched for ramps, and a step stops at any ramp that it crosses.
`numerics/thin_layers.py` finds the ramp on a segment.
"""

import numpy as np

from jaxfish.arrays import Parameters
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.numerics.thin_layers import HALVINGS, bisect_layer
from jaxfish.solvers.problem import Problem

# Along a ramp. Each gives a start, and Newton's method does the rest.
_STEPS = 6
_STEEP = 2.0  # times the slope at either end of a segment, which a convex rate never exceeds
_TROUBLESOME = 2.0  # times all values and slopes at the ends, which no gentle curve reaches
_POLE = 100.0  # times the values and slopes at the ends; a ramp stays between those
_ASIDE = 0.02  # of its size: how far from a ramp a point is brought back to it


def starts_on_ramps(
    problem: Problem, first: np.ndarray, second: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """From segments between two points of a face: the starts, and the segment that each is from."""
    state, found = _steepest(problem, first, second, parameters)
    lanes = np.flatnonzero(found)
    state, across = state[:, lanes], (second - first)[:, lanes]
    starts, origins = [state], [lanes]
    for _ in range(_STEPS):
        if not lanes.size:
            break
        own = parameters[:, lanes]
        target = problem.newton(state, own, 1, all_per_capita=False).state
        stopped, crossed = _steepest(problem, state, target, own)
        target = np.where(crossed, stopped, target)
        # A ramp that curves or repels is left by a step, and never crossed again.
        size = problem.size(target) + ALMOST_ZERO
        aside = _ASIDE * across / np.max(abs(across) / size, axis=0)
        ends = (np.clip(target + x, problem.lower, problem.upper) for x in (-aside, aside))
        back, is_near = _steepest(problem, next(ends), next(ends), own)
        target = np.where(is_near, back, target)
        moving = np.any(abs(target - state) > 1e-9 * size, axis=0) & np.isfinite(size).all(axis=0)
        lanes, state, across = lanes[moving], target[:, moving], across[:, moving]
        starts.append(state[:, is_near[moving]])
        origins.append(lanes[is_near[moving]])
    return np.hstack(starts), np.concatenate(origins)


def crosses_a_ramp(
    problem: Problem, first: np.ndarray, second: np.ndarray, parameters: Parameters
) -> bool:
    return bool(first.size and _steepest(problem, first, second, parameters, _TROUBLESOME)[1].any())


def _steepest(
    problem: Problem,
    first: np.ndarray,
    second: np.ndarray,
    parameters: Parameters,
    least: float = 1e-9,
) -> tuple[np.ndarray, np.ndarray]:
    """The steepest point found on each segment, and whether it lies on a ramp."""
    direction, present = second - first, ~problem.zero_bounded | (first > ALMOST_ZERO)
    ends = []
    for state in (first, second):
        slopes = np.where(direction == 0, 0, problem.linearise(state, parameters).jacobian)
        ends.append([problem.residual(state, parameters).rate, np.sum(slopes * direction, axis=1)])
    rates = np.where(present, ends, 0)  # (end, value or slope, state, lane)
    # Uneven, so that what one state loses to another does not cancel.
    uneven = np.sqrt(np.arange(2, problem.n + 2))[:, None]
    weight = np.nan_to_num(uneven / abs(rates).sum(axis=(0, 1)), posinf=0)
    heights = np.sum(weight * rates, axis=2)
    low, high = (np.vstack([np.full(first.shape[1], float(k)), heights[k]]) for k in (0, 1))
    *_, (place, value, slope) = problem.repeat(
        bisect_layer, HALVINGS, first, parameters, direction, weight, low, high, 0 * low
    )
    is_steep = abs(slope) > _STEEP * np.max(abs(heights[:, 1]), axis=0) + least * uneven.sum()
    return first + place * direction, is_steep & (abs(value) < _POLE * uneven.sum())
