"""Eigenvalues of a batch of matrices, each with a radius of doubt."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxfish.analysis.steady.kernels import eigenvalue_kernel
from jaxfish.numerics.lapack import eigenvalues_with_radii
from jaxfish.numerics.scalars import MAX_UNROLLED

_ACCURATE = 1e-9  # of the spectral radius
_PLAINLY_IMAGINARY = 1e-11


class Spectra(NamedTuple):
    """Each has the shape (eigenvalues, lanes)."""

    real: np.ndarray
    imaginary: np.ndarray
    radius: np.ndarray


def spectra(matrix: np.ndarray, error: np.ndarray, device: Any) -> Spectra:
    """For finite (n, n, lanes) matrices.

    On a face the Jacobian is block triangular. Its blocks are solved apart, which is faster and
    keeps a slow invader's rate exact beside a stiff resident.
    """
    n = len(matrix)
    coupled = matrix[:, :, 0] != 0
    for i, j in np.argwhere(~coupled):
        coupled[i, j] = matrix[i, j].any() or error[i, j].any()
    result, row = Spectra(*np.empty((3, n, matrix.shape[2]))), 0
    for block in _blocks(coupled.tobytes(), n):
        own = np.ix_(block, block) if len(block) < n else ()
        for whole, part in zip(result, _solve(matrix[own], error[own], device), strict=True):
            whole[row : row + len(block)] = part
        row += len(block)
    return result


@lru_cache(maxsize=4096)
def _blocks(coupled: bytes, n: int) -> list[list[int]]:
    """The sets of states that all reach each other."""
    reach = np.frombuffer(coupled, dtype=bool).reshape(n, n) | np.eye(n, dtype=bool)
    reach = np.linalg.matrix_power(reach, n)
    return [np.flatnonzero(row).tolist() for row in np.unique(reach & reach.T, axis=0)]


def _solve(matrix: np.ndarray, error: np.ndarray, device: Any) -> Spectra:
    if len(matrix) == 1:
        return Spectra(matrix[0], np.zeros_like(matrix[0]), error[0])
    if len(matrix) > MAX_UNROLLED:
        return _by_lapack(matrix, error)
    result = Spectra(*eigenvalue_kernel(len(matrix), device)(matrix, error))
    real, imaginary, radius = abs(result.real), abs(result.imaginary), result.radius
    accurate = radius.max(axis=0) <= _ACCURATE * np.maximum(real, imaginary).max(axis=0)
    decided = np.all(radius < np.maximum(real, _PLAINLY_IMAGINARY * imaginary), axis=0)
    doubtful = np.flatnonzero(~(accurate & decided))
    if doubtful.size:
        result = Spectra(*map(np.array, result))
        careful = _by_lapack(matrix[:, :, doubtful], error[:, :, doubtful])
        for whole, part in zip(result, careful, strict=True):
            whole[:, doubtful] = part
    return result


def _by_lapack(matrix: np.ndarray, error: np.ndarray) -> Spectra:
    values, radii = eigenvalues_with_radii(np.moveaxis(matrix, 2, 0), np.moveaxis(error, 2, 0))
    return Spectra(values.real.T, values.imag.T, radii.T)
