"""The loop that takes one noisy path through some steps.

A step is split into half a step of the equations, the noise, and the other half (Strang 1968). The
halves of neighbouring steps are joined, and are integrated with error control. A solver of diffrax
takes the whole step instead.
"""

from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.arrays import AnyArray, Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import SIGNED_FLOOR, System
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
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.integration.trajectories.kernels import unpacked
from jaxfish.solvers.kernels import parameters_of

if TYPE_CHECKING:
    from jaxfish.numerics.ode.diffrax_choice import Solver

LEGS = 32  # in one call, which fixes the size of its buffer
_RTOL = 1e-4  # well below the sampling error of any ensemble of practical size
# Between two noise steps. A path that needs more fails.
_MAX_ATTEMPTS = 2000.0
_LOOKAHEAD = 100  # steps; the stiff method takes over if it would save enough within these


class LaneInputs(NamedTuple):
    """For each lane."""

    fell: PerLane  # when each state first touched its threshold, or NaN
    amplitude: PerLane
    centre: PerLane
    threshold: PerLane
    refilled: PerLane
    path: PerLane  # its number, which with the seed fixes its noise
    steps: PerLane  # in a leg, which is the way from one time that is kept to the next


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
    system: System, additive: bool, stiff: bool, device: Device, solver: "Solver | None" = None
) -> Kernel:
    """From (table, axes, LaneInputs) to the new table, the new `fell`, and each leg's end."""
    return Kernel(partial(_path, system, additive, stiff, solver), device)


def _path(
    system: System,
    additive: bool,
    stiff: bool,
    solver: "Solver | None",
    rows: jax.Array,
    axes: jax.Array,
    inputs: LaneInputs,
    shared: Shared,
) -> tuple[list[jax.Array], list[jax.Array], jax.Array]:
    lane, parameters = unpacked(list(rows)), parameters_of(axes, shared.defaults, shared.axis_of)
    falling = drained(system, lane.position.base, parameters)
    rtol, most = map(jnp.asarray, (_RTOL, _MAX_ATTEMPTS))
    limits = rtol, [_RTOL * SIGNED_FLOOR * x for x in shared.scale], most
    noise = Noise(*map(list, (inputs.amplitude, inputs.centre, inputs.threshold, inputs.refilled)))
    steps, h = inputs.steps, shared.length / inputs.steps
    places = steps.astype(int) + 1  # in a leg, of the random numbers

    def drift(lane: SolverState, stop: jax.Array) -> SolverState:
        settings = StepSettings(parameters, falling, stop, stop + _LOOKAHEAD * h, *limits, {})
        for mode in modes(stiff):
            lane = jax.lax.while_loop(
                partial(is_running, mode, stop=stop),
                partial(attempt, system, mode, step_settings=settings, rough=True),
                lane,
            )
        return lane

    def step(leg: AnyArray, k: jax.Array, carry: Any) -> Any:
        lane, fell = carry
        lane = drift(lane, leg * shared.length + h * jnp.minimum(k + 0.5, steps))
        random = variates(len(fell), jnp.asarray(shared.seed), inputs.path, leg * places + k)
        return _diffused(system, additive, lane, fell, noise, jnp.where(k < steps, h, 0.0), *random)

    def step_by(solver: "Solver", leg: AnyArray, k: jax.Array, carry: Any) -> Any:
        from jaxfish.solvers.integration.sde.by_diffrax import path_step  # diffrax loads slowly

        lane, fell = carry
        where = shared.seed, inputs.path, leg * places + k
        moved, touched = path_step(system, additive, solver, lane, parameters, noise, h, *where)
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
