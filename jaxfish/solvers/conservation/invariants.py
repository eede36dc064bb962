"""Finding linear invariants: weights w with w f(u) = 0 at every state u.

The rates at many probes are the columns of a matrix, each scaled by its rounding error. The weights
span its left null space, which the singular value decomposition gives. They are then tested against
the rounding bounds of the rates (Higham 2002).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from jaxfish.solvers.problem import Problem

_SETTINGS = 8  # values of the parameters, which show whether the weights depend on them
_PROBES = 512  # states at each, which is many more than any model has states
# Of the largest singular value. A true total leaves only rounding, far below this.
_SINGULAR = 1e-11
_CANCELS = 1000  # times the rounding of the rates, since the weights are rounded too


class Invariants(NamedTuple):
    """Each row of weights has a 1 at its pivot, where the other rows have 0."""

    weights: tuple[tuple[float, ...], ...]  # NaN for one that changes with the parameters
    pivots: tuple[int, ...]
    # States whose rates fix those that change, and the inverse of those rates at one setting.
    probes: tuple[tuple[float, ...], ...] = ()
    inverse: tuple[tuple[float, ...], ...] = ()


def find_invariants(problem: Problem, ranges: Mapping[str, np.ndarray]) -> Invariants | None:
    """Those that hold all over the ranges of the problem's axes."""
    random, n = np.random.default_rng(0), problem.n
    values = {k: random.uniform(x.min(), x.max(), _SETTINGS * _PROBES) for k, x in ranges.items()}
    parameters = problem.parameters_at(values, _SETTINGS * _PROBES)
    state, samples = problem.starts.table[:, 3 : 3 + _PROBES], []
    for setting in parameters.T[:_SETTINGS]:
        rate, rounding = problem.residual(state, setting[:, None].repeat(_PROBES, axis=1))
        if np.isfinite(rate).all(axis=0).sum() >= 4 * n:
            samples.append((_left_null_space(rate, rounding), rate, rounding))
            if not 0 < len(samples[-1][0]) < n:
                return None
    if len({len(space) for space, *_ in samples}) != 1:
        return None

    pivots = _pivots(samples[0][0])
    each = np.array([_tidied(space, pivots, rounding) for space, _, rounding in samples])
    if not all(_cancels(w, *rest) for w, (_, *rest) in zip(each, samples, strict=True)):
        return None
    if np.any(each != _rounded(each)) and not _persists(problem, parameters[:, :1], len(pivots)):
        return None
    weights = np.where(np.ptp(each, axis=0) <= 1e-9 * abs(each[0]), each[0], np.nan)
    if not np.isnan(weights).any():
        everywhere = problem.residual(problem.starts.table[:, -parameters.shape[1] :], parameters)
        return Invariants(_frozen(weights), pivots) if _cancels(weights, *everywhere) else None
    _, rate, rounding = samples[0]
    free, ordinary = np.delete(rate, pivots, axis=0), np.isfinite(rate).all(axis=0)
    ordinary &= np.all(abs(state) < 100 * problem.scale, axis=0)
    scaled = np.where(ordinary, free / _row_sizes(np.delete(rounding, pivots, axis=0)), 0)
    scaled /= abs(scaled).max(axis=0) + np.median(abs(scaled).max(axis=0)[ordinary])
    chosen = scipy.linalg.qr(scaled, pivoting=True)[2][: len(free)]
    inverse = np.linalg.inv(free[:, chosen])
    return Invariants(_frozen(weights), pivots, _frozen(state[:, chosen].T), _frozen(inverse))


def _left_null_space(rate: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    finite = np.isfinite(rate).all(axis=0)
    rows = _row_sizes(rounding[:, finite])
    columns = np.max(rounding[:, finite] / rows, axis=0)
    scaled = np.nan_to_num(rate[:, finite] / rows / columns, posinf=0, neginf=0)
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return (vectors[:, sizes <= _SINGULAR * sizes[0]] / rows).T


def _row_sizes(rounding: np.ndarray) -> np.ndarray:
    sizes = np.median(rounding, axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, sizes.max() or 1)


def _pivots(space: np.ndarray) -> tuple[int, ...]:
    """The first states that are independent, so that the totals read as a modeller writes them."""
    basis, pivots = np.linalg.qr(space.T).Q.T, list[int]()
    for i in range(space.shape[1]):
        if np.linalg.matrix_rank(basis[:, [*pivots, i]], 1e-9) > len(pivots):
            pivots.append(i)
    return tuple(pivots)


def _tidied(space: np.ndarray, pivots: tuple[int, ...], rounding: np.ndarray) -> np.ndarray:
    """With the identity at the pivots, and with round numbers where they were meant."""
    weights = np.linalg.pinv(space[:, pivots], 0) @ space
    effect = abs(weights) * _row_sizes(rounding).T
    weights *= effect > 1e-10 * effect.max(axis=1, keepdims=True)
    rounded = _rounded(weights)
    return np.where(abs(weights - rounded) < 1e-12 * abs(weights), rounded, weights)


def _rounded(weights: np.ndarray) -> np.ndarray:
    return np.reshape([float(f"{x:.8g}") for x in weights.flat], weights.shape)


def _persists(problem: Problem, setting: np.ndarray, count: int) -> bool:
    """Whether the totals outlast a change of the parameters that keeps equal ones equal.

    Equations that are merely ill-conditioned cancel within rounding too, but only by accident.
    """

    def nudged(values: np.ndarray) -> np.ndarray:
        return values * (1 + 1e-3 * np.sin(1e3 * np.log(abs(values) + 1e-300)))

    state, (defaults, *rest) = problem.starts.table[:, 3 : 3 + _PROBES], problem.setting()
    rate, rounding = problem.kernels.residual(
        state,
        nudged(setting).repeat(_PROBES, axis=1),
        shared=(nudged(defaults), *rest),
    )
    return not np.isfinite(rate).all(axis=0).any() or len(_left_null_space(rate, rounding)) == count


def _cancels(weights: np.ndarray, rate: np.ndarray, rounding: np.ndarray) -> bool:
    return not np.any(abs(weights @ rate) > _CANCELS * abs(weights) @ rounding)


def _frozen(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, matrix.tolist()))
