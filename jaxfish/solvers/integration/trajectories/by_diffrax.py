"""Trajectories over a grid by a solver of diffrax, with a whole `diffeqsolve` in each lane."""

from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.grid import Grid, spans
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.diffrax_choice import Method
from jaxfish.numerics.ode.diffrax_solve import solve
from jaxfish.solvers.integration.trajectories.integrate import Accuracy, Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import tile_length
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.problem import Problem

_SAVED_AT_ONCE = 2**24  # numbers in one batch's buffer, which is then 130 MB


class DiffraxTrajectories(Trajectories):
    """No cell is marked as stiff, since the solver never changes."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        times: np.ndarray,
        accuracy: Accuracy,
        method: Method,
        relative: bool,
    ) -> None:
        """With `relative`, a positive state is held to `rtol` alone."""
        super().__init__(problem, grid, times, accuracy)
        self._kernel = _kernel(problem.system, method, relative, problem.device)
        fitting = max(_SAVED_AT_ONCE // (len(times) * problem.n), 1)
        self._lanes = min(tile_length(grid.size, problem.device), fitting)

    def tiles(self) -> list[slice]:
        return spans(self.grid.size, self._lanes)

    def fill(self, cells: slice) -> None:
        problem, values, count = self.problem, self.grid.values(cells), cells.stop - cells.start
        arrays = problem.initial_at(values, count), problem.parameters_at(values, count)
        shared = (*problem.setting()[:2], self.times, self.accuracy.rtol, self.accuracy.atol)
        found = self._kernel(*arrays, shared=shared)
        self.state[..., cells], self.reached[cells], self.status[cells] = found


@lru_cache(maxsize=16)
def _kernel(system: System, method: Method, relative: bool, device: Device) -> Kernel:
    return Kernel(partial(_trajectory, system, method, relative), device)


def _trajectory(
    system: System,
    method: Method,
    relative: bool,
    initial: jax.Array,
    axes: jax.Array,
    defaults: jax.Array,
    axis_of: jax.Array,
    times: jax.Array,
    rtol: jax.Array,
    atol: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    parameters = parameters_of(axes, defaults, axis_of)

    def field(u: jax.Array) -> jax.Array:
        return jnp.stack(system.field(list(u), parameters))

    found = solve(method, field, system.bounds, initial, 0.0, times, rtol, atol, relative)
    endings = {
        Status.DIVERGED: found.diverged,
        Status.LEFT_BOUNDS: found.left_bounds,
        Status.STALLED: found.stalled,
        Status.TOO_MANY_STEPS: found.reached < times[-1],
    }
    status = jnp.select(list(endings.values()), [int(code) for code in endings], int(Status.OK))
    return found.states, found.reached, status
