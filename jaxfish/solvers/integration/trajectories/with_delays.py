"""Trajectories of a delay equation, by the method of steps (Shampine and Thompson 2001).

Each lane carries a ring of its latest steps. Where that does not reach back over the longest lag,
the cell starts again with a longer ring, so memory follows the lag and not the horizon.
"""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, Indices
from jaxfish.batch.grid import spans
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.ode.method_of_steps import Control, Ending, Lane, Stepper
from jaxfish.solvers.integration.trajectories.integrate import Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import STOPS, padded
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.kinds.delay import Delay

RINGS = (2**8, 2**12, 2**17)  # steps; the last takes 5 MB for each state of a lane
_ATTEMPTS = 20_000  # in one call, so that an interrupt is soon heard
_RING_STEPS = 2**17  # in the rings of one batch
_STATUS = {
    Ending.DIVERGED: Status.DIVERGED,
    Ending.STALLED: Status.STALLED,
    Ending.LEFT_BOUNDS: Status.LEFT_BOUNDS,
    Ending.FORGOTTEN: Status.LAG_TOO_LONG,
}


def batches(lanes: Indices, ring: int) -> list[Indices]:
    return [lanes[span] for span in spans(len(lanes), _RING_STEPS // ring)]


def stepper_for(kind: Delay, ring: int, parameters: list[jax.Array], control: Control) -> Stepper:
    return Stepper(kind.motion, kind.memory(ring), [*parameters, *kind.lags(parameters)], control)


class DelayTrajectories(Trajectories):
    def fill(self, cells: slice) -> None:
        waiting = np.arange(cells.start, cells.stop)
        for ring in RINGS:
            for batch in batches(waiting, ring):
                self._integrate(batch, ring)
            waiting = waiting[self.status[waiting] == Status.LAG_TOO_LONG]

    def _integrate(self, cells: Indices, ring: int) -> None:
        problem, values, kind = self.problem, self.grid.values(cells), self.problem.kind
        assert isinstance(kind, Delay)
        initial, axes = (
            problem.initial_at(values, len(cells)),
            problem.parameters_at(values, len(cells)),
        )
        # A clock is one more state, whose past no term reads.
        clocks = len(kind.motion.bounds) - problem.n
        lanes = Lane.at(kind.memory(ring), np.vstack([initial, np.zeros((clocks, len(cells)))]), np)
        rtol, atol, max_steps, longest = self.accuracy
        numbers = (rtol, np.append(atol, np.ones(clocks)), float(max_steps), longest)
        self.state[..., cells] = np.nan
        for block in spans(len(self.times), STOPS):
            stops = padded(self.times[block])
            shared = (*problem.setting()[:2], stops, *map(np.asarray, numbers))
            while True:
                lanes, saved = _kernel(kind, ring, problem.device)(lanes, axes, shared=shared)
                saved = saved[: len(self.times[block])]
                is_new = ~np.isnan(saved[:, :1])
                for whole, part in (
                    (self.state, saved[:, : problem.n]),
                    (self.outputs, saved[:, problem.n :]),
                ):
                    whole[block, :, cells] = np.where(
                        is_new, part[:, : whole.shape[1]], whole[block, :, cells]
                    )
                time, ending, attempts = lanes.time, lanes.ending, lanes.attempts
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
    """From (lane, axes) to the lane, and the states and outputs at each stop that it reaches."""

    def integrate(lane: Lane, axes: jax.Array, *shared: jax.Array) -> Any:
        defaults, axis_of, stops, *control = shared
        parameters = parameters_of(axes, defaults, axis_of)
        stepper = stepper_for(kind, ring, parameters, Control(*control))

        def leg(carried: tuple[Lane, Any], stop: jax.Array) -> Any:
            lane, count = jax.lax.while_loop(
                lambda x: stepper.is_running(x[0], stop) & (x[1] < _ATTEMPTS),
                lambda x: (stepper.attempt(x[0], stop), x[1] + 1),
                carried,
            )
            context = [*parameters, *stepper.terms_now(lane)]
            shown = kind.dynamics.explicit.outputs(list(lane.state), context)
            row = jnp.stack([*lane.state[: kind.n], *shown])
            return (lane, count), jnp.where((lane.time == stop) & (lane.ending == 0), row, jnp.nan)

        (lane, _), saved = jax.lax.scan(leg, (lane, 0), stops)
        return lane, saved

    return Kernel(integrate, device)
