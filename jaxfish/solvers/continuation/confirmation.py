"""A second check of each point at which an eigenvalue was seen to cross.

With w the left null vector of the Jacobian, a fold needs w f_p to differ from zero, and at a branch
point it vanishes (Kuznetsov 2004). A Hopf point needs an imaginary pair from LAPACK, at the point
itself.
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
            continuation.problem.system, continuation.sweep.index, continuation.problem.device
        )
        parameters = continuation.sweep.parameters(points.cell, point[-1])
        shared = continuation.problem.setting()[:2]
        matrix = kernel(continuation.problem.width(point), point, parameters, shared=shared)[1]
        return np.nan_to_num(np.moveaxis(matrix * size / size[:-1, None], 2, 0), posinf=0, neginf=0)

    here, lanes = slopes(0 * size), np.arange(len(types))
    values, vectors = np.linalg.eig(here[..., :-1])
    gaps = abs(values - 1j * np.nan_to_num(frequency)[:, None])
    right = vectors[lanes, :, gaps.argmin(axis=1)].real
    values, vectors = np.linalg.eig(here[..., :-1].mT)
    left = vectors[lanes, :, abs(values).argmin(axis=1)].real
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
    is_false_hopf = (types == Type.HB) & ~(gaps.min(axis=1) < _IMAGINARY * frequency)
    types = np.select([is_false_fold, is_false_crossing], [Type.BP, Type.LP], types)
    return types.astype(np.int8), ~(is_false_fold | is_false_crossing | is_false_hopf)
