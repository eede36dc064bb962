"""V = sum of w (u - u* - u* ln(u / u*)): its rate of change, and the weights that keep it down.

If weights w exist for which V never increases, it is a Lyapunov function (Goh 1977). Its rate is
linear in the weights, so linear programs on the worst points find the best ones.
"""

import numpy as np
from scipy.optimize import linprog, minimize

from jaxfish.arrays import Parameters
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.global_stability.counterexample import TOLERANCE, Terms

_ROUNDS = 40  # a bound on the linear programs, which stop once they gain little
_ROWS = 48  # the worst points that each round adds, which keeps its program small
_LARGEST_FACTOR = 30.0  # the most by which one round changes a weight
# The solver's defaults are as large as the excess that is being tested.
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_REST_ERROR = 1e-13  # relative: some hundreds of roundings of the equilibrium


def volterra_terms(
    problem: Problem, rest: np.ndarray, parameters: Parameters, points: np.ndarray
) -> Terms:
    """The part of dV/dt that each weight multiplies. A signed state has (u - u*)^2 / 2 in V."""
    rate, rounding = problem.residual(points, parameters.repeat(points.shape[1], axis=1))
    divisor = np.where(problem.lower >= 0, points, 1.0)
    slope = (points - rest) / divisor
    return Terms(
        points, slope * rate, abs(slope) * rounding + abs(_REST_ERROR * rest / divisor * rate)
    )


def first_weights(terms: Terms) -> np.ndarray:
    """Those that make the terms alike in size."""
    sizes = [np.median(abs(row[np.isfinite(row) & (row != 0)])) for row in terms.value]
    return np.nan_to_num(1 / np.array(sizes), nan=1.0)


def best_weights(terms: Terms, weights: np.ndarray) -> np.ndarray:
    """Lower the largest excess over the points, by linear programs on the worst of them."""
    n, sure = len(weights), terms.value - terms.error
    # No weights help where every term is positive, or harm where none is.
    open_rows = np.flatnonzero((sure > 0).any(axis=0) & (sure < 0).any(axis=0))
    terms = Terms(*(x[:, open_rows] for x in terms))
    rows, best, least = np.zeros(0, int), weights, np.inf
    for _ in range(_ROUNDS if open_rows.size else 0):
        excess = terms.excess(weights)
        if (worst := excess.max()) < least:
            best, least = weights, worst
        if abs(least) < TOLERANCE / 100:  # some terms cancel exactly, so there is no margin to gain
            break
        rows = np.union1d(rows, np.argsort(-excess)[:_ROWS])
        matrix = (weights[:, None] * (terms.value - terms.error)[:, rows]).T
        matrix /= abs(matrix).sum(axis=1, keepdims=True)
        found = linprog(
            np.eye(n + 1)[n],
            np.hstack([matrix, -np.ones((len(rows), 1))]),
            np.zeros(len(rows)),
            [[1] * n + [0]],
            [n],
            [(1 / _LARGEST_FACTOR, None)] * n + [(None, None)],
            options=_TIGHT,
        )
        if not found.success or (worst - found.fun < 0.1 * abs(worst) and worst == least):
            break
        weights = weights * found.x[:n]
    return best / best[0]


def least_bad_weights(terms: Terms, weights: np.ndarray) -> np.ndarray:
    """Where none will do: those for which the excess is least on average."""

    def badness(logarithms: np.ndarray) -> float:
        return float(terms.excess(np.exp(np.append(0, logarithms))).clip(0).mean())

    if len(weights) == 1:
        return np.ones(1)
    first = np.log(weights[1:] / weights[0])
    simplex = first + np.vstack([0 * first, np.eye(len(first))])
    options = {"initial_simplex": simplex, "maxfev": 60 * len(first), "xatol": 1e-3}
    limits = np.column_stack([first - 20, first + 20])
    found = minimize(badness, first, method="Nelder-Mead", bounds=limits, options=options)
    return np.exp(np.append(0, found.x))
