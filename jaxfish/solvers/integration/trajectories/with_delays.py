"""Trajectories of a delay equation, by the method of steps (Shampine and Thompson 2001).

A batch carries a ring of its latest steps. Where that does not reach back over the longest lag, the
cell starts again with a longer ring, so memory follows the lag and not the horizon.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, Indices
from jaxfish.batch.devices import batch_lanes, device_for
from jaxfish.batch.grid import spans
from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.ode.method_of_steps import Control, Ending, Lanes, Stepper
from jaxfish.programs.lanes import lanewise
from jaxfish.solvers.integration.trajectories.integrate import Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import STOPS
from jaxfish.solvers.kernels import fuses, parameters_of
from jaxfish.solvers.kinds.delay import Delay

RINGS = (2**8, 2**12, 2**17)  # steps; the last takes 5 MB for each state of a lane
_ATTEMPTS = 20_000  # in one call, so that an interrupt is soon heard
_NARROW = 8
_STATUS = {
    Ending.DIVERGED: Status.DIVERGED,
    Ending.STALLED: Status.STALLED,
    Ending.LEFT_BOUNDS: Status.LEFT_BOUNDS,
    Ending.FORGOTTEN: Status.LAG_TOO_LONG,
}


def batches(lanes: Indices, ring: int, device: Device) -> Iterator[tuple[Indices, Device]]:
    """All of one width, which the last is filled to by repeating a lane."""
    device = device_for(len(lanes), device)
    widest = max(batch_lanes(device, 72, 2**12) * RINGS[0] // ring, _NARROW)
    width = widest if len(lanes) > 2 * _NARROW else _NARROW
    for span in spans(len(lanes), width):
        yield np.pad(lanes[span], (0, width - len(lanes[span])), "edge"), device


def stepper_for(
    kind: Delay, ring: int, parameters: list[jax.Array], control: Control, fuse: bool
) -> Stepper:
    lags = lanewise(lambda own, _: kind.lags(own), fuse)(parameters, control.atol[0])
    return Stepper(kind.motion, kind.memory(ring), fuse, [*parameters, *lags], control)


class DelayTrajectories(Trajectories):
    def fill(self, cells: slice) -> None:
        waiting = np.arange(cells.start, cells.stop)
        for ring in RINGS:
            for batch, device in batches(waiting, ring, self.problem.device):
                self._integrate(batch, ring, device)
            waiting = waiting[self.status[waiting] == Status.LAG_TOO_LONG]

    def _integrate(self, cells: Indices, ring: int, device: Device) -> None:
        problem, values, kind = self.problem, self.grid.values(cells), self.problem.kind
        assert isinstance(kind, Delay)
        initial, axes = (
            problem.initial_at(values, len(cells)),
            problem.parameters_at(values, len(cells)),
        )
        # A clock is one more state, whose past no term reads.
        clocks = len(kind.motion.bounds) - problem.n
        lanes = Lanes.at(
            kind.memory(ring), np.vstack([initial, np.zeros((clocks, len(cells)))]), np
        )
        rtol, atol, max_steps, longest = self.accuracy
        numbers = (rtol, np.append(atol, np.ones(clocks)), float(max_steps), longest)
        self.state[..., cells] = np.nan
        for block in spans(len(self.times), STOPS):
            stops = np.pad(self.times[block], (0, STOPS - len(self.times[block])), "edge")
            shared = (*problem.setting()[:2], stops, *map(np.asarray, numbers))
            while True:
                lanes, saved = _kernel(kind, ring, device).send(lanes, axes, *shared)
                saved = np.asarray(saved)[: len(self.times[block])]
                is_new = ~np.isnan(saved[:, :1])
                for whole, part in (
                    (self.state, saved[:, : problem.n]),
                    (self.outputs, saved[:, problem.n :]),
                ):
                    whole[block, :, cells] = np.where(
                        is_new, part[:, : whole.shape[1]], whole[block, :, cells]
                    )
                time, ending, attempts = map(np.asarray, (lanes.time, lanes.ending, lanes.attempts))
                if not np.any(
                    (time < stops[-1]) & (ending == Ending.RUNNING) & (attempts < max_steps)
                ):
                    break
        status = np.where(time < self.times[-1], Status.TOO_MANY_STEPS, Status.OK)
        for code, meaning in _STATUS.items():
            status[ending == code] = meaning
        self.status[cells], self.reached[cells] = status, time

    def fill_outputs(self, cells: slice) -> None:
        """They read the past, so they were computed on the way."""


@lru_cache(maxsize=32)
def _kernel(kind: Delay, ring: int, device: Device) -> Kernel:
    """From (lanes, axes) to the lanes, and the states and outputs at each stop they reach."""
    outputs, fuse = kind.dynamics.explicit.outputs, fuses(device)

    def integrate(lanes: Lanes, axes: jax.Array, *shared: jax.Array) -> Any:
        defaults, axis_of, stops, rtol, atol, most, longest = shared
        parameters = [
            jnp.broadcast_to(x, lanes.time.shape) for x in parameters_of(axes, defaults, axis_of)
        ]
        control = Control(rtol, jnp.broadcast_to(atol[:, None], lanes.state.shape), most, longest)
        stepper = stepper_for(kind, ring, parameters, control, fuse)

        def leg(carried: tuple[Lanes, Any], stop: jax.Array) -> Any:
            lanes, count = jax.lax.while_loop(
                lambda x: stepper.is_running(x[0], stop).any() & (x[1] < _ATTEMPTS),
                lambda x: (stepper.attempt(x[0], stop), x[1] + 1),
                carried,
            )
            shown = lanewise(outputs, fuse)(
                list(lanes.state), [*parameters, *stepper.terms_now(lanes)]
            )
            row = jnp.stack([*lanes.state[: kind.n], *shown])
            return (lanes, count), jnp.where(
                (lanes.time == stop) & (lanes.ending == 0), row, jnp.nan
            )

        (lanes, _), saved = jax.lax.scan(leg, (lanes, 0), stops)
        return lanes, saved

    return Kernel(integrate, device)
