"""The compiled loop that takes a batch of lanes through a block of output times."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, Device, PerLane
from jaxfish.batch.devices import batch_lanes
from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.log_coordinates import Position, drained
from jaxfish.numerics.ode.step_control import Mode, SolverState, StepSettings, attempt, is_running
from jaxfish.programs.lanes import lanewise
from jaxfish.solvers.kernels import fuses, parameters_of

STOPS = 32  # in one call, which fixes the size of its buffer
_STEPS = 20_000  # in one call, so that an interrupt is soon heard
# Once only this share of the lanes is left running, they go on for as long again as the others
# took, and are then handed back to be regrouped.
_STRAGGLERS, _GRACE = 1 / 8, 32
_NARROW = 8  # one vector register, for a few lanes
_WIDE = 520  # fits a CPU's cache, and is no power of two, whose rows would compete for it
_ON_GPU = 2**15  # enough lanes to occupy every core
_BATCHES_PER_TILE = 8  # so that the stragglers of several batches can be regrouped into one


class Shared(NamedTuple):
    """The arguments that are the same in every lane."""

    defaults: AnyArray
    axis_of: AnyArray
    stops: AnyArray  # STOPS of them, padded
    n_stops: AnyArray
    horizon: AnyArray
    rtol: AnyArray
    atol: AnyArray
    max_attempts: AnyArray
    longest_step: AnyArray


def unpacked(rows: PerLane) -> SolverState:
    """The lanes that a table holds. For a NumPy table, the fields are views of it."""
    n = (len(rows) - 6) // 2
    return SolverState(Position(rows[:n], rows[n : 2 * n]), *rows[2 * n :])


def packed(initial: np.ndarray) -> np.ndarray:
    return np.vstack([initial, np.zeros((len(initial) + 6, initial.shape[1]))])


def widest(device: Device) -> int:
    return batch_lanes(device, _WIDE, _ON_GPU)


def lanes_for(count: int, device: Device) -> int:
    return _NARROW if count <= _WIDE // _NARROW else widest(device)


def tile_length(count: int, device: Device) -> int:
    """Whole batches, and enough tiles for every thread if there are few lanes."""
    return widest(device) * int(np.clip(count // (8 * widest(device)), 1, _BATCHES_PER_TILE))


@lru_cache(maxsize=64)
def integrate_kernel(system: System, mode: Mode, device: Device) -> Kernel:
    """From (table, axes, idle) to the new table and the state at each stop that was reached."""
    return Kernel(partial(_integrate, system, mode, fuses(device)), device, marks_idle=True)


def _integrate(
    system: System, mode: Mode, fuse: bool, rows: jax.Array, axes: jax.Array, *rest: jax.Array
) -> tuple[list[jax.Array], jax.Array]:
    idle, shared = rest[0] > 0, Shared(*rest[1:])  # a kernel pads with ones
    first, everywhere = unpacked(list(rows)), partial(jnp.full, idle.shape)
    parameters = parameters_of(axes, shared.defaults, shared.axis_of)
    falling = lanewise(partial(drained, system), fuse)(first.position.base, parameters)
    advance = lanewise(partial(attempt, system, mode), fuse, join=True)
    limits = (shared.horizon, shared.rtol, list(shared.atol), shared.max_attempts)
    horizon, rtol, atol, most, longest = jax.tree.map(everywhere, (*limits, shared.longest_step))

    def leg(k: jax.Array, carry: Any) -> Any:
        lane, saved, steps = carry
        behind = idle | (k > 0) & (lane.time < shared.stops[k - 1])
        stop = jnp.where(behind, 0.0, shared.stops[k])
        step_settings = StepSettings(
            parameters, falling, stop, horizon, rtol, atol, most, {}, longest
        )

        def running(lane: SolverState) -> jax.Array:
            return jnp.sum(is_running(mode, lane, step_settings.stop))

        def step(state: Any) -> Any:
            lane, count, grace, steps = state
            grace += jnp.where(count > _STRAGGLERS * starters, 1, -1)
            lane = advance(lane, step_settings)
            return lane, running(lane), grace, steps + 1

        starters = running(lane)
        lane, _, _, steps = jax.lax.while_loop(
            lambda state: (state[1] > 0) & (state[2] > 0) & (state[3] < _STEPS),
            step,
            (lane, starters, _GRACE, steps),
        )
        return lane, saved.at[k].set(jnp.stack(lane.position.state())), steps

    saved = jnp.zeros((STOPS, len(system.bounds), len(idle)))
    last, saved, _ = jax.lax.fori_loop(0, shared.n_stops, leg, (first, saved, 0))
    return jax.tree.leaves(last), saved
