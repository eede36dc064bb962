"""Floquet multipliers: the eigenvalues of the monodromy matrix of a periodic orbit.

The variational equation is solved over each interval by the Radau IIA method (Hairer and Wanner
1996). The factors are kept apart until the trivial multiplier is taken out, since their plain
product loses the small multipliers (Lust 2001). In the plane, Liouville's formula gives the only
other one.
"""

import numpy as np

_ROOT = np.sqrt(6)
# Radau IIA. It damps stiff modes, where the Gauss method of the orbit itself would keep them.
RADAU = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1])
_POWERS = np.arange(1, 4)
_STAGES = RADAU[:, None] ** _POWERS / _POWERS @ np.linalg.inv(np.vander(RADAU, increasing=True))
_ASKEW = 0.05  # radians by which an interval may fail to carry the flow into itself
# An interval that contracts by more than this does so further than its steps can show.
_UNDERSTATED = 1e-6
_LARGEST = 600.0  # a logarithm, kept below the 709 at which a float overflows
# Of the largest multiplier. Smaller ones are the rounding of the product.
_RESOLVED = 1e-13


def multipliers(slopes: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Those other than the trivial one, by falling size. NaN if they cannot be trusted.

    `slopes` are the Jacobians times their step, as (intervals, steps, 3, n, n), and `flow` is the
    field at the start of each interval. Its direction is taken out interval by interval, which
    keeps the others accurate on orbits that pass near a saddle.
    """
    count, steps, _, n, _ = slopes.shape
    failed = np.full(n - 1, np.nan, complex)
    if not (np.isfinite(slopes).all() and np.isfinite(flow).all()):
        return failed
    if n == 2:  # by Liouville's formula, which no stiffness can spoil
        return np.exp([min(np.einsum("jkiaa,i->", slopes, _STAGES[-1]), _LARGEST)]).astype(complex)
    blocks = np.eye(3 * n) - np.einsum("ij,...jab->...iajb", _STAGES, slopes).reshape(
        count, steps, 3 * n, -1
    )
    maps = np.linalg.solve(blocks, np.tile(np.eye(n), (1, 1, 3, 1)))[:, :, -n:]
    transfer = np.eye(n)
    for k in range(steps):
        transfer = maps[:, k] @ transfer
    # A stiff field magnifies the orbit's error, and carrying it over an interval damps that again.
    frames = np.linalg.qr(np.roll(transfer @ flow[:, :, None], 1, axis=0), "complete").Q
    transfer = np.roll(frames, -1, axis=0).swapaxes(1, 2) @ transfer @ frames
    if np.any(np.linalg.norm(transfer[:, 1:, 0], axis=1) > _ASKEW * abs(transfer[:, 0, 0])):
        return failed

    factors = transfer[:, 1:, 1:] - transfer[:, 1:, :1] * transfer[:, :1, 1:] / transfer[:, :1, :1]
    product, exponent = np.eye(n - 1), 0.0
    for factor in factors:
        product = factor @ product
        size = abs(product).max() or 1.0
        product, exponent = product / size, exponent + np.log(size)
    # A very strong contraction is understated, which matters only if it leaves a doubt.
    understated = exponent > -3 and abs(factors).max(axis=(1, 2)).min() < _UNDERSTATED
    if understated or not np.isfinite(exponent):
        return failed
    values = np.linalg.eigvals(product).astype(complex)
    values = np.where(abs(values) > _RESOLVED, values, 0) * np.exp(min(exponent, _LARGEST))
    return values[np.lexsort((-values.imag, -abs(values)))]
