"""The periodic boundary-value problem u' = T f(u), u(0) = u(1), for a batch of cycles.

It is solved by orthogonal collocation. An integral phase condition fixes the shift in time, and the
mesh adapts at every step (Doedel et al. 1991). The unknowns are the orbit, the logarithm of a time
scale for each of its segments, and the free parameters. A smooth orbit is one segment, whose time
scale is the period T.

Every array has the lanes last, and every function runs in NumPy or as a kernel.
"""

from typing import NamedTuple

import numpy as np

from jaxfish.numerics import collocation, meshes
from jaxfish.numerics.backends import (
    Either,
    combined,
    growth_rate,
    largest,
    namespace,
    repeated,
    rolled,
    summed,
)
from jaxfish.numerics.collocation import DEGREE, NODE_SLOPES, SLOPES, VALUES, by_rule, closed
from jaxfish.numerics.floquet import Monodromy, monodromy
from jaxfish.numerics.pseudo_arclength import NEWTON_STEPS, has_converged, may_converge
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates, Linearised, scaled_rates

_MOST_GROWTH = 2.0  # the logarithm of how much a disturbance may grow in one interval
_STIFF = 10  # past this decay in an interval, Gauss points damp less the stiffer it is


class Frame(NamedTuple):
    """What stays the same during a step from one orbit, to whose phase the next is held."""

    coordinates: Either
    axes: Either  # the parameters of the cell
    tolerance: Either  # of interpolation, relative to the amplitude
    widths: Either
    stiff: Either  # for each interval
    membership: Either  # (segments, intervals): 1 where a segment has an interval
    phases: Either  # the rows of the phase conditions
    size: Either  # of each unknown

    def orbit(self, y: Either) -> Either:
        n, count = self.coordinates.shape[1], len(self.widths)
        return y[: DEGREE * n * count].reshape(DEGREE, n, count, *y.shape[1:])

    def scalars(self, y: Either) -> tuple[Either, Either]:
        """The logarithms of the time scales, and the free parameters."""
        first = self.phases.shape[1]
        return y[first : first + len(self.phases)], y[first + len(self.phases) :]

    def scales(self, y: Either) -> Either:
        """The logarithm of each interval's time scale."""
        return summed(self.scalars(y)[0][:, None] * self.membership)

    def times(self, y: Either) -> Either:
        """How long each interval lasts."""
        return summed(namespace(y).exp(self.scalars(y)[0])[:, None] * self.membership) * self.widths

    def rates(self, linearised: Linearised, points: Either, y: Either) -> tuple[Either, Either]:
        own = Coordinates(*self.coordinates)
        return scaled_rates(linearised, own, points, self.scalars(y)[1], self.axes)


class Measures(NamedTuple):
    period: Either
    extremes: Either
    state: Either
    amplitudes: Either
    spread: Either  # the largest amplitude, in the coordinates
    least_speed: Either
    needed: Either  # intervals, for the interpolation alone
    monodromy: Monodromy


def newton(linearised: Linearised, frame: Frame, y: Either, normals: Either) -> Either:
    """The step to subtract, and then a tangent for each of the `normals`, to which it is dual."""
    xp, orbit, times = namespace(y), closed(frame.orbit(y)), frame.times(y)
    n, present = orbit.shape[1], Coordinates(*frame.coordinates).present > 0
    rates, slopes = frame.rates(linearised, by_rule(VALUES, frame.stiff, orbit), y)
    rates = xp.where(present, times * rates, 0)
    pushes = xp.where(present[:, None], times * slopes[:, :, n:], 0)
    # An absent state is held at zero by a decay of its own.
    held = -np.eye(n)[..., None, None] * frame.widths
    slopes = xp.where(present[:, None] & present, times * slopes[:, :, :n], held)
    residual = by_rule(SLOPES, frame.stiff, orbit) - rates
    pushes = xp.concatenate([rates[:, :, None], pushes, residual[:, :, None]], axis=2)
    phases = xp.pad(frame.phases, [(0, 0), (0, len(y) - frame.phases.shape[1]), (0, 0)])
    borders = xp.concatenate([phases, normals])
    return collocation.solve_bordered(frame.stiff, (slopes), (pushes), borders, frame.membership)


class _Iterate(NamedTuple):
    count: Either
    y: Either
    tangents: Either
    length: Either  # of the last step
    running: Either
    converged: Either


def corrected(
    linearised: Linearised, frame: Frame, guess: Either, normals: Either
) -> tuple[Either, Either, Either, Measures]:
    """Whether there is a cycle in the planes through a guess, its unknowns, and its tangents."""
    xp = namespace(guess)

    def iterate(last: _Iterate) -> _Iterate:
        found = newton(linearised, frame, last.y, normals)
        length = xp.sqrt(((found[0] / frame.size) ** 2).sum(axis=0))
        done = last.running & has_converged(length, last.length)
        moves = done | last.running & may_converge(length, last.length)
        y, tangents = (
            xp.where(moves, *x) for x in ((last.y - found[0], last.y), (found[1:], last.tangents))
        )
        return _Iterate(last.count + 1, y, tangents, length, moves & ~done, last.converged | done)

    far = xp.full(guess.shape[1], np.inf)
    first = _Iterate(0, guess, normals, far, far > 0, far < 0)
    last = repeated(lambda x: x.running.any() & (x.count < NEWTON_STEPS), iterate, first)
    return last.converged, last.y, last.tangents, measured(linearised, frame, last.y)


