"""Eigenvalues by LAPACK on the host, for large matrices and for doubtful small ones.

The error of each is estimated by random perturbation of the entries, a statistical stand-in for its
condition number (Higham 2002).
"""

import numpy as np

from jaxfish.programs.scalars import EPS

_TRIALS = 2  # one random shake may miss an eigenvalue's sensitive direction, and two seldom do
SAFETY = 8.0  # times the errors, since a random shake moves an eigenvalue less than the worst one
_CLUSTERED = 0.01  # an eigenvalue that moves by this share of the gap to the next


def eigenvalues_with_radii(
    matrices: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a stack of matrices, and an estimate of the error of each.

    The estimate is how far an eigenvalue moves when the entries are shaken by more than their
    errors. Unlike a condition number, it stays meaningful for a defective matrix.
    """
    n = matrices.shape[-1]
    values = np.linalg.eigvals(matrices).astype(complex)
    radii = np.broadcast_to(4 * n * EPS * abs(values).max(-1, keepdims=True), values.shape)
    shake = SAFETY * (errors + n * EPS * abs(matrices))
    for direction in np.random.default_rng(0).standard_normal((_TRIALS, n, n)):
        shaken = np.linalg.eigvals(matrices + shake * direction)
        moved = abs(values[..., :, None] - shaken[..., None, :]).min(-1)
        radii = np.maximum(radii, 2 * moved)
    # A multiple eigenvalue comes out as a ring, all of which is in doubt.
    gaps = (abs(values[..., :, None] - values[..., None, :]) + np.diag([np.inf] * n)).min(-1)
    return values, np.where(radii > _CLUSTERED * gaps, np.maximum(2 * radii, n * gaps), radii)
