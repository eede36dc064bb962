"""Step-size control for one lane, and the reasons for which a lane stops."""

from collections.abc import Mapping
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.filippov import Resolution
from jaxfish.numerics.ode.log_coordinates import Chart, Position
from jaxfish.numerics.ode.runge_kutta import Step, explicit, rodas4
from jaxfish.numerics.scalars import EPS, Scalar, Vector, every, some, total

_INSTANT = 1e-13  # of the time elapsed
_HUGE = 1e280
# Tsit5 is stable up to h |eigenvalue| = 3.5. It hands over when its steps are mostly near that,
# and too many of them remain.
_NEAR_INSTABILITY, _TOO_MANY_STEPS = 1.5, 2000
_TANGENT_SLACK = 30.0
# A lane that creeps towards a multiple root also hands over: an explicit step of the size of the
# tolerance could pass the root, and a stiff one does not. It creeps if it moves by under this many
# tolerances, or one part in as many, in a step that is long beside the time so far.
_CREEPING, _LONG_STEP, _FEWEST_ATTEMPTS = 1e4, 0.2, 15


class Phase(IntEnum):
    EXPLICIT = 0
    STIFF = 1
    DIVERGED = 2
    STALLED = 3  # the step size vanished: the field is singular or not finite
    EXHAUSTED = 4  # out of steps


class Lane(NamedTuple):
    position: Position
    time: Scalar
    step: Scalar  # the size to try next; zero asks for a guess
    stiffness: Scalar  # the recent share of steps near instability
    phase: Scalar
    attempts: Scalar
    held: Scalar  # 1 once a bound has held a state back
    tangent: Position | None = None  # the position's derivative, in one direction

    @classmethod
    def at(cls, state: Vector, tangent: Vector | None = None) -> "Lane":
        zero, along = jnp.zeros_like(state[0]), None if tangent is None else Position.of(tangent)
        return cls(Position.of(state), zero, zero, zero, zero, zero, zero, along)


class Course(NamedTuple):
    """What stays the same while a lane heads for one time."""

    parameters: Vector
    drained: Vector
    stop: Scalar
    horizon: Scalar  # the last stop of all
    rtol: Scalar
    atol: Vector
    max_attempts: Scalar
    direction: Mapping[int, Scalar]  # the tangents of those parameters that have one
    longest_step: Scalar | None = None
    long_step: Scalar | None = None  # for a clock that starts anew: one in which a lane may creep


def is_running(phase: Phase, lane: Lane, stop: Scalar) -> Scalar:
    return (lane.phase == phase.value) & (lane.time < stop)


@partial(jax.jit, static_argnums=(0, 1), static_argnames="rough")  # so that it is traced once
def attempt(system: System, phase: Phase, lane: Lane, course: Course, rough: bool = False) -> Lane:
    """Try one step, if the lane is in this phase and short of its stop."""
    left = course.stop - lane.time
    wanted = jnp.where(lane.step > 0, lane.step, 1e-3 * left)
    if course.longest_step is not None:
        wanted = jnp.minimum(wanted, course.longest_step)
    lands = 1.01 * wanted >= left
    h = jnp.where(lands, left, wanted)
    trial = _trial(system, phase, lane, course, h, rough)

    accepted = trial.error <= 1
    # The error is a square. Roots stand in for its power -3/32, as they have vector instructions.
    root = jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(trial.error))))
    factor = 0.9 / (root * jnp.sqrt(root))
    step = h * jnp.where(factor > 0.1, jnp.minimum(factor, 10.0), 0.1)
    step = jnp.where(accepted & lands, jnp.maximum(step, wanted), step)
    stiffness = 0.9 * lane.stiffness + 0.1 * (trial.near_instability & accepted)

    time = jnp.where(accepted, jnp.where(lands, course.stop, lane.time + h), lane.time)
    stuck = step < jnp.maximum(EPS * time, 1e-300)
    if phase == Phase.EXPLICIT:
        is_far = course.horizon - time > _TOO_MANY_STEPS * step
        if course.long_step is None:
            is_long = is_far & (h > _LONG_STEP * time) & (lane.attempts > _FEWEST_ATTEMPTS)
        else:
            is_long = h > course.long_step
        slow = (stiffness > 0.5) & is_far | trial.creeping & accepted & is_long
        after = jnp.where(slow | stuck, float(Phase.STIFF), lane.phase)
    else:
        after = jnp.where(stuck, float(Phase.STALLED), lane.phase)
    after = jnp.where(lane.attempts >= course.max_attempts, float(Phase.EXHAUSTED), after)
    after = jnp.where(trial.huge & accepted | stuck & trial.exploding, float(Phase.DIVERGED), after)

    position, tangent = _select(
        accepted, (trial.position, trial.tangent), (lane.position, lane.tangent)
    )
    held = jnp.where(trial.held & accepted, 1.0, lane.held)
    attempts = lane.attempts + ~(accepted & lands)
    moved = Lane(position, time, step, stiffness, after, attempts, held, tangent)
    return _select(is_running(phase, lane, course.stop), moved, lane)


