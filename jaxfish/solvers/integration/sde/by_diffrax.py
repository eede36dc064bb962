"""One step of a noisy path by a solver of diffrax, with the usual rules at bounds and levels."""

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.diffrax_choice import Solver
from jaxfish.numerics.ode.diffrax_solve import noisy_step
from jaxfish.numerics.ode.diffusion_step import Noise, confined
from jaxfish.numerics.ode.log_coordinates import drained
from jaxfish.numerics.ode.step_control import Mode, SolverState
from jaxfish.programs.scalars import Scalar, Vector


def path_step(
    system: System,
    additive: bool,
    solver: Solver,
    lane: SolverState,
    parameters: Vector,
    noise: Noise,
    h: Scalar,
    seed: AnyArray,
    path: Scalar,
    place: Scalar,
) -> tuple[SolverState, list[Scalar]]:
    """The lane after the step, and which states touched their thresholds within it.

    The noise is fixed by the `seed`, the number of the `path` and the `place` of the step.
    """
    key = jax.random.key(seed, impl="threefry2x32")
    for number in (path, place):
        key = jax.random.fold_in(key, number.astype(jnp.uint32))
    for_step, for_bridge = jax.random.split(key)
    start, amplitude, centre = map(jnp.stack, (lane.position.base, noise.amplitude, noise.centre))
    end = noisy_step(
        solver,
        lambda u: jnp.stack(system.field(list(u), parameters)),
        lambda u: amplitude if additive else amplitude * (u - centre),
        start,
        h,
        for_step,
    )
    failed = ~jnp.all(jnp.isfinite(end))
    if additive:
        shift = end - start
    else:
        # Noise in proportion to a state cannot empty it. If the equations cannot either, a negative
        # value is an error of the step, and must not pass for a collapse.
        crossed = (end < 0) & (centre == 0) & jnp.array([low == 0 for low, _ in system.bounds])
        falling = jnp.stack(drained(system, lane.position.base, parameters))
        failed |= jnp.any(crossed & ~falling)
        end = jnp.where(crossed, 0.0, end)
        shift = jnp.log((end - centre) / (start - centre))
    exponential = jax.random.exponential(for_bridge)
    position, touched = confined(
        system.bounds, additive, lane.position, noise, h, list(end), list(shift), exponential
    )
    touched = [
        ~failed & (hit | (u <= level))
        for hit, u, level in zip(touched, end, noise.threshold, strict=True)
    ]
    mode = jnp.where(failed, float(Mode.STALLED), lane.mode)
    return lane._replace(position=position, time=lane.time + h, mode=mode), touched
