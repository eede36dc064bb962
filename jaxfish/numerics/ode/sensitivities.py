"""Trajectories with their sensitivities, which JAX can differentiate and map.

Each step is differentiated forward, which solves the variational equation beside the state (Hairer
et al. 1993). Each direction has a solution of its own, and JAX gets the finished Jacobian. So
reverse mode needs no tape and no bound on the steps, and a NaN in a rejected step reaches nothing.
"""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxfish.errors import JaxfishError
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.log_coordinates import Position, drained
from jaxfish.numerics.ode.method_of_steps import Control, Memory, solve_at_stops
from jaxfish.numerics.ode.step_control import (
    Mode,
    SolverState,
    StepSettings,
    attempt,
    is_running,
    modes,
)
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import Scalar, Vector

if TYPE_CHECKING:
    from jaxfish.numerics.ode.diffrax_choice import Method


class Integrator(NamedTuple):
    """What is compiled."""

    system: System
    stiff: bool = True  # without the stiff method, which is slow to compile, a stiff lane fails
    method: "Method | None" = None  # a solver of diffrax, in place of our own
    memory: Memory | None = None  # of a delay equation, whose terms then follow its states


class SolveSettings(NamedTuple):
    """All that is not differentiated."""

    stops: jax.Array  # times, which do not decrease
    periods: jax.Array  # for each stop, the entry of a stepwise parameter that holds up to it
    rtol: Scalar
    atol: Vector
    max_attempts: Scalar
    origin: Scalar | float = 0.0  # the time of the initial state, for equations that read it


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def flow(integrator: Integrator, inputs: Vector, settings: SolveSettings) -> jax.Array:
    """The state at each stop, or NaN from where the integration failed or met a bound.

    `inputs` are the initial state and then the parameters, each a scalar or stepwise.
    """
    return _solutions(integrator, False, inputs, settings, {}).states[0]


class _Solution(NamedTuple):
    """Each is (stops, states), for each direction. A tangent is its slope times its shrinkage."""

    states: jax.Array
    slopes: jax.Array
    shrinkage: jax.Array  # 1, unless the state is so small that it has a depth


def _flow_slope(integrator: Integrator, values: Any, tangents: Any) -> Any:
    inputs, settings = values
    moving = {k: t for k, t in enumerate(tangents[0]) if not isinstance(t, SymbolicZero)}
    if not isinstance(tangents[1].stops, SymbolicZero):
        raise JaxfishError("a trajectory cannot be differentiated with respect to its times")
    if not moving:
        states = flow(integrator, inputs, settings)
        return states, jnp.zeros_like(states)
    long_schedules = sum(t.size for t in moving.values()) > len(integrator.system.bounds) + len(
        moving
    )
    # The state at a stop is not all that a delay equation carries into the next leg.
    differentiate = _leg_by_leg if long_schedules and not integrator.memory else _from_the_start
    solution, slopes = differentiate(integrator, inputs, settings, moving)
    return solution.states[0], solution.shrinkage[0] * slopes


flow.defjvp(_flow_slope, symbolic_zeros=True)


def _from_the_start(
    integrator: Integrator, inputs: Vector, settings: SolveSettings, moving: dict[int, jax.Array]
) -> tuple[_Solution, jax.Array]:
    """A direction for each number that varies."""
    sizes = _length(jnp.concatenate([inputs[k].ravel() for k in moving]))
    directions, first = {}, 0
    for k, tangent in moving.items():
        columns = jnp.diag(sizes)[:, first : first + tangent.size]
        directions[k], first = columns.reshape(-1, *tangent.shape), first + tangent.size
    solution = _solutions(integrator, False, inputs, settings, directions)
    change = jnp.concatenate([tangent.ravel() for tangent in moving.values()]) / sizes
    return solution, jnp.tensordot(change, solution.slopes, 1)


