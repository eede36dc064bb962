"""The compiled loop that takes a batch of noisy paths through some steps.

A step is split into half a step of the equations, the noise, and the other half (Strang 1968). The
halves of neighbouring steps are joined, and are integrated with error control. A solver of diffrax
takes the whole step instead.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray, Device, PerLane
from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.linearisation import SIGNED_FLOOR, System
from jaxfish.numerics.ode.diffrax_choice import Solver
from jaxfish.numerics.ode.diffusion_step import Noise, diffusion_step
from jaxfish.numerics.ode.log_coordinates import drained
from jaxfish.numerics.ode.step_control import (
    Mode,
    SolverState,
    StepSettings,
    attempt,
    is_running,
    modes,
)
from jaxfish.numerics.variates import variates
from jaxfish.programs.lanes import lanewise
from jaxfish.programs.program import cut
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.integration.sde.by_diffrax import path_step
from jaxfish.solvers.integration.trajectories.kernels import unpacked
from jaxfish.solvers.kernels import fuses, parameters_of

LEGS = 32  # in one call, which fixes the size of its buffer
_RTOL = 1e-4  # well below the sampling error of any ensemble of practical size
# Between two noise steps. All lanes wait for the slowest, so one that needs more fails.
_MAX_ATTEMPTS = 2000.0
_LOOKAHEAD = 100  # steps; the stiff method takes over if it would save enough within these


class LaneInputs(NamedTuple):
    """For each lane. A kernel pads with ones."""

    fell: PerLane  # when each state first touched its threshold, or NaN
    amplitude: PerLane
    centre: PerLane
    threshold: PerLane
    refilled: PerLane
    path: PerLane  # its number, which with the seed fixes its noise
    steps: PerLane  # in a leg, which is the way from one time that is kept to the next
    idle: PerLane


class Shared(NamedTuple):
    defaults: AnyArray
    axis_of: AnyArray
    scale: AnyArray
    seed: AnyArray
    first_leg: AnyArray
    legs: AnyArray  # at most LEGS
    length: AnyArray  # of a leg
    first: AnyArray  # the steps of each leg to take
    last: AnyArray


@lru_cache(maxsize=64)
def path_kernel(
    system: System, additive: bool, stiff: bool, device: Device, solver: Solver | None = None
) -> Kernel:
    """From (table, axes, *LaneInputs) to the new table, the new `fell`, and each leg's end."""
    return Kernel(
        partial(_paths, system, additive, stiff, solver, fuses(device)), device, marks_idle=True
    )


def _paths(
    system: System,
    additive: bool,
    stiff: bool,
    solver: Solver | None,
    fuse: bool,
    *arrays: jax.Array,
) -> tuple[list[jax.Array], list[jax.Array], jax.Array]:
    rows, axes, *rest = arrays
    inputs, shared = (
        LaneInputs(*rest[: len(LaneInputs._fields)]),
        Shared(*rest[len(LaneInputs._fields) :]),
    )
    lane, everywhere = unpacked(list(rows)), partial(jnp.full, inputs.path.shape)
    parameters = parameters_of(axes, shared.defaults, shared.axis_of)
    falling = lanewise(partial(drained, system), fuse)(lane.position.base, parameters)
    atol = [everywhere(_RTOL * SIGNED_FLOOR * x) for x in shared.scale]
    noise = Noise(*map(list, (inputs.amplitude, inputs.centre, inputs.threshold, inputs.refilled)))
    steps, h = jnp.where(inputs.idle > 0, -1, inputs.steps), shared.length / inputs.steps
    diffuse = lanewise(partial(_diffused, system, additive), fuse, join=True)

    def drift(lane: SolverState, stop: jax.Array) -> SolverState:
        limits = (everywhere(_RTOL), atol, everywhere(_MAX_ATTEMPTS))
        step_settings = StepSettings(parameters, falling, stop, stop + _LOOKAHEAD * h, *limits, {})
        for mode in modes(stiff):
            advance = lanewise(partial(attempt, system, mode, rough=True), fuse, join=True)
            lane = jax.lax.while_loop(
                partial(_any_running, mode, stop), partial(_advanced, advance, step_settings), lane
            )
        return lane

    def step(leg: AnyArray, k: jax.Array, carry: Any) -> Any:
        lane, fell = carry
        time = leg * shared.length + h * jnp.minimum(k + 0.5, steps)
        random = variates(len(fell), jnp.asarray(shared.seed), inputs.path, leg * (steps + 1) + k)
        return diffuse(drift(lane, time), fell, noise, jnp.where(k < steps, h, 0.0), *cut(random))

    def step_by(solver: Solver, leg: AnyArray, k: jax.Array, carry: Any) -> Any:
        lane, fell = carry
        stepper = jax.vmap(partial(path_step, system, additive, solver), (0, 0, 0, 0, None, 0, 0))
        place = leg * (steps + 1) + k
        moved, touched = stepper(lane, parameters, noise, h, shared.seed, inputs.path, place)
        is_due = (k < steps) & (lane.mode <= Mode.STIFF)
        later = moved, _first_times(touched, fell, moved.time - h / 2)
        return jax.tree.map(partial(jnp.where, is_due), later, carry)

    def leg(k: jax.Array, carry: Any) -> Any:
        advance = partial(
            step if solver is None else partial(step_by, solver), shared.first_leg + k
        )
        lane, fell = jax.lax.fori_loop(shared.first, shared.last, advance, carry[:2])
        state = jnp.where(lane.mode > Mode.STIFF, jnp.nan, jnp.stack(lane.position.state()))
        return lane, fell, carry[2].at[k].set(state)

    first = (lane, list(inputs.fell), jnp.zeros((LEGS, *inputs.fell.shape)))
    lane, fell, saved = jax.lax.fori_loop(0, shared.legs, leg, first)
    return jax.tree.leaves(lane), fell, saved


def _any_running(mode: Mode, stop: jax.Array, lane: SolverState) -> jax.Array:
    return jnp.any(is_running(mode, lane, stop))


def _advanced(advance: Any, step_settings: StepSettings, lane: SolverState) -> SolverState:
    return advance(lane, step_settings)


def _diffused(
    system: System,
    additive: bool,
    lane: SolverState,
    fell: Vector,
    noise: Noise,
    h: Scalar,
    normals: Vector,
    exponential: Scalar,
) -> tuple[SolverState, list[Scalar]]:
    h = jnp.where(lane.mode <= float(Mode.STIFF), h, 0.0)
    position, touched = diffusion_step(
        system.bounds, additive, lane.position, noise, h, normals, exponential
    )
    position = jax.tree.map(partial(jnp.where, h > 0), position, lane.position)
    fell = _first_times(touched, fell, lane.time)
    return lane._replace(position=position, attempts=0 * lane.attempts), fell


def _first_times(touched: Vector, fell: Vector, now: Scalar) -> list[Scalar]:
    return [jnp.where(hit & (t != t), now, t) for hit, t in zip(touched, fell, strict=True)]
