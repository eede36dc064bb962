"""The second moments of the linearisation at an equilibrium.

`numerics/moments.py` has their equation. An amplitude is critical where it loses stability in mean
square (Khasminskii 2012).
"""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics import moments
from jaxfish.solvers.equilibria import classify
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.solvers.problem import Problem

_NEUTRAL = 1e-13  # of the largest eigenvalue; a smaller real part may be rounding


class Linear(NamedTuple):
    """The cells are the last axis. Each is NaN where it does not exist."""

    abscissa: np.ndarray
    stable: np.ndarray
    covariance: np.ndarray
    critical: np.ndarray  # each amplitude alone
    critical_equal: np.ndarray
    critical_factor: np.ndarray
    spectrum: np.ndarray


def jacobians(problem: Problem, rest: States, parameters: Parameters) -> np.ndarray:
    """(cells, n, n), NaN where there is none."""
    matrix, _, smooth = classify.jacobians(problem, rest, parameters)
    return np.moveaxis(np.where(smooth, matrix, np.nan), -1, 0)


def linear_moments(
    kind: Kind,
    jacobian: np.ndarray,
    rest: States,
    size: np.ndarray,
    amplitude: np.ndarray,
    frequencies: np.ndarray,
) -> Linear:
    """The arguments have the cells first. States are divided by `size`, to balance the matrices."""
    exists, identity = np.isfinite(jacobian).all(axis=(1, 2)), np.eye(rest.shape[1])
    jacobian = _only(exists, jacobian * size[:, None] / size[..., None], -identity)
    inflow, feedback = kind.linearised(amplitude, np.nan_to_num(rest))
    inflow, values = inflow / size**2, np.linalg.eigvals(jacobian)
    doubt, abscissa = _NEUTRAL * abs(values).max(axis=1), 2 * values.real.max(axis=1)
    calm = exists & (abscissa < -doubt)

    matrix = moments.operator(jacobian, feedback)
    if (fed := feedback.any(axis=1)).any():
        abscissa[fed] = np.linalg.eigvals(matrix[fed]).real.max(axis=1)
    stable = exists & (abscissa < -doubt)
    covariance = moments.stationary(_only(stable, matrix, np.eye(matrix.shape[-1])), inflow)
    inflow = inflow + feedback * np.diagonal(covariance, axis1=1, axis2=2)
    spectrum = moments.spectra(_only(stable, jacobian, -identity), inflow, frequencies)
    results = (
        _only(exists, abscissa),
        _only(exists & (abs(abscissa) > doubt), 1.0 * stable),
        _only(stable, covariance * size[:, None] * size[..., None] + 0.0),
        *(_only(calm, x) for x in _critical(kind, _only(calm, jacobian, -identity), feedback)),
        _only(stable, spectrum * size[:, None] ** 2),
    )
    return Linear(*(np.moveaxis(x, 0, -1) for x in results))


def frequencies_for(jacobian: np.ndarray, count: int) -> np.ndarray:
    """A logarithmic axis that spans the eigenvalues, and resolves every resonance."""
    values = np.linalg.eigvals(np.nan_to_num(jacobian)).ravel()
    values = values[values != 0] if values.any() else np.ones(1)
    axis = np.geomspace(abs(values).min() / 30, abs(values).max() * 30, count)
    sharp = values[values.imag > 10 * abs(values.real)][:8, None]
    near = sharp.imag + sharp.real * np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
    return np.union1d(axis, near)


def _critical(kind: Kind, jacobian: np.ndarray, feedback: np.ndarray) -> list[np.ndarray]:
    if kind == Kind.ADDITIVE:
        return [np.full(feedback.shape, np.inf), *np.full((2, len(feedback)), np.inf)]
    gain = moments.responses(jacobian)
    radii = [abs(np.linalg.eigvals(m)).max(axis=1) for m in (gain, gain * feedback[:, None])]
    return [x**-0.5 for x in (np.diagonal(gain, axis1=1, axis2=2), *radii)]


def _only(where: np.ndarray, values: np.ndarray, other: np.ndarray | float = np.nan) -> np.ndarray:
    return np.where(where.reshape(-1, *[1] * (values.ndim - 1)), values, other)
