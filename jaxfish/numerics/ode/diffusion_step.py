"""The exact effect of noise alone over one step, and whether it touched a threshold on the way.

Alone, the noise is a Brownian motion in the state or in a logarithm. A crossing between two steps
is drawn from the Brownian bridge, which a test at the steps would miss (Gobet 2000).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.numerics.ode.log_coordinates import Position
from jaxfish.programs.scalars import Scalar, Vector, logarithm


class Noise(NamedTuple):
    """du = amplitude * dW if it is additive, and else amplitude * (u - centre) * dW."""

    amplitude: Vector
    centre: Vector
    threshold: Vector  # minus infinity for none
    refilled: Vector  # 1 if the equations have an inflow at zero, which then reflects


def diffusion_step(
    bounds: Sequence[tuple[float, float]],
    additive: bool,
    position: Position,
    noise: Noise,
    h: Scalar,
    normals: Vector,
    exponential: Scalar,
) -> tuple[Position, list[Scalar]]:
    """The new position, and which states were at or below their thresholds at some moment."""
    ends, shifts = [], []
    for u, normal, amplitude, centre in zip(
        position.base, normals, noise.amplitude, noise.centre, strict=True
    ):
        variance = amplitude**2 * h
        shifts.append(jnp.sqrt(variance) * normal - (0 if additive else variance / 2))
        ends.append(u + shifts[-1] if additive else centre + (u - centre) * jnp.exp(shifts[-1]))
    return confined(bounds, additive, position, noise, h, ends, shifts, exponential)


def confined(
    bounds: Sequence[tuple[float, float]],
    additive: bool,
    position: Position,
    noise: Noise,
    h: Scalar,
    ends: Vector,
    shifts: Vector,
    exponential: Scalar,
) -> tuple[Position, list[Scalar]]:
    """The `ends` of a step, absorbed or reflected at the bounds, and the thresholds it touched.

    `shifts` are the moves in the coordinate in which the noise is a Brownian motion. A bridge whose
    ends are a and b above a level touches it with the probability exp(-2 a b / variance). The
    variate `exponential` decides whether this one did.
    """
    base, depth, touched = [], [], []
    for u, below, end, shift, (lower, upper), (amplitude, centre, threshold, refilled) in zip(
        *position, ends, shifts, bounds, zip(*noise, strict=True), strict=True
    ):
        variance, moved = amplitude**2 * h, end
        # In that coordinate; NaN if the noise cannot get there.
        gaps = [
            u - x if additive else logarithm((u - centre) / (x - centre)) for x in (threshold, 0)
        ]
        crossed, emptied = (2 * gap * (gap + shift) < variance * exponential for gap in gaps)
        touched.append(crossed | (u * jnp.exp(below) <= threshold))
        if lower == 0:
            absorbed = (refilled == 0) & (emptied | (u == 0))
            moved = jnp.where(absorbed, 0.0, abs(moved))
            below = jnp.where(additive & (variance > 0) | absorbed, 0.0, below)
        elif lower > -jnp.inf:
            moved = jnp.where(moved < lower, 2 * lower - moved, moved)
        if upper < jnp.inf:
            moved = jnp.clip(jnp.where(moved > upper, 2 * upper - moved, moved), lower, upper)
        base.append(moved)
        depth.append(below)
    return Position(base, depth), touched
