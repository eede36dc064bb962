"""Eigenvalues of a batch of matrices, each with a radius of doubt.

Blocks are solved through their characteristic polynomial (Smith 1970). Those whose radii leave a
doubt go to LAPACK.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from jaxfish.numerics.eigenvalues import Discs, trustworthy
from jaxfish.numerics.lapack import eigenvalues_with_radii
from jaxfish.programs.scalars import MAX_UNROLLED

Solver = Callable[[np.ndarray, np.ndarray], Discs]  # `eigenvalue_discs` on a batch


def spectra(matrix: np.ndarray, error: np.ndarray, solver: Solver) -> Discs:
    """For finite (n, n, lanes) matrices.

    On a face the Jacobian is block triangular. Its blocks are solved apart, which is faster and
    keeps a slow invader's rate exact beside a stiff resident.
    """
    n = len(matrix)
    coupled = matrix[:, :, 0] != 0
    if not coupled.all():
        coupled |= (matrix != 0).any(axis=2) | (error != 0).any(axis=2)
    result, row = Discs(*np.empty((3, n, matrix.shape[2]))), 0
    for block in blocks_of(coupled):
        own = np.ix_(block, block) if len(block) < n else ()
        for whole, part in zip(result, _solve(matrix[own], error[own], solver), strict=True):
            whole[row : row + len(block)] = part
        row += len(block)
    return result


def blocks_of(coupled: np.ndarray) -> list[list[int]]:
    """The sets of states that all reach each other."""
    return _blocks(coupled.tobytes(), len(coupled))


@lru_cache(maxsize=4096)
def _blocks(coupled: bytes, n: int) -> list[list[int]]:
    reach = np.frombuffer(coupled, dtype=bool).reshape(n, n) | np.eye(n, dtype=bool)
    reach = np.linalg.matrix_power(reach, n)
    return [np.flatnonzero(row).tolist() for row in np.unique(reach & reach.T, axis=0)]


def _solve(matrix: np.ndarray, error: np.ndarray, solver: Solver) -> Discs:
    if len(matrix) == 1:
        return Discs(matrix[0], np.zeros_like(matrix[0]), error[0])
    result = solver(matrix, error)
    is_large = len(matrix) > MAX_UNROLLED
    trusted = np.isfinite(result.radius).all(axis=0) if is_large else trustworthy(result)
    doubtful = np.flatnonzero(~trusted)
    if doubtful.size:
        result = Discs(*map(np.array, result))
        careful = _by_lapack(matrix[:, :, doubtful], error[:, :, doubtful])
        for whole, part in zip(result, careful, strict=True):
            whole[:, doubtful] = part
    return result


def _by_lapack(matrix: np.ndarray, error: np.ndarray) -> Discs:
    values, radii = eigenvalues_with_radii(np.moveaxis(matrix, 2, 0), np.moveaxis(error, 2, 0))
    return Discs(values.real.T, values.imag.T, radii.T)