def measured(linearised: Linearised, frame: Frame, y: Either) -> Measures:
    xp, orbit, times = namespace(y), frame.orbit(y), frame.times(y)
    coordinates, n, period = Coordinates(*frame.coordinates), orbit.shape[1], times.sum(axis=0)
    terms = collocation.coefficients_of(orbit)

    def slopes_at(places: Either) -> Either:
        points = collocation.horner(terms, places)
        return times * frame.rates(linearised, points, y)[1][:, :, :n]

    (flow,), (slopes,) = frame.rates(linearised, orbit[:1], y)
    pace = (times * largest(xp.nan_to_num(abs(_diagonal(slopes))))).max(axis=0)
    ends = collocation.extremes(orbit)
    extremes, states = coordinates.state(ends[:, :, None])[:, :, 0], coordinates.state(orbit[0])
    amplitudes = coordinates.amplitudes(ends[:, :, None])
    chords = (rolled((states), -1, axis=1) - states) / amplitudes
    return Measures(
        period,
        extremes,
        states[:, 0],
        amplitudes[:, 0],
        largest(ends[1] - ends[0]),
        period * (xp.sqrt(summed(chords**2)) / times).min(axis=0),
        (_density(frame, times / period, orbit) * times).sum(axis=0) / period,
        monodromy(slopes_at, flow * coordinates.present[:, :1], pace),
    )


def framed(linearised: Linearised, frame: Frame, y: Either) -> tuple[Either, Either, Either]:
    """The `stiff`, `phases` and `size` for steps from an orbit of one segment."""
    xp, orbit, times = namespace(y), frame.orbit(y), frame.times(y)
    slopes = frame.rates(linearised, orbit[DEGREE // 2, None], y)[1][0]
    stiff = -times * summed(xp.nan_to_num(_diagonal(slopes), posinf=0, neginf=0)) > _STIFF
    # Lengths are relative to the amplitude, so that small cycles are followed like large ones.
    amplitude = padded_amplitude(orbit)
    motion = combined(NODE_SLOPES[:-1], closed(orbit)) / amplitude**2
    motion = motion.reshape(-1, y.shape[1])
    reach = amplitude - 0.3 * largest(-abs(orbit)).max(axis=1, keepdims=True)
    size = xp.broadcast_to(reach * xp.sqrt(DEGREE / frame.widths), orbit.shape)
    units = frame.size[len(motion) + 1 - len(y) :]
    size = xp.concatenate([size.reshape(motion.shape), xp.ones_like(y[:1]), units])
    return stiff, (motion / xp.sqrt((motion**2).sum(axis=0)))[None], size


def remeshed(
    count: int, linearised: Linearised, frame: Frame, y: Either, tangents: Either
) -> tuple[Either, ...]:
    """On a mesh of `count` intervals in one segment, which spreads the error evenly.

    Returns how many intervals are needed, the unknowns, the tangents, the widths, and as `framed`.
    """
    xp, orbit, times = namespace(y), frame.orbit(y), frame.times(y)
    period, (_, n, _, lanes) = times.sum(axis=0), orbit.shape
    before, slopes = times / period, frame.rates(linearised, orbit[DEGREE // 2, None], y)[1][0]
    growth = period * growth_rate(slopes[:, :n]) / _MOST_GROWTH
    wanted = xp.maximum(_density(frame, before, orbit), growth)
    smooth = (2 * wanted + rolled(wanted, 1, axis=0) + rolled(wanted, -1, axis=0)) / 4
    wanted = smooth + 0.1 * (wanted * before).sum(axis=0)
    widths, needed = meshes.equidistributed(before, wanted, count)

    vectors = [y, *tangents]
    nodes = collocation.node_times(widths).reshape(-1, lanes)
    moved = collocation.evaluate(before, xp.concatenate([*map(frame.orbit, vectors)], 1), nodes)
    moved = xp.moveaxis(moved.reshape(len(vectors), n, DEGREE, count, lanes), 2, 1)
    scales = [xp.log(period), *((before * frame.scales(x)).sum(axis=0) for x in tangents)]
    values = [frame.scalars(x)[1] for x in vectors]
    parts = moved.reshape(len(vectors), -1, lanes), xp.stack(scales)[:, None], xp.stack(values)
    vectors = xp.concatenate(parts, axis=1)
    whole = frame._replace(
        widths=widths, membership=xp.ones((1, count, lanes)), phases=parts[0][:1]
    )
    return needed, vectors[0], vectors[1:], widths, *framed(linearised, whole, vectors[0])


def padded_amplitude(orbit: Either) -> Either:
    """A column, in which a state that does not vary has a share of the others' amplitude."""
    amplitude = largest(orbit).max(axis=1) + largest(-orbit).max(axis=1)
    return (amplitude + 0.05 * namespace(orbit).minimum(largest(amplitude), 1))[:, None]


def _density(frame: Frame, widths: Either, orbit: Either) -> Either:
    # A stock near its peak needs its logarithm exactly, and far below it only roughly.
    top = largest(orbit)
    depth = (top.max(axis=1, keepdims=True) - top) * Coordinates(*frame.coordinates).logarithmic
    tolerance = frame.tolerance * namespace(orbit).minimum(padded_amplitude(orbit), 1) * (1 + depth)
    return meshes.density(widths, orbit, tolerance)


def _diagonal(slopes: Either) -> Either:
    return namespace(slopes).stack([row[k] for k, row in enumerate(slopes)])
