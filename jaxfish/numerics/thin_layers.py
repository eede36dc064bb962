"""Finding the thin layer in which a field changes steeply, by bisection along a segment.

Over a piece of length h, the trapezoid rule integrates a smooth slope with an error of order h^3.
Across a ramp that is narrower than the piece, the error is the height of the ramp. So the half
with the larger error holds the ramp.
"""

import jax
import jax.numpy as jnp

from jaxfish.numerics.linearisation import Point, System
from jaxfish.programs.derivatives import with_quotients
from jaxfish.programs.scalars import Scalar, Vector, total

HALVINGS = 44  # to 6e-14 of a segment
_STEEPER = 1.1  # a point on an even ramp does not give way to one nearer its corner


def bisect_layer(
    system: System,
    point: Point,
    direction: Vector,
    weight: Vector,
    low: Vector,
    high: Vector,
    steepest: Vector,
) -> tuple[Vector, ...]:
    """One halving, on the line from the point along `direction`.

    `low`, `high` and `steepest` each hold a place on the line, and there the value and the slope
    of the weighted sum of the rates.
    """

    def either(first: Scalar, one: Vector, other: Vector) -> Vector:
        return [jnp.where(first, a, b) for a, b in zip(one, other, strict=True)]

    middle = _height(system, point, direction, weight, (low[0] + high[0]) / 2)
    is_below = _trapezoid_error(low, middle) > _trapezoid_error(middle, high)
    steepest = either(abs(middle[2]) > _STEEPER * abs(steepest[2]), middle, steepest)
    return (
        direction,
        weight,
        either(is_below, low, middle),
        either(is_below, middle, high),
        steepest,
    )


def steepest_point(system: System, point: Point, end: Vector) -> Vector:
    """All the halvings of the segment from a point to an end, for use inside traced code."""
    direction = [b - a for a, b in zip(point.state, end, strict=True)]
    rates = zip(*(system.field(x, point.parameters) for x in (point.state, end)), strict=True)
    # Uneven, so that what one state loses to another does not cancel.
    weight = [
        jnp.nan_to_num((k + 2) ** 0.5 / (abs(a) + abs(b)), posinf=0) * (direction[k] != 0)
        for k, (a, b) in enumerate(rates)
    ]
    low, high = (_height(system, point, direction, weight, jnp.full((), x)) for x in (0.0, 1.0))
    *_, (place, _, _) = jax.lax.fori_loop(
        0,
        HALVINGS,
        lambda _, bracket: bisect_layer(system, point, direction, weight, *bracket)[2:],
        (low, high, low),
    )
    return [u + place * du for u, du in zip(point.state, direction, strict=True)]


def _height(
    system: System, point: Point, direction: Vector, weight: Vector, place: Scalar
) -> Vector:
    def value(place: Scalar) -> Scalar:
        state = [u + place * du for u, du in zip(point.state, direction, strict=True)]
        rates = with_quotients(system.rates, [*state, *point.parameters])
        return total(jnp.where(w == 0, 0.0, w * f) for w, f in zip(weight, rates, strict=True))

    return [place, *jax.jvp(value, [place], [jnp.ones_like(place)])]


def _trapezoid_error(low: Vector, high: Vector) -> Scalar:
    return abs(high[1] - low[1] - (high[0] - low[0]) * (high[2] + low[2]) / 2)
