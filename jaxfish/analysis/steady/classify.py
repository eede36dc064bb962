"""What kind of equilibrium each point of one slot is."""

from typing import NamedTuple

import numpy as np

from jaxfish.analysis.steady.atlas import Slot
from jaxfish.analysis.steady.faces import Faces
from jaxfish.analysis.steady.problem import Problem
from jaxfish.analysis.steady.spectra import Spectra, spectra
from jaxfish.analysis.steady.vocabulary import Degeneracy, Kind

_SIDESTEP = 1e-9  # relative, to either side of a corner
_SAME_LIMIT = 1e-6
_INVASION = 1e-12  # of the scale


class Verdict(NamedTuple):
    """One entry for each lane; the spectrum is NaN where there is no Jacobian."""

    spectrum: Spectra
    kind: np.ndarray
    degeneracy: np.ndarray
    stable: np.ndarray
    unstable: np.ndarray


def classify(
    problem: Problem, faces: Faces, slot: Slot, state: np.ndarray, parameters: np.ndarray
) -> Verdict:
    matrix, error, smooth = _jacobians(problem, faces, slot, state, parameters)
    if smooth.all():
        spectrum = spectra(matrix, error, problem.device)
    else:
        spectrum = Spectra(*np.full((3, *state.shape), np.nan))
        if smooth.any():
            known = spectra(matrix[:, :, smooth], error[:, :, smooth], problem.device)
            for whole, part in zip(spectrum, known, strict=True):
                whole[:, smooth] = part

    real, imaginary, radius = spectrum
    growing, decaying, turning = real > radius, real < -radius, abs(imaginary) > radius
    neutral = ~(growing | decaying)
    unstable, hyperbolic = growing.any(axis=0), ~neutral.any(axis=0) & (not slot.is_line)
    # A node's code is followed by that of its focus, and a saddle's by the saddle-focus.
    kind = Kind.STABLE_NODE + 2 * unstable.view(np.int8) + turning.any(axis=0)
    kind += 2 * (unstable & decaying.any(axis=0)).view(np.int8)
    degeneracy = np.zeros(len(kind), np.int8)
    if not hyperbolic.all():
        kind[~hyperbolic], kind[~smooth] = Kind.NON_HYPERBOLIC, Kind.SINGULAR
        degeneracy[~hyperbolic] = Degeneracy.CENTRE
        degeneracy[(neutral & ~turning).any(axis=0)] = Degeneracy.ZERO_EIGENVALUE
        degeneracy[~smooth] = Degeneracy.NO_JACOBIAN
        if slot.is_line:
            degeneracy[:] = Degeneracy.LINE_OF_EQUILIBRIA
    return Verdict(spectrum, kind, degeneracy, hyperbolic & ~unstable, unstable)


def invadable(
    problem: Problem, faces: Faces, face: int, state: np.ndarray, parameters: np.ndarray
) -> np.ndarray:
    """Whether absent states grow when a trace of them is let in.

    This shows that a point repels where its linearisation cannot, as for x' = x^2 at zero.
    """
    absent, result = faces.flags(face), np.zeros(state.shape[1], dtype=bool)
    for larger in sorted({faces.invaded(face, int(i)) for i in np.flatnonzero(absent)})[::-1]:
        let_in = absent & ~faces.flags(larger)
        trial = faces.place(state, larger)
        trial[let_in] = _INVASION * problem.scale[let_in]
        rate, noise = problem.residual(trial, parameters)
        result |= np.all(rate[let_in] > 8 * noise[let_in], axis=0)
        if result.all():
            break
    return result


def _jacobians(
    problem: Problem, faces: Faces, slot: Slot, state: np.ndarray, parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Jacobians, their errors, and whether they exist."""
    defined = np.ones(state.shape[1], dtype=bool)
    if faces.zero[slot.face]:  # the field is known to have holes on this face
        defined = np.isfinite(problem.residual(state, parameters).rate).all(axis=0)
        if not defined.any():
            return np.empty(0), np.empty(0), defined
    _, matrix, error, smooth = problem.linearise(state, parameters)
    retry = np.flatnonzero(defined & ~smooth)
    if retry.size:
        matrix, error, smooth = matrix.copy(), error.copy(), smooth.copy()
        limits = _limits(problem, state.take(retry, axis=1), parameters.take(retry, axis=1))
        matrix[:, :, retry], error[:, :, retry], smooth[retry] = limits
    return matrix, error, smooth & defined


def _limits(
    problem: Problem, state: np.ndarray, parameters: np.ndarray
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
        moved = np.where(problem.walled & (state == 0), trace * abs(direction), moved)
        sides.append(problem.linearise(moved, parameters).jacobian)
    near, far = sides
    gap = abs(near - far)
    vanishing = abs(near) <= 1e-3 * abs(far)
    vanishing &= abs(far) < _SAME_LIMIT
    agreed = vanishing | (gap <= _SAME_LIMIT * abs(near).max(axis=(0, 1)))
    exists = np.all(agreed & np.isfinite(gap), axis=(0, 1))
    return np.where(vanishing, 0, near), np.where(vanishing, 0, 2 * gap + 1e-14 * abs(near)), exists
