"""Periodic piecewise polynomials on [0, 1], and Newton's method for collocation with them.

An orbit is (intervals, DEGREE, states): its values at evenly spaced nodes. An interval ends on the
first node of the next. Groups of intervals, the segments, each have a time scale of their own. The
inner nodes are condensed out of each interval before the sparse solve, and the mesh spreads the
error of interpolation evenly (Doedel et al. 1991).
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

DEGREE = 4  # with Gauss points, the values at the mesh points are then exact to order 8
NODES = np.linspace(0, 1, DEGREE + 1)
GAUSS = (np.polynomial.legendre.leggauss(DEGREE)[0] + 1) / 2
_RADAU = (np.polynomial.legendre.legroots([0] * (DEGREE - 1) + [-1, 1]) + 1) / 2
_MONOMIALS = np.linalg.inv(np.vander(NODES, increasing=True))
_ERROR_CONSTANT = 3e-5  # of interpolation at the nodes: max |prod(t - node)| / (DEGREE + 1)!
_GRADING = 3  # the largest ratio of neighbouring intervals; one halving brings a larger one near 2
_ABRUPT = 3  # the pace of a smooth orbit varies by less than this factor


def basis(places: np.ndarray, slope: bool = False) -> np.ndarray:
    """(places, nodes): the Lagrange polynomials on one interval, or their derivatives."""
    if slope:
        return np.vander(places, DEGREE, True) * np.arange(1, DEGREE + 1) @ _MONOMIALS[1:]
    return np.vander(places, DEGREE + 1, True) @ _MONOMIALS


SLOPES, NODE_SLOPES = basis(GAUSS, slope=True), basis(NODES, slope=True)
_RULES = np.array([[basis(x), basis(x, slope=True)] for x in (GAUSS, _RADAU)])


class Rule(NamedTuple):
    """From the nodes of each interval to its collocation points."""

    values: np.ndarray
    slopes: np.ndarray

    @classmethod
    def for_intervals(cls, stiff: np.ndarray) -> Self:
        """Gauss points are the more exact, but carry an error along a stiff stretch undamped."""
        return cls(*_RULES[stiff.astype(int)].swapaxes(0, 1))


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


# Places in an interval; between so many, a peak is missed by a few millionths.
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
    return _graded(np.interp(np.linspace(0, mass[-1], intervals + 1), mass, mesh))


def _graded(mesh: np.ndarray) -> np.ndarray:
    """No interval is much wider than the next, since the tail of a front may move into it."""
    for _ in range(50):
        widths = np.diff(mesh)
        wide = widths > _GRADING * np.minimum(np.roll(widths, 1), np.roll(widths, -1))
        if not wide.any():
            break
        mesh = np.sort(np.append(mesh, (mesh[:-1] + widths / 2)[wide]))
    return mesh


def fronts(mesh: np.ndarray, orbit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intervals at which an orbit of size 1 changes abruptly, and the calmest between them."""
    widths = np.diff(mesh)[:, None, None]
    velocity = NODE_SLOPES @ closed(orbit) / widths
    pace = 1 + np.max(abs(velocity) + np.sqrt(abs(NODE_SLOPES @ velocity / widths)), axis=(1, 2))
    calm = peak = int(pace.argmin())
    found = []
    for k in np.roll(np.arange(len(pace)), -1 - calm).tolist():
        passed = pace[peak] > _ABRUPT * max(pace[calm], pace[k])
        if passed:
            found.append((peak, calm))
        if passed or pace[k] < pace[calm]:
            calm = peak = k
        elif pace[k] > pace[peak]:
            peak = k
    peaks, calms = np.sort(np.array(found, int).reshape(-1, 2), axis=0).T
    return peaks, calms


def solve_bordered(
    rule: Rule,
    slopes: np.ndarray,
    pushes: np.ndarray,
    residual: np.ndarray,
    borders: np.ndarray,
    segment: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step and the tangent, for an orbit, each segment's time scale and a parameter.

    The equations are `rule.slopes @ orbit = scaled rates`. `slopes` and `pushes` are the
    derivatives of those rates in the state, and in the interval's time scale and the parameter, as
    (intervals, DEGREE, states, ...). The step is orthogonal to all `borders`, and the tangent to
    all but the last.
    """
    (count, _, n, _), m = slopes.shape, len(borders)
    blocks = (
        np.eye(n)[:, None] * rule.slopes[:, :, None, :, None]
        - slopes[:, :, :, None] * rule.values[:, :, None, :, None]
    )
    blocks = blocks.reshape(count, DEGREE * n, -1)
    sides = [-blocks[:, :, :n], pushes.reshape(count, -1, 2), residual.reshape(count, -1, 1)]
    # Within an interval, every node follows from the first, two scalars and the residual.
    later = np.linalg.solve(blocks[:, :, n:], np.concatenate(sides, axis=2))
    nodes = np.concatenate(
        [np.broadcast_to(np.eye(n, n + 3), (count, n, n + 3)), later[:, :-n]], axis=1
    )
    rows = np.einsum("rjk,jkc->rjc", borders[:, :-m].reshape(m, count, -1), nodes)

    own, scalars = np.arange(count * n).reshape(count, n), count * n + np.arange(m)
    columns = np.column_stack([own, scalars[segment], np.full(count, scalars[-1])])
    matrix = _assembled(
        (-later[:, -n:, :-1], own[:, :, None], columns[:, None]),
        (np.ones(()), own, np.roll(own, -1, axis=0)),
        (rows[:, :, :-1], scalars[:, None, None], columns),
        (borders[:, -m:], scalars[:, None], scalars),
    )
    right = np.zeros((count * n + m, 2))
    right[:-m, 0] = later[:, -n:, -1].ravel()
    right[-m:, 0] = -rows[:, :, -1].sum(axis=1)
    right[-1, 1] = 1
    if not np.isfinite(matrix.data).all():
        raise np.linalg.LinAlgError("the equations are not finite")
    try:
        solution = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1).solve(right)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    with_residual = np.broadcast_to([1, 0], (count, 1, 2))
    orbit = nodes @ np.concatenate([solution[columns], with_residual], axis=1)
    step, tangent = np.vstack([orbit.reshape(-1, 2), solution[-m:]]).T
    return step, tangent


def _assembled(*parts: tuple[np.ndarray, np.ndarray, np.ndarray]) -> csc_array:
    """From entries with their rows and columns. Entries at one place add up."""
    whole = [np.broadcast_arrays(*part) for part in parts]
    entries, rows, columns = (np.concatenate([x[k].ravel() for x in whole]) for k in range(3))
    return csc_array((entries, (rows, columns)))
