"""Second moments of du = J u dt + independent noises, for stacks of NumPy or JAX matrices.

The noise on state i has the variance `inflow[i] + feedback[i] * u[i]**2` per unit of time. So the
covariance obeys C' = J C + C J' + diag(inflow + feedback * diag C). The origin is stable in mean
square if that linear equation is stable (Khasminskii 2012).
"""

from functools import cache

import numpy as np

from jaxfish.arrays import Array


def operator(jacobian: Array, feedback: Array) -> Array:
    """The linear part of C', on the upper triangle of C."""
    xp, n = jacobian.__array_namespace__(), jacobian.shape[-1]
    (i, j), (p, q) = (x[:, None] for x in _pairs(n)), _pairs(n)
    left = jacobian[..., i, p] * (j == q) + jacobian[..., i, q] * ((j == p) & (p != q))
    right = jacobian[..., j, q] * (i == p) + jacobian[..., j, p] * ((i == q) & (p != q))
    return left + right + xp.eye(len(p)) * (feedback[..., p] * (p == q))[..., None, :]


def stationary(matrix: Array, inflow: Array) -> Array:
    """The covariance at rest, given the `operator`, if that is stable."""
    xp, n = matrix.__array_namespace__(), inflow.shape[-1]
    p, q = _pairs(n)
    upper = xp.linalg.solve(matrix, -(inflow[..., p] * (p == q))[..., None])[..., 0]
    place = np.zeros((n, n), int)
    place[p, q] = place[q, p] = np.arange(len(p))
    return upper[..., place]


def responses(jacobian: np.ndarray) -> np.ndarray:
    """Entry (i, j) is the variance of state i for each unit of inflow to state j.

    The feedback is critical where this times diag(feedback) has the spectral radius 1.
    """
    p, q = _pairs(jacobian.shape[-1])
    plain = operator(jacobian, np.zeros(jacobian.shape[:-1]))
    return np.linalg.solve(plain, -np.eye(len(p))[None, :, p == q])[..., p == q, :]


def spectra(jacobian: np.ndarray, inflow: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """(..., frequencies, states): two-sided densities, whose integrals are the variances."""
    shifted = (
        1j * frequencies[:, None, None] * np.eye(jacobian.shape[-1]) - jacobian[..., None, :, :]
    )
    return np.sum(abs(np.linalg.inv(shifted)) ** 2 * inflow[..., None, None, :], axis=-1) / (
        2 * np.pi
    )


@cache
def _pairs(n: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(n)
