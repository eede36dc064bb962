"""Periodic piecewise polynomials on [0, 1], and Newton's method for Gauss collocation with them.

An orbit is (intervals, DEGREE, states): its values at evenly spaced nodes. An interval ends on the
first node of the next.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

DEGREE = 4
NODES = np.linspace(0, 1, DEGREE + 1)
GAUSS = (np.polynomial.legendre.leggauss(DEGREE)[0] + 1) / 2
_MONOMIALS = np.linalg.inv(np.vander(NODES, increasing=True))
_ERROR_CONSTANT = 3e-5  # of interpolation at the nodes: max |prod(t - node)| / (DEGREE + 1)!


def basis(places: np.ndarray, slope: bool = False) -> np.ndarray:
    """(places, nodes): the Lagrange polynomials on one interval, or their derivatives."""
    if slope:
        return np.vander(places, DEGREE, True) * np.arange(1, DEGREE + 1) @ _MONOMIALS[1:]
    return np.vander(places, DEGREE + 1, True) @ _MONOMIALS


VALUES, SLOPES = basis(GAUSS), basis(GAUSS, slope=True)


def closed(orbit: np.ndarray) -> np.ndarray:
    """With each interval's last node."""
    return np.concatenate([orbit, np.roll(orbit[:, :1], -1, axis=0)], axis=1)


def node_times(mesh: np.ndarray) -> np.ndarray:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[:-1]).ravel()


def evaluate(mesh: np.ndarray, orbit: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(times, states)."""
    interval = np.searchsorted(mesh[1:-1], times, "right")
    weights = basis((times - mesh[interval]) / np.diff(mesh)[interval])
    return np.einsum("tk,tkn->tn", weights, closed(orbit)[interval])


def extremes(orbit: np.ndarray) -> np.ndarray:
    """(2, states): the least and the greatest values."""
    whole, states = closed(orbit), np.arange(orbit.shape[2])
    coarse, found = basis(np.linspace(0, 1, 9)) @ whole, []
    for sign in (-1, 1):
        near = ((sign * coarse).max(axis=1).argmax(axis=0) + np.arange(-1, 2)[:, None]) % len(orbit)
        found.append(sign * np.max(sign * whole[near, :, states] @ _FINE.T, axis=(0, 2)))
    return np.array(found)


_FINE = basis(np.linspace(0, 1, 400))


def density(mesh: np.ndarray, orbit: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """For each interval, the intervals per unit time that would interpolate within a tolerance."""
    widths = np.diff(mesh)[:, None]
    top = np.diff(closed(orbit), DEGREE, axis=1)[:, 0] * (DEGREE / widths) ** DEGREE
    beyond = abs(top - np.roll(top, 1, axis=0)) / (widths + np.roll(widths, 1, axis=0)) * 2
    beyond = (beyond + np.roll(beyond, -1, axis=0)) / 2
    return np.max(_ERROR_CONSTANT * beyond / tolerance, axis=1) ** (1 / (DEGREE + 1))


def equidistributed(mesh: np.ndarray, wanted: np.ndarray, intervals: int) -> np.ndarray:
    mass = np.append(0, np.cumsum(wanted * np.diff(mesh)))
    return np.interp(np.linspace(0, mass[-1], intervals + 1), mass, mesh)


def solve_bordered(
    slopes: np.ndarray, pushes: np.ndarray, residual: np.ndarray, borders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step and the tangent, for an orbit and then two scalars.

    The equations at the Gauss points are `SLOPES @ orbit = scaled rates`. `slopes` and `pushes`
    are the derivatives of those rates in the state and in the scalars, as (intervals, DEGREE,
    states, ...). The step is orthogonal to both `borders`, and the tangent to the first.
    """
    count, _, n, _ = slopes.shape
    blocks = (
        np.einsum("gk,ab->gakb", SLOPES, np.eye(n))
        - slopes[:, :, :, None] * VALUES[:, None, :, None]
    )
    blocks = blocks.reshape(count, DEGREE * n, -1)
    sides = [-blocks[:, :, :n], pushes.reshape(count, -1, 2), residual.reshape(count, -1, 1)]
    # Within an interval, every node follows from the first, the scalars and the residual.
    later = np.linalg.solve(blocks[:, :, n:], np.concatenate(sides, axis=2))
    nodes = np.concatenate(
        [np.broadcast_to(np.eye(n, n + 3), (count, n, n + 3)), later[:, :-n]], axis=1
    )
    rows = np.einsum("rjk,jkc->rjc", borders[:, :-2].reshape(2, count, -1), nodes)

    corner = rows[:, :, n:-1].sum(axis=1) + borders[:, -2:]
    entries = [-later[:, -n:, :-1], np.ones(count * n), rows[:, :, :n], corner]
    matrix = csc_array((np.concatenate([x.ravel() for x in entries]), _pattern(count, n)))
    right = np.zeros((count * n + 2, 2))
    right[:-2, 0] = later[:, -n:, -1].ravel()
    right[-2:, 0] = -rows[:, :, -1].sum(axis=1)
    right[-1, 1] = 1
    if not np.isfinite(matrix.data).all():
        raise np.linalg.LinAlgError("the equations are not finite")
    try:
        solution = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1).solve(right)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    shared = np.broadcast_to(np.vstack([solution[-2:], [1, 0]]), (count, 3, 2))
    orbit = nodes @ np.concatenate([solution[:-2].reshape(count, n, 2), shared], axis=1)
    step, tangent = np.vstack([orbit.reshape(-1, 2), solution[-2:]]).T
    return step, tangent


@lru_cache(maxsize=64)
def _pattern(count: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the entries that `solve_bordered` lists."""
    own, scalars = np.arange(count * n).reshape(count, n), count * n + np.arange(2)
    columns = np.hstack([own, np.broadcast_to(scalars, (count, 2))])
    parts = [
        (own[:, :, None], columns[:, None]),
        (own, np.roll(own, -1, axis=0)),
        (scalars[:, None, None], own),
        (scalars[:, None], scalars),
    ]
    pairs = [np.broadcast_arrays(*part) for part in parts]
    rows, columns = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
    return rows, columns
