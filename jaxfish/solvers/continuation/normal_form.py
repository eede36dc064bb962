"""The first Lyapunov coefficient l1, which says whether a Hopf point sheds stable cycles.

Let J be the Jacobian, and B and C the second and third derivatives of the field. Take J q = i w q
with |q| = 1, and the left eigenvector p with p q = 1. With q* the conjugate of q,

    l1 = Re p [C(q, q, q*) - 2 B(q, J^-1 B(q, q*)) + B(q*, (2 i w - J)^-1 B(q, q))] / (2 w).

The point is supercritical if l1 < 0. At a fold J is singular, and the result is NaN. This is the
projection method (Kuznetsov 2004). For the other kinds of model, the characteristic matrix of
`numerics/pencil.py` stands for s - J, and each vector comes with its past. That gives the cubic
coefficient of a period doubling and of a Neimark-Sacker point too.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.solvers.continuation.kernels import forms_kernel
from jaxfish.solvers.problem import Problem

_CANCELLED = 1e-8  # a coefficient this small beside its terms is zero
_ON_A_FOLD = 1e-9  # so is an eigenvalue this small beside omega


class Hopf(NamedTuple):
    """By Kuznetsov's convention: the eigenvector has length 1, and the factor is 1 / (2 omega)."""

    lyapunov: np.ndarray
    nonlinearity: np.ndarray  # the size of the coefficient's terms
    eigenvector: np.ndarray


def hopf_normal_forms(
    problem: Problem, state: States, parameters: Parameters, omega: np.ndarray, size: np.ndarray
) -> Hopf:
    """NaN where the oscillation involves an absent state. `size` has the states' rough sizes."""
    kind, terms = problem.kind, problem.kind.terms
    absent = problem.zero_bounded & (state == 0)
    state, identity = state + ALMOST_ZERO * absent, np.eye(problem.n)[..., None]
    absent &= not kind.is_discrete  # a multiplier of -1 may well belong to an empty stock
    linear, pace = kind.linearisation(problem, state, parameters), omega**terms.inertia
    slope = terms.matrices(linear, 1j * omega)[1]

    def resolvent(shift: complex) -> np.ndarray:
        """The inverse of the characteristic matrix. The offset keeps it finite at a root."""
        matrix = terms.matrices(linear, (shift + 1e-11) * omega)[0] * size / size[:, None] / pace
        matrix = np.where(absent | absent[:, None] | ~np.isfinite(matrix), identity, matrix)
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrix, 2, 0)), 0, 2)

    def solve(shift: complex, right: np.ndarray) -> np.ndarray:
        return size * np.sum(resolvent(shift) * (right / size / pace), axis=1)

    # Next to an eigenvalue the resolvent is the product of its two eigenvectors.
    near, lanes = resolvent(1j), np.arange(len(omega))
    row, column = np.unravel_index(
        abs(near).reshape(problem.n**2, -1).argmax(axis=0), near.shape[:2]
    )
    q, p = size * near[:, column, lanes] * ~absent, near[row, :, lanes].T / size * ~absent
    # Of the root from the axis, as a share of omega.
    offset = (
        pace
        / omega
        / abs(np.einsum("ijl,jil->l", near, np.nan_to_num(slope) * size / size[:, None]))
    )
    q /= np.where(offset < 1e-4, np.linalg.norm(q, axis=0), np.nan)
    p /= np.einsum("il,ijl,jl->l", p, np.nan_to_num(slope), q)

    def along(vector: np.ndarray, shift: complex) -> np.ndarray:
        return terms.with_past(vector, shift * omega, linear.lags)

    def forms(*directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _complex_forms(problem, along(state, 0), parameters, directions)

    wave = along(q, 1j)
    (square, cubic), (mean, _) = forms(wave, wave, wave.conj()), forms(wave, wave.conj())
    parts = [
        cubic,
        2 * forms(wave, along(solve(0, mean.real).real, 0))[0],
        forms(wave.conj(), along(solve(2j, square), 2j))[0],
    ]
    parts = p * np.where(absent, 0, parts) / kind.coefficient_unit(problem, omega, parameters)
    value, magnitude = parts.sum(axis=(0, 1)).real, abs(parts).sum(axis=(0, 1))
    value = np.where(abs(value) <= (_CANCELLED + 10 * offset) * magnitude, 0.0, value)
    # The coefficient has a pole at a fold, and food chains under open access have both at once.
    on_a_fold = abs(np.trace(resolvent(0))) * (_ON_A_FOLD + 10 * offset) > 1
    return Hopf(np.where(on_a_fold, np.nan, value), magnitude, q)


def _complex_forms(
    problem: Problem, state: States, parameters: Parameters, directions: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The second derivative along the first two directions, and the third along all three.

    They are linear in each, so each choice of real and imaginary parts gets a lane.
    """
    parts = [[(1, x.real), (1j, x.imag)] if np.iscomplexobj(x) else [(1, x)] for x in directions]
    choices = list(product(*parts, *[[(1, 0 * state)]] * (3 - len(parts))))
    units = np.array([[unit for unit, _ in choice] for choice in choices])
    arrays = [np.hstack([choice[k][1] for choice in choices]) for k in range(3)]
    state, parameters = (np.tile(x, len(choices)) for x in (state, parameters))
    kernel = forms_kernel(problem.kind.lagged, problem.device)
    second, third = kernel(state, *arrays, parameters, shared=problem.setting()[:2])
    weights = (units[:, 0] * units[:, 1] * (units[:, 2] == 1), units.prod(axis=1))
    shape = (problem.n, len(choices), len(state[0]) // len(choices))
    second, third = (
        np.einsum("c,icl->il", weight, form.reshape(shape))
        for weight, form in zip(weights, (second, third), strict=True)
    )
    return second, third
