"""Trajectories that JAX can differentiate and map.

Derivatives go forward, with a lane for each direction, and JAX gets the finished
Jacobian. So reverse mode needs no tape and no bound on the steps, and a NaN in a rejected step
reaches nothing. `vmap` adds lanes to the same loop.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxfish.errors import JaxfishError
from jaxfish.numerics.lanes import in_whole_vectors, lanewise, merging_lanes
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.log_coordinates import Position, drained
from jaxfish.numerics.ode.step_control import Course, Lane, Phase, attempt, is_running
from jaxfish.numerics.scalars import Scalar, Vector


class Engine(NamedTuple):
    """What is compiled."""

    system: System
    fuse: bool
    stiff: bool = True  # without the stiff method, which is slow to compile, a stiff lane fails


class Plan(NamedTuple):
    """All that is not differentiated."""

    stops: jax.Array  # times, which do not decrease
    periods: jax.Array  # for each stop, the entry of a stepwise parameter that holds up to it
    rtol: Scalar
    atol: Vector
    max_attempts: Scalar


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def flow(engine: Engine, inputs: Vector, plan: Plan) -> jax.Array:
    """The state at each stop, or NaN from where the integration failed or met a bound.

    `inputs` are the initial state and then the parameters, each a scalar or stepwise.
    """
    return _solver(engine, False)(*_in_lanes(1, (inputs, plan)), {}).states[0]


class _Solution(NamedTuple):
    """Each is (lanes, stops, states). The tangent of a state is its slope times its shrinkage."""

    states: jax.Array
    slopes: jax.Array
    shrinkage: jax.Array  # 1, unless the state is so small that it has a depth


def _flow_slope(engine: Engine, values: Any, tangents: Any) -> Any:
    inputs, plan = values
    moving = {k: t for k, t in enumerate(tangents[0]) if not isinstance(t, SymbolicZero)}
    if not isinstance(tangents[1].stops, SymbolicZero):
        raise JaxfishError("a trajectory cannot be differentiated with respect to its times")
    if not moving:
        states = flow(engine, inputs, plan)
        return states, jnp.zeros_like(states)
    long_schedules = sum(t.size for t in moving.values()) > len(engine.system.bounds) + len(moving)
    differentiate = _leg_by_leg if long_schedules else _from_the_start
    solution, slopes = differentiate(engine, inputs, plan, moving)
    return solution.states[0], solution.shrinkage[0] * slopes


flow.defjvp(_flow_slope, symbolic_zeros=True)


def _from_the_start(
    engine: Engine, inputs: Vector, plan: Plan, moving: dict[int, jax.Array]
) -> tuple[_Solution, jax.Array]:
    """A lane for each number that varies."""
    sizes = _length(jnp.concatenate([inputs[k].ravel() for k in moving]))
    directions, first = {}, 0
    for k, tangent in moving.items():
        columns = jnp.diag(sizes)[:, first : first + tangent.size]
        directions[k], first = columns.reshape(-1, *tangent.shape), first + tangent.size
    solution = _solver(engine, False)(*_in_lanes(len(sizes), (inputs, plan)), directions)
    change = jnp.concatenate([tangent.ravel() for tangent in moving.values()]) / sizes
    return solution, jnp.tensordot(change, solution.slopes, 1)


def _leg_by_leg(
    engine: Engine, inputs: Vector, plan: Plan, moving: dict[int, jax.Array]
) -> tuple[_Solution, jax.Array]:
    """A lane for each state and each parameter that varies, and the chain rule between stops."""
    n = len(engine.system.bounds)
    parameters = [k for k in moving if k >= n]
    sizes = _length(jnp.stack([abs(inputs[k]).max() for k in parameters]))
    columns = jnp.diag(jnp.concatenate([jnp.ones(n), sizes]))
    directions = dict(zip([*range(n), *parameters], columns, strict=True))
    solution = _solver(engine, True)(*_in_lanes(len(columns), (inputs, plan)), directions)

    def leg(change: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        change = jnp.concatenate([change, step[1] / sizes]) @ step[0]
        return change, change

    first = jnp.stack([moving.get(i, jnp.zeros(())) for i in range(n)])
    pushes = jnp.stack(
        [jnp.atleast_1d(moving[k])[plan.periods * moving[k].ndim] for k in parameters]
    )
    return solution, jax.lax.scan(leg, first, (solution.slopes.swapaxes(0, 1), pushes.T))[1]


def _length(values: jax.Array) -> jax.Array:
    """A direction is as long as its input, so that one tolerance suits all the tangents."""
    return jnp.where(values != 0, abs(values), 1.0)


def _in_lanes(count: int, tree: Any) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *jnp.shape(x))), tree)


def _solver(engine: Engine, restart: bool) -> Callable[..., _Solution]:
    solve = jax.custom_jvp(merging_lanes(in_whole_vectors(partial(_solve, engine, restart))))

    @solve.defjvp
    def refuse(*_: Any) -> Any:
        raise JaxfishError("a trajectory has first derivatives only")

    return solve


def _solve(
    engine: Engine,
    restart: bool,
    inputs: Vector,
    plan: Plan,
    directions: dict[int, jax.Array],
) -> _Solution:
    """With `restart`, the tangents begin anew at each stop."""
    n, horizon = len(engine.system.bounds), plan.stops[:, -1]
    tangent = [directions.get(i, jnp.zeros_like(horizon)) for i in range(n)]

    def leg(lane: Lane, target: tuple[jax.Array, jax.Array]) -> tuple[Lane, _Solution]:
        (stop, period), length = target, jnp.ones_like(horizon)
        if restart:
            for unit, base, atol in zip(tangent, lane.position.base, plan.atol, strict=True):
                length = jnp.where(unit == 0, length, jnp.where(base == 0, atol / plan.rtol, base))
            lane = lane._replace(tangent=Position.of([unit * length for unit in tangent]))

        def now(x: jax.Array) -> jax.Array:
            return x if x.ndim == 1 else jnp.take_along_axis(x, period[:, None], 1)[:, 0]

        parameters = [now(x) for x in inputs[n:]]
        course = Course(
            parameters,
            lanewise(partial(drained, engine.system), engine.fuse)(lane.position.base, parameters),
            stop,
            horizon,
            plan.rtol,
            plan.atol,
            plan.max_attempts,
            {k - n: now(x) for k, x in directions.items() if k >= n},
        )
        for phase in [Phase.EXPLICIT] + [Phase.STIFF] * engine.stiff:
            lane = _march(engine, phase, lane, course)
        arrived = (lane.time == stop) & (lane.held == 0) & (lane.phase <= Phase.STIFF)
        (base, depth), (d_base, d_depth) = map(
            jnp.array, (lane.position, lane.tangent or lane.position)
        )
        ends = _Solution(
            jnp.stack(lane.position.state()), (d_base + base * d_depth) / length, jnp.exp(depth)
        )
        return lane, jax.tree.map(lambda x: jnp.where(arrived, x, jnp.nan), ends)

    first = Lane.at(inputs[:n], tangent if directions else None)
    _, ends = jax.lax.scan(leg, first, (plan.stops.T, plan.periods.T))
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), ends)


def _march(engine: Engine, phase: Phase, lane: Lane, course: Course) -> Lane:
    advance = lanewise(partial(attempt, engine.system, phase), engine.fuse, join=True)
    return jax.lax.while_loop(
        lambda lane: jnp.any(is_running(phase, lane, course.stop) & (lane.held == 0)),
        lambda lane: advance(lane, course),
        lane,
    )
