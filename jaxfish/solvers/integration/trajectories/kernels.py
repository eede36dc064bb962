"""The loop that takes one trajectory through a block of output times."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.engine.devices import task_lanes
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.log_coordinates import Position, drained
from jaxfish.numerics.ode.step_control import Mode, SolverState, StepSettings, attempt, is_running
from jaxfish.programs.switches import switches_of
from jaxfish.solvers.kernels import parameters_of

STOPS = 32  # in one call, which fixes the size of its buffer
_STEPS = 20_000  # in one call, so that an interrupt is soon heard
_TILE, _FEWEST_TILES = 4096, 8  # lanes, and tiles for the threads to share


class Shared(NamedTuple):
    """The arguments that are the same in every lane."""

    defaults: PerLane
    axis_of: PerLane
    stops: PerLane  # as `padded` gives them
    horizon: PerLane
    rtol: PerLane
    atol: PerLane
    max_attempts: PerLane
    longest_step: PerLane


def unpacked(rows: PerLane) -> SolverState:
    """The lanes that a table holds. For a NumPy table, the fields are views of it."""
    n = (len(rows) - 6) // 2
    return SolverState(Position(rows[:n], rows[n : 2 * n]), *rows[2 * n :])


def packed(initial: np.ndarray) -> np.ndarray:
    return np.vstack([initial, np.zeros((len(initial) + 6, initial.shape[1]))])


def padded(stops: np.ndarray) -> np.ndarray:
    """To one of two lengths, since each is compiled. A large grid keeps only its two ends."""
    return np.pad(stops, (0, (2 if len(stops) <= 2 else STOPS) - len(stops)), "edge")


def tile_length(count: int, device: Device) -> int:
    return task_lanes(device, count, int(np.clip(count // _FEWEST_TILES, _TILE // 8, _TILE)))


@lru_cache(maxsize=64)
def integrate_kernel(system: System, mode: Mode, device: Device) -> Kernel:
    """From (table, axes) to the new table and the state at each stop that was reached."""
    return Kernel(partial(_integrate, system, mode), device)


def _integrate(
    system: System, mode: Mode, rows: jax.Array, axes: jax.Array, shared: Shared
) -> tuple[list[jax.Array], jax.Array]:
    first, parameters = unpacked(list(rows)), parameters_of(axes, shared.defaults, shared.axis_of)
    falling = drained(system, first.position.base, parameters)
    limits = (shared.horizon, shared.rtol, list(shared.atol), shared.max_attempts)
    shortcut = (
        mode == Mode.EXPLICIT
        and not switches_of(system.field, len(falling), len(parameters)).sliding
    )

    def leg(carry: Any, stop: jax.Array) -> Any:
        settings = StepSettings(parameters, falling, stop, *limits, {}, shared.longest_step)
        lane, steps = jax.lax.while_loop(
            lambda now: is_running(mode, now[0], stop) & (now[1] < _STEPS),
            lambda now: (attempt(system, mode, now[0], settings, shortcut=shortcut), now[1] + 1),
            carry,
        )
        return (lane, steps), jnp.stack(lane.position.state())

    (last, _), saved = jax.lax.scan(leg, (first, 0), shared.stops)
    return jax.tree.leaves(last), saved
