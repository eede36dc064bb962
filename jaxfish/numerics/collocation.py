"""Periodic piecewise polynomials, and the linearised equations of collocation with them.

An orbit is (DEGREE, states, intervals, lanes): its values at evenly spaced nodes. An interval ends
on the first node of the next. The inner nodes are condensed out of each interval, which leaves a
cyclic chain of equations between the mesh points (Doedel et al. 1991).
"""

import numpy as np

from jaxfish.numerics.backends import (
    Either,
    combined,
    largest,
    multiplied,
    namespace,
    ranks,
    rolled,
    solved,
    summed,
)
from jaxfish.numerics.cyclic_reduction import solve_chain

DEGREE = 4  # with Gauss points, the values at the mesh points are then exact to order 8
NODES = np.linspace(0, 1, DEGREE + 1)
GAUSS, GAUSS_WEIGHTS = (np.polynomial.legendre.leggauss(DEGREE) + np.array([[1], [0]])) / 2
RADAU = (np.polynomial.legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real + 1) / 2
_MONOMIALS = np.linalg.inv(np.vander(NODES, increasing=True))


def basis(places: np.ndarray, slope: bool = False) -> np.ndarray:
    """(places, nodes): the Lagrange polynomials on one interval, or their derivatives."""
    if slope:
        return np.vander(places, DEGREE, True) * np.arange(1, DEGREE + 1) @ _MONOMIALS[1:]
    return np.vander(places, DEGREE + 1, True) @ _MONOMIALS


NODE_SLOPES = basis(NODES, slope=True)
# Each table has Gauss's rule and then Radau's. The first two take nodes to collocation points.
VALUES, SLOPES = (np.array([basis(x, slope) for x in (GAUSS, RADAU)]) for slope in (False, True))
# These start from the rises since the first node, at the collocation points.
_TO_NODES = np.linalg.inv(VALUES[..., 1:])
_TO_SLOPES = SLOPES[..., 1:] @ _TO_NODES


def by_rule(table: np.ndarray, stiff: Either, array: Either) -> Either:
    """Gauss points are the more exact, but carry an error along a stiff stretch undamped."""
    return namespace(array).where(stiff, *(combined(x, array) for x in table[::-1]))


def closed(orbit: Either) -> Either:
    """With each interval's last node."""
    xp = namespace(orbit)
    return xp.concatenate([orbit, rolled(orbit[:1], -1, axis=2)])


def mesh_of(widths: Either) -> Either:
    """Where each interval starts, and then where the last ends."""
    xp = namespace(widths)
    return xp.concatenate([xp.zeros_like(widths[:1]), xp.cumsum(widths, axis=0)])


def node_times(widths: Either) -> Either:
    """(DEGREE, intervals, ...)."""
    return mesh_of(widths)[:-1] + NODES[:-1].reshape(-1, *[1] * widths.ndim) * widths


def coefficients_of(orbit: Either) -> Either:
    """By rising power, for each interval taken as 0 to 1."""
    return combined(_MONOMIALS, closed(orbit))


def horner(coefficients: Either, place: Either) -> Either:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * place + coefficient
    return value


def evaluate(widths: Either, orbit: Either, times: Either) -> Either:
    """(states, times, lanes), for `times` of shape (times, lanes)."""
    xp, mesh = namespace(orbit), mesh_of(widths)
    interval = ranks(mesh[1:-1], times)
    start, width = (xp.take_along_axis(x, interval, 0) for x in (mesh, widths))
    own = xp.take_along_axis(coefficients_of(orbit), interval[None, None], 2)
    return horner(own, ((times - start) / width))


def extremes(orbit: Either) -> Either:
    """(2, states, lanes): the least and the greatest values. An interval has one peak at most."""
    xp, terms = namespace(orbit), coefficients_of(orbit)
    slope = [k * terms[k] for k in range(1, DEGREE + 1)]
    bend = [k * slope[k] for k in range(1, DEGREE)]
    place = xp.clip(slope[0] / (slope[0] - horner(slope, 1.0)), 0, 1)
    for _ in range(2):
        place = xp.clip(place - horner(slope, place) / horner(bend, place), 0, 1)
    peak = horner(terms, place)
    ends = xp.fmin(-largest(-orbit), peak).min(axis=1), xp.fmax(largest(orbit), peak).max(axis=1)
    return xp.stack(ends)


def carried(stiff: Either, slopes: Either, pushes: Either) -> Either:
    """How each later node of an interval answers to its first node, and to each of some pushes.

    `slopes` are the Jacobians at the collocation points times the interval's length, as
    (DEGREE, states, states, intervals, lanes). The result and `pushes` have more columns.
    """
    xp, (_, n, _, *batch) = namespace(slopes), slopes.shape
    gauss, radau = (np.kron(table, np.eye(n))[..., None, None] for table in _TO_SLOPES)
    blocks = np.eye(DEGREE)[:, None, :, None, None, None] * slopes[:, :, None]
    matrix = xp.where(stiff, radau, gauss) - blocks.reshape(DEGREE * n, DEGREE * n, *batch)
    right = xp.concatenate([slopes, pushes], axis=2)
    # The mesh keeps growth within an interval small, so the diagonal makes good pivots.
    rises = solved(matrix, right.reshape(DEGREE * n, -1, *batch), pivoting=False)
    rises = by_rule(_TO_NODES, stiff, rises.reshape(right.shape))
    return rises + np.eye(*right.shape[1:3])[..., None, None]


def solve_bordered(
    stiff: Either, slopes: Either, pushes: Either, borders: Either, membership: Either
) -> Either:
    """(1 + parameters, unknowns, lanes): Newton's step, and then a tangent for each parameter.

    The unknowns are the orbit, a time scale for each segment, and the parameters. `membership`,
    (segments, intervals, lanes), says which intervals a segment has. `pushes` are the derivatives
    of the scaled rates in the interval's time scale and in the parameters, and last the residual.
    The step is orthogonal to all `borders`, and so is a tangent but for one of the last.
    """
    xp, (_, n, _, count, lanes) = namespace(slopes), slopes.shape
    m, segments = len(borders), len(membership)
    later = carried(stiff, slopes, pushes)
    first = np.eye(*later.shape[1:3])[None, ..., None, None]
    nodes = xp.concatenate([xp.broadcast_to(first, later[:1].shape), later[:-1]])
    nodes = nodes.reshape(DEGREE * n, -1, count, lanes)
    rows = multiplied(borders[:, :-m].reshape(m, DEGREE * n, count, lanes), nodes)

    def by_segment(x: Either) -> Either:
        return xp.concatenate([x[:, n, None] * membership, x[:, n + 1 :]], axis=1)

    corner = by_segment(rows).sum(axis=2) + xp.pad(borders[:, -m:], [(0, 0), (0, 1), (0, 0)])
    starts, scalars = solve_chain(
        later[-1, :, :n], by_segment(later[-1]), rows[:, :n], corner, m - segments
    )
    own = xp.broadcast_to(scalars[segments:, :, None], (m - segments + 1, *starts.shape[1:]))
    scale = summed(scalars[:segments, :, None] * membership[:, None])
    orbit = multiplied(nodes, xp.concatenate([starts, scale[None], own]))
    orbit = xp.moveaxis(orbit, 1, 0).reshape(m - segments + 1, -1, lanes)
    return xp.concatenate([orbit, xp.moveaxis(scalars[:-1], 1, 0)], axis=1)
