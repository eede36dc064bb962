"""The field for one step that may slide along a jump, by Filippov's convention.

Where both sides of a jump push towards it, a trajectory follows the blend of the two that stays on
it (Dieci and Lopez 2009). Error control alone brings a step close to a jump. From there the blend
is chosen to close the remaining gap within the step, and a blend that is all one side lets the
trajectory leave again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxfish.numerics.linearisation import Point, System
from jaxfish.programs.derivatives import jacobian, with_quotients
from jaxfish.programs.scalars import Matrix, Scalar, Vector, total
from jaxfish.programs.switches import Switches, switches_of

MAX_SURFACES = 12  # each costs one more evaluation of the field at every stage
# A step across a jump is accepted while it overshoots by up to some hundred tolerances.
_NEAR, _NEAREST_SHARE = 1000.0, 0.02
_SWEEPS = 4  # of Gauss-Seidel, where a trajectory slides along several jumps at once


class Resolution(NamedTuple):
    rtol: Scalar | float
    atol: Vector
    step: Scalar | float = jnp.inf


class _Sides(NamedTuple):
    """The field on the given side of every surface, and how it changes across each."""

    rates: Vector
    jumps: Matrix
    switching: Vector
    normals: Matrix

    def across(self, k: int, vector: Vector) -> Scalar:
        return total(a * b for a, b in zip(self.normals[k], vector, strict=True))


def field_for_step(
    system: System, start: Vector, parameters: Vector, resolution: Resolution
) -> Callable[[Vector], Vector]:
    switches = switches_of(system.field, len(start), len(parameters))
    if not 0 < len(switches.sliding) <= MAX_SURFACES:
        return lambda state: with_quotients(system.rates, [*state, *parameters])

    switching = switches.piece(start, parameters, {}).switching
    own = [jnp.where(switching[k] < 0, -1.0, 1.0) for k in switches.sliding]
    first, slides = _sides(switches, start, parameters, own), []
    share = jnp.minimum(_NEAR, _NEAREST_SHARE / resolution.rtol)
    reach = [resolution.rtol * abs(u) + x for u, x in zip(start, resolution.atol, strict=True)]
    for k, side in enumerate(own):
        near = share * total(abs(a) * b for a, b in zip(first.normals[k], reach, strict=True))
        here, change = (side * first.across(k, x) for x in (first.rates, first.jumps[k]))
        slides.append((abs(first.switching[k]) <= near) & (here < 0) & (here + change > 0))
    held = [jnp.where(flag, side, 0.0) for flag, side in zip(slides, own, strict=True)]
    aims = [-gap / resolution.step for gap in first.switching]

    def blended(state: Vector) -> Vector:
        sides = _sides(switches, state, parameters, held)
        rates, shares = sides.rates, [jnp.zeros(())] * len(held)
        for _ in range(_SWEEPS if len(held) > 1 else 1):
            for k, (flag, jump) in enumerate(zip(slides, sides.jumps, strict=True)):
                wanted = shares[k] + (aims[k] - sides.across(k, rates)) / sides.across(k, jump)
                wanted = jnp.where(flag & (wanted > 0), jnp.where(wanted < 1, wanted, 1.0), 0.0)
                rates = [
                    jnp.where(flag, f + (wanted - shares[k]) * df, f)
                    for f, df in zip(rates, jump, strict=True)
                ]
                shares[k] = wanted
        return rates

    return blended


def sliding_rates(system: System, point: Point) -> Vector:
    """At a point that a trajectory has come to, to about six digits."""
    resolution = Resolution(1e-8, [1e-11 * x for x in point.scale])
    return list(field_for_step(system, point.state, point.parameters, resolution)(point.state))


def _sides(switches: Switches, state: Vector, parameters: Vector, held: Vector) -> _Sides:
    surfaces, n = switches.sliding, len(state)

    def piece(sides: Vector) -> Vector:
        return with_quotients(
            lambda v: switches.piece(v[:n], v[n:], dict(zip(surfaces, sides, strict=True))).rates,
            [*state, *parameters],
        )

    def switching(values: Vector) -> Vector:
        functions = switches.piece(values[:n], values[n:], {}).switching
        return [functions[k] for k in surfaces]

    rates, jumps = piece(held), []
    for k in range(len(surfaces)):
        other = piece([-x if j == k else x for j, x in enumerate(held)])
        jumps.append([b - a for a, b in zip(rates, other, strict=True)])
    values = [*state, *parameters]
    return _Sides(rates, jumps, switching(values), jacobian(switching, values, n))
