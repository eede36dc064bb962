"""One interval of a path, over which the control is constant.

It is a step of the two-stage, L-stable SDIRK method (Hairer and Wanner 1996). The value v obeys
v' = d v - rent and takes the same step. A steady state of the maximum principle is then one of the
discrete problem too, however long the steps are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import PerLane
from jaxfish.numerics.backends import largest, solved
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.scalars import Scalar, Vector, total
from jaxfish.solvers.control.problems import NEARLY_ZERO, Controlled

GAMMA = 1 - np.sqrt(0.5)
BETA = (1 - GAMMA) / GAMMA
LOG_FLOOR = float(np.log(NEARLY_ZERO))
_NEWTON_STEPS = 10
_SOLVED = 1e-5  # a Newton step of this relative size leaves an error of about its square

_Carry = TypeVar("_Carry")


class Task(NamedTuple):
    """A problem, and the steady state at which its path aims. States are in coordinates."""

    parameters: PerLane
    discount: PerLane
    low: PerLane
    high: PerLane
    initial: PerLane
    size: PerLane  # of each state itself
    scale: PerLane  # of the rent
    target: PerLane
    aims: PerLane  # 1 for a state with a target, -1 for one that is to die out, and else 0
    final_value: PerLane  # at the target
    final_prices: PerLane  # its slopes there


class Weights(NamedTuple):
    """The value at the start is `decay` times that at the end, plus the weighted stages."""

    decay: jax.Array
    first: jax.Array
    second: jax.Array


def weights_of(length: Any, discount: Any) -> Weights:
    implicit = 1 - GAMMA * length * discount
    growth = 1 - BETA + BETA / implicit
    second = GAMMA * length / growth
    return Weights(implicit / growth, second * BETA / implicit, second)


def states_at(system: Controlled, point: Vector, size: Vector) -> list[Scalar]:
    """From coordinates. The model is never asked about a state beyond its bounds."""

    def one(y: Scalar, size: Scalar, is_log: bool, lower: float) -> Scalar:
        if is_log:
            return jnp.exp(jnp.clip(y, LOG_FLOOR, -LOG_FLOOR))
        return jnp.maximum(y, lower + 1e-13 * size) if np.isfinite(lower) else y

    return list(map(one, point, size, system.logarithmic, (low for low, _ in system.bounds)))


def control_at(system: Controlled, state: Any, setting: Any, task: Task, power: int = 1) -> Any:
    """The control for the setting that a path holds, or with a `power` of -1 the reverse.

    They are the same unless a stock may vanish. A constant quota would soon exhaust a falling
    stock, so the setting then acts in proportion to it. It keeps the ends of the range.
    """
    if not any(system.vanishing):
        return setting
    scarcity = total(task.size[j] / state[j] for j in np.flatnonzero(system.vanishing)) ** power
    above, below = setting - task.low, task.high - setting
    return task.low + (task.high - task.low) * above / (above + scarcity * below)


def flows_at(system: Controlled, point: Vector, task: Task) -> list[Scalar]:
    """The rates of the coordinates, and the rent. `point` ends with the control."""
    state = states_at(system, point[:-1], task.size)
    *rates, rent = system.flows(state, control_at(system, state, point[-1], task), task.parameters)
    each = zip(rates, state, system.logarithmic, strict=True)
    return [*(rate / x if is_log else rate for rate, x, is_log in each), rent]


def units(system: Controlled, task: Task) -> jax.Array:
    """Of the coordinates."""
    return jnp.where(np.array(system.logarithmic), 1.0, task.size)


def stages(
    system: Controlled,
    task: Task,
    start: jax.Array,
    control: jax.Array,
    length: jax.Array,
    guesses: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The two stages, of which the second is the end, and how far they are from being solved."""
    n, is_log = len(start), np.array(system.logarithmic)
    unit, log_size = units(system, task), jnp.log(task.size)

    def equations(stage: Vector, known: Vector) -> jax.Array:
        def residual(y: Vector) -> Vector:
            rates = flows_at(system, [*y, control], task)
            return [y[j] - known[j] - GAMMA * length * rates[j] for j in range(n)]

        slopes = jacobian(residual, stage, n)
        return jnp.array([[*row, x] for row, x in zip(slopes, residual(stage), strict=True)])

    def stage(carry: Any, guess: jax.Array) -> Any:
        known, defect = carry

        def newton(state: Any) -> Any:
            count, y, _ = state
            rows = equations(list(y), list(known))
            change = -solved(rows[:, :n], rows[:, n:], pivoting=True)[:, 0]
            # A logarithm may move the further, the closer that its stock is to extinction.
            depth = jnp.where(is_log, jnp.maximum(log_size - y, 0), 0)
            distance = largest(abs(change) / (unit * (1 + depth / 4)))
            is_finite = jnp.isfinite(distance)
            moved = jnp.where(is_finite, y + change / jnp.maximum(1, distance / 2), y)
            return count + 1, moved, jnp.where(is_finite, distance, jnp.nan)

        _, y, distance = jax.lax.while_loop(
            lambda state: (state[0] < _NEWTON_STEPS) & (state[2] > _SOLVED),
            newton,
            (0, guess, jnp.ones_like(control)),
        )
        unsolved = jnp.where(distance <= _SOLVED, 0, jnp.fmin(distance, 1))
        return (start + BETA * (y - start), jnp.maximum(defect, unsolved)), y

    (_, defect), both = jax.lax.scan(stage, (start, jnp.zeros_like(control)), guesses)
    return both, defect


def final_value(system: Controlled, task: Task, end: jax.Array) -> jax.Array:
    """That of the target, and to first order of the gap. A wide gap is not priced in full."""
    unit = units(system, task)
    return task.final_value + jnp.sum(
        task.final_prices * unit * jnp.tanh((end - task.target) / unit), axis=0
    )


def over_intervals(
    body: Callable[[_Carry, Any], tuple[_Carry, Any]],
    carry: _Carry,
    rows: Any,
    filled: Any,
    count: jax.Array,
    reverse: bool = False,
) -> tuple[_Carry, Any]:
    """`scan` over the first `count` rows, into `filled`. One compilation then serves any mesh."""

    def one(number: jax.Array, both: Any) -> Any:
        k = count - 1 - number if reverse else number
        carry, row = body(both[0], row_of(rows, k))
        return carry, jax.tree.map(
            lambda table, x: jax.lax.dynamic_update_index_in_dim(table, x, k, 0), both[1], row
        )

    return jax.lax.fori_loop(0, count, one, (carry, filled))


def row_of(tables: Any, k: jax.Array) -> Any:
    return jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, k, keepdims=False), tables)
