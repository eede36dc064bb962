"""The Routh-Hurwitz criterion, and the quantities of it that papers print.

All roots of a polynomial have negative real parts if and only if the leading minors of its Hurwitz
matrix are all positive (Hairer et al. 1993).
"""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from jaxfish.arrays import PerLane


def is_hurwitz(coefficients: Sequence[PerLane]) -> PerLane:
    """By Routh's table, with no margin of doubt. The leading coefficient is one, and left out."""
    upper, lower = [1.0, *coefficients[1::2]], list(coefficients[::2])
    holds = lower[0] > 0
    while len(upper) > 1:
        ratio = upper[0] / lower[0]
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=0.0)
        upper, lower = lower, [a - ratio * b for a, b in pairs]
        holds &= lower[0] > 0
    return holds


def polynomial_from_roots(roots: np.ndarray) -> np.ndarray:
    """Real coefficients along the last axis, highest power first."""
    coefficients = np.zeros((*roots.shape[:-1], roots.shape[-1] + 1), dtype=complex)
    coefficients[..., 0] = np.where(np.isnan(roots[..., 0]), np.nan, 1)
    with np.errstate(all="ignore"):
        for root in np.moveaxis(roots, -1, 0):
            coefficients[..., 1:] -= root[..., None] * coefficients[..., :-1]
    return coefficients.real


def hurwitz_determinants(coefficients: np.ndarray) -> np.ndarray:
    """The leading minors of the Hurwitz matrix, along the last axis."""
    n = coefficients.shape[-1] - 1
    index = 2 * np.arange(n) + 1 - np.arange(n)[:, None]
    matrix = np.where((index >= 0) & (index <= n), coefficients[..., index.clip(0, n)], 0)
    with np.errstate(all="ignore"):
        return np.stack([np.linalg.det(matrix[..., :k, :k]) for k in range(1, n + 1)], axis=-1)
