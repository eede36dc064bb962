"""The stability of equilibria from their spectra, at any point on any face.

A hyperbolic equilibrium has the stability of its linearisation (Perko 2001). Each eigenvalue comes
with a radius of error, and counts as zero within it. `fast_path.py` settles the plain cases sooner.
"""

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.lists import picked
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.stability import Trait
from jaxfish.solvers.problem import Problem

_SIDESTEP = 1e-9  # relative, to either side of a corner
# Relative. Smooth slopes differ by about the sidestep, and those at a corner by far more.
_SAME_LIMIT = 1e-6


def classify(
    problem: Problem, state: States, parameters: Parameters, on_branch: bool = False
) -> tuple[Discs, np.ndarray]:
    """The spectrum, NaN where there is no Jacobian, and the traits."""
    matrix, error, smooth = jacobians(problem, state, parameters, on_branch)
    if smooth.size and smooth.all():
        spectrum, own = problem.kind.spectrum(
            problem, (state, parameters), (matrix, error), on_branch
        )
        return spectrum, own.astype(np.uint16)
    discs = np.full((3, problem.modes, len(smooth)), np.nan)
    traits = np.full(len(smooth), Trait.SINGULAR, np.uint16)
    if smooth.any():
        point, slopes = picked(((state, parameters), (matrix, error)), smooth)
        discs[..., smooth], traits[smooth] = problem.kind.spectrum(
            problem, point, slopes, on_branch
        )
    return Discs(*discs), traits


def jacobians(
    problem: Problem, state: States, parameters: Parameters, on_branch: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Jacobians, their errors, and whether they exist."""
    _, matrix, error, smooth = problem.linearise(state, parameters, on_branch)
    smooth = smooth & np.isfinite(error.sum(axis=(0, 1)))
    retry = np.flatnonzero(~smooth)
    if retry.size:
        rate = problem.residual(state.take(retry, axis=1), parameters.take(retry, axis=1)).rate
        retry = retry[np.isfinite(rate).all(axis=0)]
    if retry.size:
        matrix, error = matrix.copy(), error.copy()
        limits = _limits(problem, state.take(retry, axis=1), parameters.take(retry, axis=1))
        matrix[:, :, retry], error[:, :, retry], smooth[retry] = limits
    return matrix, error, smooth


def _limits(
    problem: Problem, state: States, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Jacobian as a limit from two directions, where autodiff gives none.

    It gives 0 * inf for x * sqrt(x) at zero, which has a slope, and one side's slope for abs(x),
    which has none.
    """
    uneven = 1 + np.sqrt(np.arange(problem.n)[:, None] / 2)
    sides = []
    for direction, trace in ((uneven, 1e-290), (-uneven[::-1] - 0.5, 1e-270)):
        moved = state + _SIDESTEP * direction * problem.size(state)
        inside = (moved > problem.lower) & (moved < problem.upper)
        moved = np.where(inside, moved, 2 * state - moved)
        moved = np.where(problem.zero_bounded & (state == 0), trace * abs(direction), moved)
        sides.append(problem.linearise(moved, parameters).jacobian)
    near, far = sides
    gap = abs(near - far)
    vanishing = abs(near) <= 1e-3 * abs(far)
    vanishing &= abs(far) < _SAME_LIMIT
    agreed = vanishing | (gap <= _SAME_LIMIT * abs(near).max(axis=(0, 1)))
    exists = np.all(agreed & np.isfinite(gap), axis=(0, 1))
    return np.where(vanishing, 0, near), np.where(vanishing, 0, 2 * gap + 1e-14 * abs(near)), exists
