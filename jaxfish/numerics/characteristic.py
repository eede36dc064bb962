"""The roots of the characteristic equation of a linear delay equation.

With the columns b_k acting on state i_k at lag d_k, they are the zeros of
det(s I - A - sum b_k e_k' exp(-s d_k)). Collocation at Chebyshev points gives a matrix whose
eigenvalues approximate them (Breda et al. 2005), and Newton's method polishes those. The argument
principle then counts the roots right of a line, within a rectangle that a bound shows to hold all
of them, so that none is missed.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import chain
from operator import add
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import PerLane
from jaxfish.numerics.complex_pairs import Complex, exponential
from jaxfish.numerics.pencil import Linearised, Terms
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import Scalar, every

_MOST_EXPANDED = 4  # states; cofactors cost a factorial, and elimination a loop
_NEWTON_STEPS = 24  # enough from a neighbour's root, and for a double root from the collocation
_LAST_STEP = 1e-9  # of a root's size; the next would be lost in rounding
# Of a root's size. A double root is found only to the square root of the rounding.
_SAME_ROOT, _SAME_START = 1e-5, 1e-4
_GAP = 1e-5  # of the spacing: the least room between two real parts for a line to pass
_STRIDE = 0.7  # the change of the determinant's logarithm that a step along the contour aims at
_MOST_STRIDES = 20_000  # some thousand roots; a count that takes more is unknown


class Certified(NamedTuple):
    """Roots of the upper half plane by falling real part, and then NaN."""

    real: PerLane
    imaginary: PerLane
    radius: PerLane
    line: PerLane  # they are all the roots right of this, or it is NaN
    is_enough: PerLane


def collocation_matrices(
    terms: Terms, linear: Linearised, length: PerLane, order: int, xp: ModuleType = np
) -> PerLane:
    """As (lanes, size, size), for a history that is `length` long, and so no shorter than a lag.

    The unknowns are the states, and then the earlier values of each one that is delayed.
    """
    nodes = (np.cos(np.pi * np.arange(order + 1) / order) - 1) / 2
    weights = (-1.0) ** np.arange(order + 1) * np.r_[0.5, np.ones(order - 1), 0.5]
    slopes = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(order + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    n, delayed = len(linear.now), sorted(set(terms.states))
    unit = np.eye(n + order * len(delayed))
    history = {i: unit[np.r_[i, n + k * order + np.arange(order)]] for k, i in enumerate(delayed)}
    top = xp.moveaxis(linear.now, 2, 0) @ unit[:n]
    for k, i in enumerate(terms.states):
        gaps = -(linear.lags[k] / length)[:, None] - nodes
        shares = weights / xp.where(gaps == 0, 1e-100, gaps)  # of the barycentric formula
        row = (shares / shares.sum(axis=1, keepdims=True)) @ history[i]
        top = top + linear.past[:, k].T[:, :, None] * row[:, None]
    rest = np.vstack([slopes[1:] @ own for own in history.values()])
    return xp.concatenate([top, rest / length[:, None, None]], axis=1)


def certified_roots(
    terms: Terms,
    linear: Linearised,
    start: Complex,
    spacing: Scalar,
    depth: Scalar,
    wanted: Scalar,
) -> Certified:
    """Polish some guesses, and test by counting that they lead the spectrum.

    They are enough if there are `wanted` of them, or if they are all right of `depth`. `spacing`
    is roughly how far apart real parts lie.
    """
    count = len(start.re)
    root, last = mapped(partial(_polished, terms, _as_nests(linear), spacing), start)
    size = abs(root) + spacing
    root = Complex(root.re, jnp.where(abs(root.im) > _SAME_ROOT * size, abs(root.im), 0.0))

    def close(x: Complex, share: float) -> jax.Array:
        return abs(x.re - x.re[:, None]) + abs(x.im - x.im[:, None]) <= share * size

    found = last <= _SAME_ROOT * size
    repeats = close(root, _SAME_ROOT) & ~close(start, _SAME_START) & found
    found &= ~jnp.any(repeats & np.tri(count, k=-1, dtype=bool), axis=1)
    # At a simple root the next step would be far shorter than the last.
    radius = jnp.where(last <= _LAST_STEP * size, 1e-3, 4.0) * last + 1e-14 * size
    keys = (jnp.where(found, -root.re, jnp.inf), root.im, radius)
    falling, imaginary, radius = jax.lax.sort(keys, dimension=0, num_keys=1)
    real = -falling
    so_far = jnp.cumsum(jnp.where(imaginary > 0, 2, 1), axis=0)
    top = jnp.where((so_far >= wanted) | (depth == -jnp.inf), real, jnp.minimum(real, depth))
    gap = top - jnp.concatenate([real[1:], jnp.full_like(real[:1], -jnp.inf)])
    is_enough = (so_far >= wanted) | (depth > -jnp.inf)
    end = jnp.argmax((gap > _GAP * spacing) & (is_enough | (gap == jnp.inf)))
    line, expected, is_enough = (
        x[end] for x in (top - jnp.minimum(gap, spacing) / 2, so_far, is_enough)
    )
    line = jnp.where(count_roots(terms, linear, line) == expected, line, jnp.nan)
    return Certified(jnp.where(real > -jnp.inf, real, jnp.nan), imaginary, radius, line, is_enough)


def root_spacing(terms: Terms, linear: Linearised, xp: ModuleType = np) -> PerLane:
    """Half the reciprocal of the longest lag, or less if the rates themselves are slower."""
    power = abs(linear.now) + terms.spread(abs(linear.past), xp)
    rate = xp.ones(power.shape[2])
    for k in range(4):  # the norm of the eighth power hardly depends on the units of the states
        norm = power.max(axis=(0, 1)) + 1e-300
        rate, power = rate * norm**0.5**k, xp.einsum("ijl,jkl->ikl", power / norm, power / norm)
    return 0.5 / (linear.lags.max(axis=0) + 1 / rate)


def _polished(
    terms: Terms, linear: Linearised, rate: Scalar, start: Complex
) -> tuple[Complex, Scalar]:
    """The root that Newton's method reaches, and its last step. `rate` is a root's rough size."""

    def newton(now: Any) -> Any:
        s, _, count = now
        value, slope = _with_slope(terms, linear, s, rate)
        step, is_root = value / slope, value.norm_squared() == 0
        moved = s - step.times(jnp.minimum(1, (abs(s) + rate) / abs(step)))
        s = jax.tree.map(partial(jnp.where, is_root), s, moved)
        return s, jnp.where(is_root, 0.0, abs(step)), count + 1

    return jax.lax.while_loop(
        lambda x: (x[2] < _NEWTON_STEPS) & (x[1] > _LAST_STEP * (abs(x[0]) + rate)),
        newton,
        (start, jnp.asarray(jnp.inf), 0),
    )[:2]


def reach(terms: Terms, linear: Linearised, line: Scalar) -> Scalar:
    """A distance d, so that every root right of the line has |Im s| < d and Re s < line + d.

    A root has |s - a_ii| |v_i| <= sum B_ij |v_j|, where B holds the sizes of all other entries.
    That fails once diag |s - a_ii| - B is an M-matrix, which no units of the states change.
    """
    n, weights = len(linear.now), abs(linear.past) * jnp.exp(-line * linear.lags)
    others = abs(linear.now) * (1 - np.eye(n))
    others += terms.spread(weights, jnp)
    entries = [list(row) for row in others]
    offsets = [line - linear.now[i, i] for i in range(n)]

    def is_beyond(distance: Scalar) -> Scalar:
        least = [jnp.minimum(x + distance, jnp.sqrt(x * x + distance**2)) for x in offsets]
        rows = [[least[i] * (i == j) - entries[i][j] for j in range(n)] for i in range(n)]
        return every(pivot > 0 for pivot in _pivots(rows))

    # No further than the largest sum of a row, and no nearer than a lag or the line suggests.
    far = 2 * jnp.max(others.sum(axis=1) + abs(jnp.stack(offsets)), axis=0) + 1e-300

    def nearer(far: Scalar, factor: Scalar) -> tuple[Scalar, None]:
        return jnp.where(is_beyond(factor * far), factor * far, far), None

    return 1.1 * jax.lax.scan(nearer, far, 2.0 ** -np.array([16, 8, 4, 2, 1, 0.5]))[0]


def count_roots(
    terms: Terms, linear: Linearised, line: Scalar, strides: int = _MOST_STRIDES
) -> Scalar:
    """How many lie right of the line Re s = `line`, or NaN if that could not be told.

    The determinant is real at both ends of the rectangle's upper half, and each half turn that it
    makes between them is a root.
    """
    side = reach(terms, linear, line)
    # Steps are in lengths of a side. The way goes up, to the left, and down the line.
    longest, nests = 1 / jnp.maximum(side * linear.lags.max(), 1), _as_nests(linear)

    def stride(now: Any) -> Any:
        done, step, last, turns = now
        ahead = jnp.minimum(done + step, 3)
        height = jnp.minimum(jnp.minimum(ahead, 3 - ahead), 1)
        s = Complex(line + side * jnp.clip(2 - ahead, 0, 1), side * height)
        value, slope = _with_slope(terms, nests, s, abs(line) + side)
        pace, value = side * abs(slope / value), value.times(1 / abs(value))
        turn = value * Complex(last.re, -last.im)
        is_short = (step == 0) | (turn.re > 0.3) & (step * pace < 2 * _STRIDE)
        crosses = (step > 0) & ((value.re > 0) != (last.re > 0))
        turns_after = turns + jnp.where(crosses, jnp.where(turn.im > 0, 1.0, -1.0), 0.0)
        onward = ahead, jnp.minimum(_STRIDE / pace, longest), value, turns_after
        back = done, step / 2, last, turns
        return jax.tree.map(partial(jnp.where, is_short), onward, back)

    zero, is_hopeful = jnp.zeros_like(line), strides * longest > 3

    def goes_on(carried: Any) -> Scalar:
        (done, step, *_), count = carried
        moving = is_hopeful & (done < 3) & (step > 1e-14)
        return (count == 0) | (count < strides) & moving

    first = (zero, zero, Complex(zero + 1, zero), zero), 0
    (done, *_, turns), _ = jax.lax.while_loop(goes_on, lambda x: (stride(x[0]), x[1] + 1), first)
    return jnp.where(is_hopeful & (done >= 3), turns, jnp.nan)


def _as_nests(linear: Linearised) -> Linearised:
    return Linearised([*map(list, linear.now)], [*map(list, linear.past)], list(linear.lags))


def _with_slope(terms: Terms, linear: Linearised, s: Complex, unit: Scalar) -> Any:
    """The determinant and its derivative, over a power of `unit` that keeps them in range."""
    zero = jnp.zeros(())

    def determinant(s: Complex) -> Complex:
        rows = [[Complex(-x, zero) for x in row] for row in linear.now]
        decays = {k: exponential(s.times(-linear.lags[k])) for k in set(terms.groups)}
        for i, row in enumerate(rows):
            row[i] += s
            for k, j in enumerate(terms.states):
                row[j] -= decays[terms.groups[k]].times(linear.past[i][k])
        rows = [[x.times(1 / unit) for x in row] for row in rows]
        return _by_cofactors(rows) if len(rows) <= _MOST_EXPANDED else _by_elimination(rows)

    return jax.jvp(determinant, [s], [Complex(zero + 1, zero)])


def _by_cofactors(rows: Sequence[list[Complex]]) -> Complex:
    if len(rows) == 1:
        return rows[0][0]
    minors = (_by_cofactors([x[:j] + x[j + 1 :] for x in rows[1:]]) for j in range(len(rows)))
    return reduce(add, ((rows[0][j] * x).times((-1.0) ** j) for j, x in enumerate(minors)))


def _by_elimination(rows: Sequence[list[Complex]]) -> Complex:
    """With partial pivoting."""
    place = jnp.arange(len(rows))

    def part(matrix: Complex, index: Any) -> Complex:
        return Complex(matrix.re[index], matrix.im[index])

    def eliminate(k: Scalar, carried: tuple[Complex, Complex]) -> tuple[Complex, Complex]:
        matrix, value = carried
        best = jnp.argmax(jnp.where(place >= k, part(matrix, np.s_[:, k]).norm_squared(), -1))
        top, pivot = part(matrix, best), part(matrix, (best, k))
        matrix = jax.tree.map(lambda x: x.at[best].set(x[k]), matrix)
        factors = part(matrix, np.s_[:, k, None]) / pivot
        cleared = (
            matrix - jax.tree.map(lambda x: jnp.where(place[:, None] > k, x, 0), factors) * top
        )
        return cleared, (value * pivot).times(jnp.where(best == k, 1.0, -1.0))

    matrix = jax.tree.map(lambda *x: jnp.array(x).reshape(len(rows), -1), *chain(*rows))
    return jax.lax.fori_loop(
        0, len(rows), eliminate, (matrix, Complex(jnp.ones(()), jnp.zeros(())))
    )[1]


def _pivots(rows: list[list[Scalar]]) -> list[Scalar]:
    """Of elimination without exchanges. All are positive if and only if this is an M-matrix."""
    pivots = []
    matrix: Any = rows if len(rows) <= _MOST_EXPANDED else jnp.array(rows)
    for _ in rows:
        pivots.append(pivot := matrix[0][0])
        if isinstance(matrix, list):
            top = matrix[0][1:]
            matrix = [
                [x - own[0] / pivot * y for x, y in zip(own[1:], top, strict=True)]
                for own in matrix[1:]
            ]
        else:
            matrix = matrix[1:, 1:] - matrix[1:, :1] / pivot * matrix[0, 1:]
    return pivots
