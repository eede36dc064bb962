"""Trajectories of a yearly map, which are its iterates (Kuznetsov 2004)."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import Point, System
from jaxfish.programs.scalars import Scalar, Vector, every
from jaxfish.solvers.integration.trajectories.integrate import Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import STOPS, padded
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.kinds.ode import Ode

_STEPS = 100_000  # in one call, so that an interrupt is soon heard


class Iterates(Trajectories):
    """The times are whole numbers."""

    def fill(self, cells: slice) -> None:
        values, problem, count = self.grid.values(cells), self.problem, cells.stop - cells.start
        axes, state = problem.parameters_at(values, count), problem.initial_at(values, count)
        kernel, (time, status) = _kernel(problem.kind, problem.device), np.zeros((2, count))
        last = min(self.times[-1], self.accuracy.max_steps)
        stops = np.union1d(self.times[self.times <= last], [*np.arange(0, last, _STEPS), last])
        for block in np.array_split(stops, max(-(-len(stops) // STOPS), int(last // _STEPS))):
            shared = (*problem.setting()[:2], padded(block))
            (time, state, status), saved = kernel(time, state, status, axes, shared=shared)
            self.state[np.isin(self.times, block), :, cells] = saved[: len(block)][
                np.isin(block, self.times)
            ]
        is_short = (status == Status.OK) & (time < self.times[-1])
        self.status[cells], self.reached[cells] = (
            np.where(is_short, Status.TOO_MANY_STEPS, status),
            time,
        )

    def _outputs_at(
        self, state: np.ndarray, parameters: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        return self.problem.apply(_outputs(self.problem.kind), state, parameters, time)


@lru_cache(maxsize=32)
def _outputs(kind: Ode) -> Callable[[System, Point, Vector], Vector]:
    return lambda _, point, time: kind.outputs_on_path(point.state, time, point.parameters)


@lru_cache(maxsize=32)
def _kernel(kind: Ode, device: Device) -> Kernel:
    """From (time, state, status, axes) to the same at the last stop, and the state at each."""
    rates, bounds = kind.dynamics.explicit.rates, kind.space.bounds

    def step(parameters: Vector, now: tuple[Scalar, Vector, Scalar]) -> Any:
        time, state, status = now
        after = rates([*state, time][: len(rates.names)], parameters)[: len(state)]
        failures = {
            Status.LEFT_BOUNDS: every(
                (x >= low) & (x <= high) for x, (low, high) in zip(after, bounds, strict=True)
            ),
            Status.STALLED: every(x == x for x in after),
            Status.DIVERGED: every(abs(x) != jnp.inf for x in after),
        }
        verdict = status
        for code, is_spared in failures.items():
            verdict = jnp.where(is_spared, verdict, float(code))
        state = [jnp.where(verdict == 0, new, old) for new, old in zip(after, state, strict=True)]
        return time + (verdict == 0), state, verdict

    def iterate(time: jax.Array, state: jax.Array, status: jax.Array, *rest: jax.Array) -> Any:
        *setting, stops = rest
        advance = partial(step, parameters_of(*setting))

        def leg(now: Any, stop: jax.Array) -> Any:
            now = jax.lax.while_loop(lambda x: (x[0] < stop) & (x[2] == 0), advance, now)
            return now, jnp.where(now[2] == 0, jnp.stack(now[1]), jnp.nan)

        return jax.lax.scan(leg, (time, list(state), status), stops)

    return Kernel(iterate, device)
