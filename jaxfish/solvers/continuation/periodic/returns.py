"""The loop that integrates a start until it comes back to where it was.

A return is a crossing of the Poincare section through the start of a window of steps (Parker and
Chua 1989). It need only be near enough for Newton's method, so one stiff method at a loose
tolerance serves every model, and compiles in a fraction of the time that `attractors` takes.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import ALMOST_ZERO, System
from jaxfish.numerics.ode.runge_kutta import rodas4
from jaxfish.programs.derivatives import quotient
from jaxfish.programs.scalars import Scalar, Vector, every, total
from jaxfish.solvers.continuation.periodic.scaled_field import DEEPEST, Coordinates
from jaxfish.solvers.kernels import parameters_of

SAMPLES = 32  # in a window
FARTHEST = 1e7  # in the coordinates; a lane that goes further has escaped or lost a stock
_TOLERANCE = 3e-5  # in the coordinates, which gives some dozens of steps for a plain turn
_CLOSE = 1e-3  # of the way that it went; a few times the error of interpolation between steps
_NEAR = 0.25  # the same, for the other loops of a doubled cycle
_LONGEST_STEP = 1e30  # a lane at rest soon reaches it


class Motion(NamedTuple):
    point: PerLane
    velocity: PerLane  # over the last step
    pace: PerLane  # one over that step
    step: PerLane  # to try next


class Window(NamedTuple):
    """What a lane has done. It stops at its first close return."""

    motion: Motion
    low: PerLane
    high: PerLane
    clock: PerLane
    period: PerLane  # zero until it returns
    loops: PerLane  # how often it has passed near its start


@lru_cache(maxsize=32)
def returns_kernel(system: System, free: int, device: Device) -> Kernel:
    """From (Motion, coordinates, value, axes) to the Window, and samples of its clock and point.

    The last of the shared arguments is the number of steps between samples.
    """

    def returns(motion: Motion, *arrays: jax.Array) -> tuple[Window, jax.Array]:
        (point, velocity, pace, step), (table, value, axes, defaults, axis_of, steps) = (
            motion,
            arrays,
        )
        start, zero = Motion(list(point), list(velocity), pace, step), jnp.zeros_like(step)
        parameters = parameters_of(axes, defaults, axis_of)
        parameters[free] = value
        coordinates = Coordinates(*map(list, table[:, :, 0]))

        def advance(_: int, window: Window) -> Window:
            trial = _attempt(
                system, window.motion.point, window.motion.step, coordinates, parameters
            )
            return _judged(window, *trial, start.point, start.velocity)

        def sample(window: Window, _: object) -> tuple[Window, jax.Array]:
            window = jax.lax.fori_loop(0, steps, advance, window)
            return window, jnp.stack([window.clock, *window.motion.point])

        first = Window(start, start.point, start.point, zero, zero, zero)
        return jax.lax.scan(sample, first, length=SAMPLES)

    return Kernel(returns, device)


class _LocalField:
    def __init__(
        self, system: System, coordinates: Coordinates, parameters: Vector, point: Vector
    ) -> None:
        self._field, self._parameters, self._point = system.field, parameters, point
        self._each = [Coordinates(*own) for own in zip(*coordinates, strict=True)]
        self.slope = self.rates([jnp.zeros(())] * len(point))

    def rates(self, move: Vector) -> Vector:
        state = [
            jnp.where(own.present > 0, own.state(u + change, DEEPEST), ALMOST_ZERO)
            for own, u, change in zip(self._each, self._point, move, strict=True)
        ]
        rates = zip(self._each, state, self._field(state, self._parameters), strict=True)
        return [
            jnp.where(own.present > 0, quotient(f, jnp.where(own.logarithmic > 0, x, own.unit)), 0)
            for own, x, f in rates
        ]


def _attempt(
    system: System, point: Vector, h: Scalar, coordinates: Coordinates, parameters: Vector
) -> tuple[Vector, Scalar]:
    """The move, and its squared error in units of the tolerance."""
    move, error = rodas4(_LocalField(system, coordinates, parameters, point), h)[:2]
    scaled = [x / (_TOLERANCE * (1 + 0.1 * abs(u))) for x, u in zip(error, point, strict=True)]
    return move, _dot(scaled, scaled)


def _judged(window: Window, move: Vector, square: Scalar, start: Vector, normal: Vector) -> Window:
    (point, _, _, h), is_open = window.motion, window.period == 0
    factor = 0.9 / jnp.sqrt(jnp.sqrt(jnp.sqrt(square)))
    step = jnp.minimum(h * jnp.where(factor > 0.2, jnp.minimum(factor, 5.0), 0.2), _LONGEST_STEP)

    motion = Motion(
        [u + x for u, x in zip(point, move, strict=True)], [x / h for x in move], 1 / h, step
    )
    low = [jnp.minimum(*pair) for pair in zip(window.low, motion.point, strict=True)]
    high = [jnp.maximum(*pair) for pair in zip(window.high, motion.point, strict=True)]
    share, miss = _crossing(window.motion, motion, start, normal)
    span = _difference(high, low)
    period = jnp.where(miss < _CLOSE**2 * _dot(span, span), window.clock + share * h, 0.0)
    loops = window.loops + jnp.where(miss < _NEAR**2 * _dot(span, span), 1.0, 0.0)
    moved = Window(motion, low, high, window.clock + h, period, loops)
    stayed = window._replace(motion=window.motion._replace(step=jnp.maximum(step, 1e-200)))
    accepted = is_open & (square <= 1) & every(abs(u) < FARTHEST for u in point)
    return jax.tree.map(partial(jnp.where, accepted), moved, stayed)


def _crossing(
    before: Motion, after: Motion, start: Vector, normal: Vector
) -> tuple[Scalar, Scalar]:
    """Where in a step it crosses the section, and its squared distance from the start, or NaN."""
    behind, ahead = (_dot(_difference(x.point, start), normal) for x in (before, after))
    share, h = behind / (behind - ahead), before.step
    # On the parabola through three points, since the slopes of a stiff field are noisy.
    bend = (share - 1) * before.pace / (before.pace + after.pace)
    gap = [
        u - origin + share * h * (v + bend * (v - earlier))
        for u, origin, v, earlier in zip(
            before.point, start, after.velocity, before.velocity, strict=True
        )
    ]
    miss = _dot(gap, gap) - _dot(gap, after.velocity) ** 2 / _dot(after.velocity, after.velocity)
    return share, jnp.where((behind < 0) & (ahead >= 0), miss, jnp.nan)


def _dot(first: Vector, second: Vector) -> Scalar:
    return total(a * b for a, b in zip(first, second, strict=True))


def _difference(first: Sequence[Any], second: Sequence[Any]) -> Vector:
    return [a - b for a, b in zip(first, second, strict=True)]