def _leg_by_leg(
    integrator: Integrator, inputs: Vector, settings: SolveSettings, moving: dict[int, jax.Array]
) -> tuple[_Solution, jax.Array]:
    """A direction for each state and varying parameter, and the chain rule between stops."""
    n = len(integrator.system.bounds)
    parameters = [k for k in moving if k >= n]
    sizes = _length(jnp.stack([abs(inputs[k]).max() for k in parameters]))
    columns = jnp.diag(jnp.concatenate([jnp.ones(n), sizes]))
    directions = dict(zip([*range(n), *parameters], columns, strict=True))
    solution = _solutions(integrator, True, inputs, settings, directions)

    def leg(change: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        change = jnp.concatenate([change, step[1] / sizes]) @ step[0]
        return change, change

    first = jnp.stack([moving.get(i, jnp.zeros(())) for i in range(n)])
    pushes = jnp.stack(
        [jnp.atleast_1d(moving[k])[settings.periods * moving[k].ndim] for k in parameters]
    )
    return solution, jax.lax.scan(leg, first, (solution.slopes.swapaxes(0, 1), pushes.T))[1]


def _length(values: jax.Array) -> jax.Array:
    """A direction is as long as its input, so that one tolerance suits all the tangents."""
    return jnp.where(values != 0, abs(values), 1.0)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solutions(
    integrator: Integrator,
    restart: bool,
    inputs: Vector,
    settings: SolveSettings,
    directions: dict[int, jax.Array],
) -> _Solution:
    """With no directions there is one solution, which has no tangent."""
    if integrator.memory:
        solve = partial(_with_delays, integrator)
    elif integrator.method is None:
        solve = partial(_solve, integrator, restart)
    else:
        solve = partial(_by_diffrax, integrator.system, integrator.method, restart)
    rows = np.zeros(max(map(len, directions.values()), default=1))
    return mapped(lambda _, direction: solve(inputs, settings, direction), rows, directions)


@_solutions.defjvp
def _refuse(*_: Any) -> Any:
    raise JaxfishError("a trajectory has first derivatives only")


def _by_diffrax(
    system: System,
    method: "Method",
    restart: bool,
    inputs: Vector,
    settings: SolveSettings,
    direction: dict[int, jax.Array],
) -> _Solution:
    from jaxfish.numerics.ode.diffrax_sensitivities import with_tangent  # diffrax loads slowly

    stops, periods, rtol, atol, *_ = settings
    states, slopes = with_tangent(
        system, method, restart, inputs, stops, periods, rtol, atol, direction
    )
    return _Solution(states, slopes, jnp.ones_like(states))


def _with_delays(
    integrator: Integrator,
    inputs: Vector,
    settings: SolveSettings,
    directions: dict[int, jax.Array],
) -> _Solution:
    system, *_, memory = integrator
    assert memory
    control = Control(settings.rtol, jnp.stack(settings.atol), settings.max_attempts, jnp.inf)

    def states(moving: dict[int, jax.Array]) -> jax.Array:
        own = [moving.get(k, x) for k, x in enumerate(inputs)]
        return solve_at_stops(system, memory, own, settings[:2], control)

    found, slopes = jax.jvp(states, [{k: inputs[k] for k in directions}], [directions])
    return _Solution(found, slopes, jnp.ones_like(found))


def _solve(
    integrator: Integrator,
    restart: bool,
    inputs: Vector,
    settings: SolveSettings,
    directions: dict[int, jax.Array],
) -> _Solution:
    """With `restart`, the tangents begin anew at each stop."""
    n, horizon = len(integrator.system.bounds), settings.stops[-1]
    tangent = [directions.get(i, jnp.zeros_like(horizon)) for i in range(n)]

    def leg(
        lane: SolverState, target: tuple[jax.Array, jax.Array]
    ) -> tuple[SolverState, _Solution]:
        (stop, period), length = target, jnp.ones_like(horizon)
        if restart:
            for unit, base, atol in zip(tangent, lane.position.base, settings.atol, strict=True):
                length = jnp.where(
                    unit == 0, length, jnp.where(base == 0, atol / settings.rtol, base)
                )
            lane = lane._replace(tangent=Position.of([unit * length for unit in tangent]))

        def now(x: jax.Array) -> jax.Array:
            return x[period] if x.ndim else x

        parameters = [now(x) for x in inputs[n:]]
        step_settings = StepSettings(
            parameters,
            drained(integrator.system, lane.position.base, parameters),
            stop,
            horizon,
            settings.rtol,
            settings.atol,
            settings.max_attempts,
            {k - n: now(x) for k, x in directions.items() if k >= n},
        )
        for mode in modes(integrator.stiff):
            lane = _integrate(integrator, mode, lane, step_settings)
        arrived = (lane.time == stop) & (lane.held == 0) & (lane.mode <= Mode.STIFF)
        (base, depth), (d_base, d_depth) = map(
            jnp.array, (lane.position, lane.tangent or lane.position)
        )
        ends = _Solution(
            jnp.stack(lane.position.state()), (d_base + base * d_depth) / length, jnp.exp(depth)
        )
        return lane, jax.tree.map(lambda x: jnp.where(arrived, x, jnp.nan), ends)

    first = SolverState.at(inputs[:n], tangent if directions else None)
    return jax.lax.scan(leg, first, (settings.stops, settings.periods))[1]


def _integrate(
    integrator: Integrator, mode: Mode, lane: SolverState, step_settings: StepSettings
) -> SolverState:
    return jax.lax.while_loop(
        lambda lane: is_running(mode, lane, step_settings.stop) & (lane.held == 0),
        lambda lane: attempt(integrator.system, mode, lane, step_settings),
        lane,
    )
