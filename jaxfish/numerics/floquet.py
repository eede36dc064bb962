"""Floquet multipliers: the eigenvalues of the monodromy matrix of a periodic orbit.

The variational equation is solved over each interval by the Radau IIA method (Hairer and Wanner
1996), which damps stiff modes where the Gauss method of the orbit itself would keep them. The
factors are kept apart until the trivial multiplier is taken out, since their plain product loses
the small multipliers (Lust 2001). In the plane, Liouville's formula gives the only other one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfish.numerics.backends import (
    Either,
    combined,
    largest,
    multiplied,
    namespace,
    repeated,
    rolled,
    summed,
)
from jaxfish.numerics.collocation import GAUSS, GAUSS_WEIGHTS, RADAU, carried

# Of the fastest rate. Over a step so long, the growth of its mode is right to a few millionths.
_LONGEST_STEP = 1.2
_MOST_STEPS = 5  # in an interval; a mode that needs more is all but gone by its end
_ASKEW = 0.05  # radians by which an interval may fail to carry the flow into itself
# An interval that contracts by more than this does so further than its steps can show.
_UNDERSTATED = 1e-6
_LARGEST = 600.0  # a logarithm, kept below the 709 at which a float overflows
# Of the largest multiplier. Smaller ones are the rounding of the product.
_RESOLVED = 1e-13

# From places (points, 1, 1, lanes) in each interval to the Jacobians there, times its length.
Slopes = Callable[[Either], Either]


class Monodromy(NamedTuple):
    """Across the flow, as `matrix * exp(exponent)`. The exponent is NaN if it cannot be trusted."""

    matrix: Either
    exponent: Either

    def multipliers(self) -> np.ndarray:
        """(lanes, states - 1), by falling size."""
        trusted = np.isfinite(self.exponent) & np.isfinite(self.matrix).all(axis=(0, 1))
        values = np.linalg.eigvals(np.where(trusted, self.matrix, 0).T).astype(complex)
        scale = np.where(trusted, np.exp(np.minimum(self.exponent, _LARGEST)), np.nan)
        values = np.where(abs(values) > _RESOLVED, values, 0) * scale[:, None]
        return np.take_along_axis(values, np.lexsort((-values.imag, -abs(values))), axis=1)


def monodromy(slopes_at: Slopes, flow: Either, pace: Either) -> Monodromy:
    """`flow` is the field at the start of each interval, as (states, intervals, lanes).

    Its direction is taken out interval by interval, which keeps the other multipliers accurate on
    orbits that pass near a saddle. `pace` is the largest product of a rate and an interval.
    """
    xp, n = namespace(flow), len(flow)
    if n == 2:  # by Liouville's formula, which no stiffness can spoil
        slopes = slopes_at(GAUSS[:, None, None, None])
        exponent = combined(GAUSS_WEIGHTS[None], slopes[:, 0, 0] + slopes[:, 1, 1])[0].sum(axis=0)
        return Monodromy(xp.ones((1, 1, len(exponent))), exponent)

    transfer = _transfers(slopes_at, flow, xp.clip(xp.ceil(pace / _LONGEST_STEP), 1, _MOST_STEPS))
    # A stiff field magnifies the orbit's error, and carrying it over an interval damps that again.
    frames = _reflections(multiplied(transfer, flow[:, None])[:, 0])
    transfer = multiplied(multiplied(frames, transfer), rolled(frames, 1, axis=2))
    askew = summed(transfer[1:, 0] ** 2) > (_ASKEW * transfer[0, 0]) ** 2
    factors = transfer[1:, 1:] - transfer[1:, :1] * transfer[:1, 1:] / transfer[0, 0]
    weakest = largest(largest(abs(factors))).min(axis=0)
    exponent = xp.zeros_like(weakest)
    while factors.shape[2] > 1:
        factors = multiplied(factors[:, :, 1::2], factors[:, :, ::2])
        size = xp.maximum(largest(largest(abs(factors))), 1e-300)
        factors, exponent = (factors / size), exponent + xp.log(size).sum(axis=0)
    # A very strong contraction is understated, which matters only if it leaves a doubt.
    doubtful = askew.any(axis=0) | (exponent > -3) & (weakest < _UNDERSTATED)
    return Monodromy(factors[:, :, 0], xp.where(doubtful, np.nan, exponent))


def _transfers(slopes_at: Slopes, flow: Either, steps: Either) -> Either:
    """The solution of the variational equation over each interval, in each lane's own steps."""
    xp, n = namespace(flow), len(flow)

    def advance(state: tuple[Either, Either]) -> tuple[Either, Either]:
        k, transfer = state
        slopes = slopes_at((xp.minimum(k, steps - 1) + RADAU[:, None, None, None]) / steps) / steps
        step = carried(True, slopes, slopes[:, :, :0])[-1]
        return k + 1, xp.where(k < steps, multiplied(step, transfer), transfer)

    start = xp.broadcast_to(xp.eye(n)[..., None, None], (n, *flow.shape))
    return repeated(lambda state: (state[0] < steps).any(), advance, (0, start))[1]


def _reflections(vectors: Either) -> Either:
    """Householder's, each of which exchanges the direction of a vector with the first axis."""
    xp, identity = namespace(vectors), np.eye(len(vectors))[..., None, None]
    vectors = vectors / largest(abs(vectors))
    normal = vectors + identity[0] * xp.copysign(xp.sqrt(summed(vectors**2)), vectors[0])
    return identity - 2 / summed(normal**2) * normal * normal[:, None]
