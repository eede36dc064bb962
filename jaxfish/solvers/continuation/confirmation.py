"""A second check of each point at which an eigenvalue was seen to cross.

With w the left null vector of the Jacobian, a fold needs w f_p to differ from zero, and at a branch
point it vanishes (Kuznetsov 2004). A Hopf point of an ODE needs an imaginary pair from LAPACK, at
the point itself.
"""

import numpy as np

from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.kernels import slopes_kernel
from jaxfish.solvers.continuation.samples import Continuation, Samples

_SHIFT = 1e-3  # of the sizes, for differences of Jacobians, whose magnitude is all that is needed
# How far off w f_p would vanish, in those units: at most for a branch point, at least for a fold.
_AT_A_CROSSING, _CLEAR_OF_A_CROSSING = 1e-3, 3e-5
# Of the frequency. At a Hopf point that was located, the pair is far nearer the axis.
_IMAGINARY = 1e-3
_SQUARINGS = 3  # the next eigenvector then has the eighth power of the eigenvalues' ratio


def confirmed_types(
    continuation: Continuation, points: Samples, types: np.ndarray, frequency: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The types, put right where need be, and whether both checks agree on each."""
    if not types.size:
        return types, np.ones(0, bool)
    size, absent = continuation.size(points), continuation.absent(points)

    def slopes(shift: np.ndarray) -> np.ndarray:
        """(points, states, states and parameter), in units of the sizes."""
        point = points.point + np.where(absent, ALMOST_ZERO, shift * size)
        kernel = slopes_kernel(
            continuation.problem.system, (continuation.sweep.index,), continuation.problem.device
        )
        parameters = continuation.sweep.parameters(points.cell, point[-1])
        shared = continuation.problem.setting()[:2]
        matrix = kernel(point, parameters, shared=shared)[1]
        return np.nan_to_num(np.moveaxis(matrix * size / size[:-1, None], 2, 0), posinf=0, neginf=0)

    here, lanes = slopes(0 * size), np.arange(len(types))
    is_hopf = (types == Type.HB) & continuation.problem.kind.is_flow
    gap = abs(np.linalg.eigvals(here[is_hopf, :, :-1]) - 1j * frequency[is_hopf, None]).min(axis=1)
    left, right = _null_vectors(here[..., :-1])
    is_invasion = np.any(absent[:-1].T & (abs(right) > 1e-6), axis=1)

    along = np.vstack([right.T, 0 * lanes])
    ahead = (np.arange(len(size)) == len(size) - 1)[:, None] * np.ones(len(types))
    bending = sum(
        abs(np.einsum("li,lij,jl->l", left, slopes(_SHIFT * shift) - here, direction)) / _SHIFT
        for shift, direction in ((along, along), (along, ahead), (ahead, ahead))
    )
    distance = np.nan_to_num(abs(np.einsum("li,li->l", left, here[..., -1])) / bending)
    distance[is_invasion] = 0

    # Beside a pitchfork an eigenvalue touches zero on the outer branch, and rounding may cross it.
    is_false_fold = (types == Type.LP) & (distance < _CLEAR_OF_A_CROSSING)
    is_false_crossing = (types == Type.BP) & (distance > _AT_A_CROSSING)
    is_false_hopf = is_hopf.copy()
    is_false_hopf[is_hopf] = ~(gap < _IMAGINARY * frequency[is_hopf])
    types = np.select([is_false_fold, is_false_crossing], [Type.BP, Type.LP], types)
    return types.astype(np.int8), ~(is_false_fold | is_false_crossing | is_false_hopf)


def _null_vectors(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left and right eigenvectors of the eigenvalue nearest zero, by inverse iteration."""
    # The offset keeps the inverse finite, and changes each row by little more than its rounding.
    rows = abs(matrices).max(axis=2, keepdims=True)
    offset = 1e-14 * np.where(rows > 0, rows, np.maximum(rows.max(axis=1, keepdims=True), 1e-100))
    power = np.linalg.inv(matrices - offset * np.eye(matrices.shape[1]))
    for _ in range(_SQUARINGS):
        power /= abs(power).max(axis=(1, 2), keepdims=True)
        power = power @ power
    lanes, sizes = np.arange(len(power)), abs(power)
    vectors = power[lanes, sizes.max(2).argmax(1)], power[lanes, :, sizes.max(1).argmax(1)]
    left, right = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in vectors)
    return left, right