class _Trial(NamedTuple):
    position: Position
    tangent: Position | None
    error: Scalar  # the mean square, in units of the tolerance
    near_instability: Scalar
    held: Scalar
    huge: Scalar
    exploding: Scalar
    creeping: Scalar


def _trial(
    system: System, phase: Phase, lane: Lane, course: Course, h: Scalar, rough: bool
) -> _Trial:
    def advance(position: Position, moving: Mapping[int, Scalar]) -> tuple[Any, Any]:
        parameters = [moving.get(k, value) for k, value in enumerate(course.parameters)]
        resolution = Resolution(course.rtol, course.atol, h)
        chart = Chart(
            system, position, parameters, course.drained, _INSTANT * lane.time, resolution
        )
        step = explicit(chart, h, rough) if phase == Phase.EXPLICIT else rodas4(chart, h)
        if phase == Phase.STIFF and lane.tangent is None:
            # Over an age, rounding alone would carry a lane past a multiple root.
            stays = chart.noise_only()
            step = Step(
                *(
                    [jnp.where(a, 0.0, x) for a, x in zip(stays, part, strict=True)]
                    for part in step[:2]
                )
            )
        tolerance = chart.tolerances(step.move, course.rtol, course.atol)
        trial = _judged(chart, step, tolerance, h, course)
        return (trial.position, step.move, step.error), (trial, tolerance)

    if lane.tangent is None:
        return advance(lane.position, {})[1][0]
    # The tangent has a say in the step size: at an equilibrium the state alone would have none.
    moving = {k: course.parameters[k] for k in course.direction}
    _, (tangent, move, error), (trial, tolerance) = jax.jvp(
        advance, (lane.position, moving), (lane.tangent, dict(course.direction)), has_aux=True
    )
    weights = [
        1 / (_TANGENT_SLACK * (allowed + course.rtol * abs(x)))
        for allowed, x in zip(tolerance, move, strict=True)
    ]
    return trial._replace(tangent=tangent, error=trial.error + _mean_square(error, weights))


def _judged(chart: Chart, step: Step, tolerance: Vector, h: Scalar, course: Course) -> _Trial:
    weights, position = [1 / x for x in tolerance], chart.position(step.move)
    near_instability = jnp.asarray(False)
    if step.shift:
        response, shift = (_mean_square(x, weights) for x in (step.response, step.shift))
        near_instability = response > _NEAR_INSTABILITY**2 * shift
    most = jnp.maximum(_CREEPING, 1 / (_CREEPING * course.rtol))
    slow = [abs(x) * w < most for x, w in zip(step.move, weights, strict=True)]
    dying = [log & (x < -1) for log, x in zip(chart.logarithmic, step.move, strict=True)]
    return _Trial(
        position,
        None,
        _mean_square(step.error, weights),
        near_instability,
        held=some(h * p * w > 1 for p, w in zip(chart.pressures(), weights, strict=True)),
        huge=some(abs(u) > _HUGE for u in position.base),
        exploding=some(
            (u * speed > 0) & (h * abs(speed) > 1e-6 * abs(u)) & (course.rtol * abs(u) > 1e5 * atol)
            for u, speed, atol in zip(chart.start, chart.speed, course.atol, strict=True)
        ),
        creeping=every(a | b for a, b in zip(slow, dying, strict=True))
        & some(a & (x != 0) for a, x in zip(slow, step.move, strict=True)),
    )


def _mean_square(vector: Vector, weights: Vector) -> Scalar:
    return total((x * w) ** 2 for x, w in zip(vector, weights, strict=True)) * (1 / len(vector))


def _select(condition: Scalar, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
