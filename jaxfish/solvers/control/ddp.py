"""Improving a path on a fixed mesh, by differential dynamic programming (Jacobson and Mayne 1970).

A backward pass gives Newton's step as a feedback rule, and a forward pass follows that rule. Every
iterate therefore obeys the dynamics, even near a steady state that no constant control can hold.

The range of the control has a primal-dual barrier (Nocedal and Wright 1999), which also
gives a singular arc the curvature that it lacks. The bounds of states have a barrier that turns
into a penalty past them. A pull toward the target fades with the barriers, so that the path ends as
the local optimum that leads there, if there is one.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import PerLane
from jaxfish.numerics.backends import solved, summed
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import Scalar, Vector, total
from jaxfish.solvers.control.intervals import (
    BETA,
    GAMMA,
    Task,
    final_value,
    flows_at,
    over_intervals,
    row_of,
    stages,
    states_at,
    units,
    weights_of,
)
from jaxfish.solvers.control.problems import Controlled

_PULL = 30  # times the barrier, whose own bias it must outweigh
_NEAREST = 0.01  # the share of its distance from a bound that a control keeps in one step
_SHORTEST_STEP = 1e-6
_SOFTNESS = 0.01  # times the barrier. Behind a softer wall, a quota borrows fish from below zero
_UNSOLVED = 10  # the charge for an interval whose stages were not found, in rents


class Path(NamedTuple):
    """A row for each interval."""

    length: PerLane
    start: PerLane
    stages: PerLane
    control: PerLane
    multipliers: PerLane  # of the two bounds of the control
    prices: PerLane  # the slopes of the current value, at the start
    stiffness: PerLane  # the share of the curvature in the control that is the barrier's
    defect: PerLane  # 0 if the stages were solved


class Search(NamedTuple):
    barrier: PerLane  # as a share of the rent
    last: PerLane  # the barrier at which to stop
    step: PerLane  # 0 for a guess, which need not obey the dynamics
    damping: PerLane
    is_converged: PerLane


class _Rule(NamedTuple):
    change: jax.Array
    gains: jax.Array
    prices: jax.Array
    stiffness: jax.Array


def is_running(search: Search) -> PerLane:
    return ~search.is_converged & ((search.step == 0) | (search.step > _SHORTEST_STEP))


def improve(
    system: Controlled, task: Task, path: Path, search: Search, count: jax.Array, limit: jax.Array
) -> tuple[Path, Search]:
    """At most `limit` iterations on the first `count` intervals."""

    def iteration(carry: Any) -> Any:
        number, path, search = carry
        rule, value, promised = _backward(system, task, path, search, count)
        path = path._replace(prices=rule.prices, stiffness=rule.stiffness)
        trial, reached = _forward(system, task, path, rule, search, count)
        typical = task.scale / task.discount
        is_guess = search.step == 0
        is_better = reached - value >= 1e-3 * search.step * promised - 1e-3 * search.last * typical
        # An interval that is not solved could earn anything, so no step may add to them.
        is_better &= _unsolved(trial, count) <= _unsolved(path, count)
        accepts = is_running(search) & jnp.isfinite(reached) & (is_guess | is_better)
        is_centred = (
            is_running(search)
            & ~is_guess
            & (promised < search.barrier * typical)
            & (search.damping < 1e-2)
        )
        is_last = search.barrier <= search.last
        lowered = jnp.maximum(
            search.barrier * jnp.clip(search.barrier**0.25, 0.03, 0.2), search.last
        )
        step = jnp.where(accepts, jnp.minimum(3 * search.step, 1), search.step / 3)
        damping = jnp.where(
            accepts, search.damping / 8, jnp.maximum(4 * search.damping, search.barrier)
        )
        return (
            number + 1,
            jax.tree.map(partial(jnp.where, accepts), trial, path),
            Search(
                jnp.where(is_centred, lowered, search.barrier),
                search.last,
                jnp.where(is_guess, accepts, jnp.maximum(step, _SHORTEST_STEP)),
                jnp.where(search.is_converged, 0, damping),
                search.is_converged | is_centred & is_last,
            ),
        )

    return jax.lax.while_loop(
        lambda carry: (carry[0] < limit) & is_running(carry[2]),
        iteration,
        (0, path, search),
    )[1:]


def _unsolved(path: Path, count: jax.Array) -> jax.Array:
    return jnp.sum((path.defect > 0) & (jnp.arange(len(path.defect)) < count))


def _reward(system: Controlled, point: Vector, rent: Scalar, task: Task, barrier: Scalar) -> Scalar:
    """The rent, with the barriers of the states and the pull."""
    terms, state = [], states_at(system, point[:-1], task.size)
    for j, (is_log, bounds) in enumerate(zip(system.logarithmic, system.bounds, strict=True)):
        gap = point[j] - task.target[j]
        gap = (
            jnp.where(task.aims[j] < 0, state[j] / task.size[j], gap)
            if is_log
            else gap / task.size[j]
        )
        terms.append(-_PULL * abs(task.aims[j]) * (jnp.sqrt(1 + gap**2) - 1))
        for sign, bound in zip((1, -1), bounds, strict=True):
            if np.isfinite(bound) and not (is_log and sign > 0):
                room = sign * ((state[j] if is_log else point[j]) - bound) / task.size[j]
                terms.append(_relaxed_log(room, _SOFTNESS * barrier))
    return rent + barrier * task.scale * total(terms)


def _relaxed_log(x: Scalar, least: Scalar) -> Scalar:
    """The logarithm, continued below `least` by its Taylor polynomial."""
    short = jnp.where(x < least, x / least - 1, 0)
    return jnp.log(jnp.where(x < least, least, x)) + short - short**2 / 2


def _slacks(task: Task, control: jax.Array) -> jax.Array:
    return jnp.stack([control - task.low, task.high - control])


def _earned(
    system: Controlled, task: Task, row: Path, barrier: jax.Array, defect: jax.Array | float
) -> jax.Array:
    """Over one interval, valued at its start."""
    span, weights = task.high - task.low, weights_of(row.length, task.discount)
    inside = jnp.log((row.control - task.low) * (task.high - row.control) / span**2)
    both = task.scale * (barrier * inside - _UNSOLVED * defect)
    rewards = (
        both + _reward(system, point, flows_at(system, point, task)[-1], task, barrier)
        for point in ([*y, row.control] for y in row.stages)
    )
    return total(w * reward for w, reward in zip(weights[1:], rewards, strict=True))


def _backward(
    system: Controlled, task: Task, path: Path, search: Search, count: jax.Array
) -> tuple[_Rule, jax.Array, jax.Array]:
    """The rule, the value of the path as it is, and the gain that the rule promises."""
    n = len(task.initial)
    identity, unit, span = np.eye(n + 1), units(system, task), task.high - task.low
    barrier = search.barrier * task.scale
    damping = search.damping * task.scale / jnp.append(unit, span) ** 2

    def flows(point: Vector) -> Vector:
        *rates, rent = flows_at(system, point, task)
        return [*rates, _reward(system, point, rent, task, search.barrier)]

    def response(step: Scalar, point: jax.Array) -> tuple[jax.Array, jax.Array]:
        """How a stage moves with its explicit part and with the control, and the reward with it."""
        slopes = jnp.array(jacobian(flows, list(point), n + 1))
        right = jnp.where(identity[n] > 0, step * slopes[:n], identity[:n])
        return solved(identity[:n, :n] - step * slopes[:n, :n], right, pivoting=True), slopes[n]

    def hessian(point: jax.Array, weights: jax.Array) -> jax.Array:
        def weighted(z: Vector) -> Vector:
            return [total(w * f for w, f in zip(weights, flows(z), strict=True))]

        def gradient(z: Vector) -> Vector:
            return [jnp.asarray(x) for x in jacobian(weighted, z, n + 1)[0]]

        return jnp.array(jacobian(gradient, list(point), n + 1))

    def interval(carry: Any, row: Path) -> Any:
        value, promised, prices, curvature = carry
        weights, step = weights_of(row.length, task.discount), GAMMA * row.length
        duration = weights.first + weights.second
        points = jnp.hstack([row.stages, jnp.full((2, 1), row.control)])
        responses, earning = mapped(partial(response, step), points)

        def back(stage: int, worth: jax.Array, weight: jax.Array) -> jax.Array:
            return (worth + weight * earning[stage, :n]) @ responses[stage]

        second = back(1, weights.decay * prices, weights.second)
        first = back(0, BETA * second[:n], weights.first)
        q_state = first[:n] + (1 - BETA) * second[:n]
        q_control = (
            first[n] + second[n] + weights.first * earning[0][n] + weights.second * earning[1][n]
        )

        adjoints = map(jnp.append, (step * first[:n], step * second[:n]), weights[1:])
        early, late = mapped(hessian, points, jnp.stack(list(adjoints)))
        late += jnp.pad(weights.decay * curvature, (0, 1))
        explicit = jnp.vstack([(1 - BETA) * identity[:n] + BETA * responses[0], identity[n]])
        a, b = (jnp.vstack([x, identity[n]]) for x in (responses[0], responses[1] @ explicit))
        q = a.T @ early @ a + b.T @ late @ b - identity * duration * damping

        slacks = _slacks(task, row.control)
        wall = duration * summed(row.multipliers / slacks)
        q_control += duration * barrier * (1 / slacks[0] - 1 / slacks[1])
        # Where the value is convex in the control, the step is still uphill and has no feedback.
        is_concave = wall - q[n, n] > 0.1 * wall
        bend = jnp.where(is_concave, wall - q[n, n], wall + q[n, n])
        change, gains = q_control / bend, jnp.where(is_concave, q[n, :n] / bend, 0)
        rule = _Rule(change, gains, q_state + q_control * gains, wall / bend)
        curvature = q[:n, :n] + gains[:, None] * q[n, :n]
        return (
            weights.decay * value + _earned(system, task, row, search.barrier, row.defect),
            weights.decay * promised + change * q_control / 2,
            rule.prices,
            (curvature + curvature.swapaxes(0, 1)) / 2,
        ), rule

    end = row_of(path.stages, count - 1)[1]
    value, pull_back = jax.vjp(partial(final_value, system, task), end)
    last = (value, 0 * value, *pull_back(1.0), jnp.zeros((n, n)))
    blank = _Rule(path.control, path.start, path.prices, path.stiffness)
    (value, promised, *_), rule = over_intervals(interval, last, path, blank, count, reverse=True)
    return rule, value, promised


def _forward(
    system: Controlled, task: Task, path: Path, rule: _Rule, search: Search, count: jax.Array
) -> tuple[Path, jax.Array]:
    barrier = search.barrier * task.scale

    def interval(carry: Any, rows: tuple[Path, _Rule]) -> Any:
        (start, weight, value), (old, rule) = carry, rows
        slacks, gap = _slacks(task, old.control), start - old.start
        wanted = jnp.nan_to_num(search.step * rule.change + summed(rule.gains * gap))
        change = jnp.clip(wanted, (_NEAREST - 1) * slacks[0], (1 - _NEAREST) * slacks[1])
        # Rounding must not put the control on a bound.
        margins = (1e-14 * abs(end) + 1e-100 for end in (task.low, task.high))
        control = jnp.clip(
            old.control + change, task.low + next(margins), task.high - next(margins)
        )
        newton = (barrier - old.multipliers * jnp.stack([change, -change])) / slacks
        multipliers = jnp.maximum(
            newton, _NEAREST * jnp.minimum(old.multipliers, barrier / _slacks(task, control))
        )
        both, defect = stages(system, task, start, control, old.length, old.stages + gap)
        row = old._replace(
            start=start, stages=both, control=control, multipliers=multipliers, defect=defect
        )
        value += weight * _earned(system, task, row, search.barrier, defect)
        return (both[1], weight * weights_of(old.length, task.discount).decay, value), row

    first = (task.initial, jnp.ones_like(barrier), jnp.zeros_like(barrier))
    (end, weight, value), trial = over_intervals(interval, first, (path, rule), path, count)
    return trial, value + weight * final_value(system, task, end)
