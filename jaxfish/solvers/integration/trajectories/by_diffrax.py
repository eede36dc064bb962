"""Trajectories over a grid by a solver of diffrax, with `diffeqsolve` mapped over the cells."""

import threading
from contextlib import nullcontext
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.grid import Grid, spans
from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.diffrax_choice import Method, is_implicit
from jaxfish.numerics.ode.diffrax_solve import solve
from jaxfish.solvers.integration.trajectories.integrate import Accuracy, Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import lanes_for
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.problem import Problem

_SAVED_AT_ONCE = 2**24  # numbers in one batch's buffer, which is then 130 MB
_lapack = threading.Lock()  # JAX's LU can deadlock when two threads call it on a CPU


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
        self._uses_lapack = is_implicit(method.solver) and problem.device.platform == "cpu"
        fitting = max(_SAVED_AT_ONCE // (len(times) * problem.n), 1)
        self._lanes = min(lanes_for(grid.size, problem.device), fitting)

    def tiles(self) -> list[slice]:
        return spans(self.grid.size, self._lanes)

    def fill(self, cells: slice) -> None:
        problem, values, count = self.problem, self.grid.values(cells), cells.stop - cells.start
        rows = np.vstack([problem.initial_at(values, count), problem.parameters_at(values, count)])
        tolerances = np.asarray(self.accuracy.rtol), self.accuracy.atol
        shared = (*problem.setting()[:2], self.times, *tolerances)
        with _lapack if self._uses_lapack else nullcontext():
            found = self._kernel.on_rows(self._lanes, rows.T, shared)
        states, self.reached[cells], self.status[cells] = found
        self.state[..., cells] = np.moveaxis(states, 0, -1)


@lru_cache(maxsize=16)
def _kernel(system: System, method: Method, relative: bool, device: Device) -> Kernel:
    in_axes = (-1, None, None, None, None, None)
    return Kernel(jax.vmap(partial(_trajectory, system, method, relative), in_axes, -1), device)


def _trajectory(
    system: System,
    method: Method,
    relative: bool,
    row: jax.Array,
    defaults: jax.Array,
    axis_of: jax.Array,
    times: jax.Array,
    rtol: jax.Array,
    atol: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`row` is the initial state, and then the values of the axes."""
    n = len(system.bounds)
    parameters = parameters_of(row[n:], defaults, axis_of)

    def field(u: jax.Array) -> jax.Array:
        return jnp.stack(system.field(list(u), parameters))

    found = solve(method, field, system.bounds, row[:n], 0.0, times, rtol, atol, relative)
    endings = {
        Status.DIVERGED: found.diverged,
        Status.LEFT_BOUNDS: found.left_bounds,
        Status.STALLED: found.stalled,
        Status.TOO_MANY_STEPS: found.reached < times[-1],
    }
    status = jnp.select(list(endings.values()), [int(code) for code in endings], int(Status.OK))
    return found.states, found.reached, status
