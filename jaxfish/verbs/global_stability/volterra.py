"""V = sum of w (u - u* - u* ln(u / u*)): its rate of change, and the weights that keep it down.

If weights w exist for which V never increases, it is a Lyapunov function (Goh 1977). Its rate is
linear in the weights, so linear programs on the worst points find the best ones.
"""

from collections.abc import Sequence

import numpy as np

from jaxfish.numerics.linearisation import Point, System, residual
from jaxfish.numerics.minimax import minimax
from jaxfish.programs.scalars import Vector
from jaxfish.verbs.global_stability.counterexample import TOLERANCE, Terms

_ROUNDS = 40  # a bound on the linear programs, which stop once they gain little
_ROWS = 16  # the points that each round adds, which keeps its program small
_LARGEST_FACTOR = 30.0  # the most by which one round changes a weight
_REST_ERROR = 1e-13  # relative: some hundreds of roundings of the equilibrium
_THINNED = 512  # points that stand for all of them in a median or a mean
# A search in the logarithms of the weights: its first step, its last, and the most that it takes.
_FIRST_STEP, _LAST_STEP, _MOST_STEPS = 2.0, 0.02, 24


def volterra_terms(system: System, point: Point, rest: Vector) -> tuple[Vector, Vector, Vector]:
    """The part of dV/dt that each weight multiplies. A signed state has (u - u*)^2 / 2 in V."""
    (rate, rounding), values, errors = residual(system, point), [], []
    for i, (lower, _) in enumerate(system.bounds):
        inverse = 1 / point.state[i] if lower >= 0 else 1.0
        slope = (point.state[i] - rest[i]) * inverse
        values.append(slope * rate[i])
        errors.append(abs(slope) * rounding[i] + abs(_REST_ERROR * rest[i] * inverse * rate[i]))
    pairs = list(zip(values, errors, strict=True))
    return values, [x - error for x, error in pairs], [abs(x) + error for x, error in pairs]


def first_weights(terms: Terms) -> np.ndarray:
    """Those that make the terms of one cell alike in size."""
    sizes = abs(_thinned(terms.value))
    counted = np.isfinite(sizes) & (sizes > 0)
    ascending = np.sort(np.where(counted, sizes, np.inf), axis=1)
    medians = ascending[np.arange(len(sizes)), counted.sum(axis=1) // 2]
    return np.where(counted.any(axis=1), 1 / medians, 1.0)


def best_weights(seen: Sequence[Terms], weights: np.ndarray) -> np.ndarray:
    """Lower the largest excess over each cell's points, by linear programs on the worst of them."""
    n, weights, best = len(weights), weights.T.copy(), weights.T.copy()
    points, parts = [_open_points(terms) for terms in seen], np.arange(_ROWS)
    cells = np.flatnonzero([own.size > 0 for own in points])
    rows, lowest = np.zeros((len(cells), 0, n)), np.full(len(seen), np.inf)
    for _ in range(_ROUNDS):
        if not cells.size:
            break
        largest, new = np.empty(len(cells)), np.empty((len(cells), _ROWS, n))
        for k, cell in enumerate(cells):
            excess = np.divide(*(weights[cell] @ points[cell]))
            # The worst of each part of the sample: those of the whole tend to be all alike.
            places = excess.reshape(_ROWS, -1).argmax(axis=1) + parts * (len(excess) // _ROWS)
            largest[k], new[k] = excess[places].max(), points[cell][0].T[places]
        gains = cells[is_best := largest < lowest[cells]]
        best[gains], lowest[gains] = weights[gains], largest[is_best]

        rows = np.concatenate([new, rows], axis=1)
        factors, bound = _best_factors(rows * weights[cells, None])
        going = ~((largest - bound < 0.1 * abs(largest)) & (largest == lowest[cells]))
        # Where some terms cancel exactly, there is no margin to gain.
        going &= (abs(lowest[cells]) >= TOLERANCE / 100) & np.isfinite(bound)
        weights[cells] *= factors
        cells, rows = cells[going], rows[going]
    return best.T / best[:, 0]


def least_bad_weights(terms: Terms, weights: np.ndarray) -> np.ndarray:
    """Where none will do: those for which the excess is least on average, by a compass search."""
    least, size, n = _thinned(terms.least), _thinned(terms.size), len(weights)
    moves, step = np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]), _FIRST_STEP
    for _ in range(_MOST_STEPS):
        trials = weights * np.exp(step * moves)
        choice = np.fmax(trials @ least / (trials @ size), 0).sum(axis=1).argmin()
        weights, step = trials[choice], step if choice else step / 3
        if step < _LAST_STEP:
            break
    return weights / weights[0]


def _open_points(terms: Terms) -> np.ndarray:
    """`least` and `size` where the weights matter, with some repeated to make equal parts.

    No weights help where every term is positive, or harm where none is.
    """
    is_open = (terms.least > 0).any(axis=0) & (terms.least < 0).any(axis=0)
    places = np.flatnonzero(is_open & np.isfinite(terms.size).all(axis=0))
    places = np.resize(places, len(places) + -len(places) % _ROWS)
    points = np.empty((2, len(terms.least), len(places)))
    for target, source in zip(points, (terms.least, terms.size), strict=True):
        for row, values in zip(target, source, strict=True):
            values.take(places, out=row, mode="clip")
    return points


def _best_factors(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors of mean one for the columns that lower the largest row most, and that row's sum."""
    rows = np.nan_to_num(rows / abs(rows).sum(axis=2, keepdims=True))
    least, free = 1 / _LARGEST_FACTOR, rows.shape[2] * (1 - 1 / _LARGEST_FACTOR)
    mixtures, bound = minimax(free * rows + least * rows.sum(axis=2, keepdims=True))
    return least + free * mixtures, bound


def _thinned(values: np.ndarray) -> np.ndarray:
    # By an odd stride, since one of two would meet only a slice of a Sobol sample.
    return values[:, :: values.shape[1] // _THINNED | 1].copy()
