"""Step-size control for one lane, and the reasons for which a lane stops.

The step follows the embedded estimate of the error (Hairer et al. 1993). Stiffness shows in the
ratio of the last two stages, which estimates the largest eigenvalue (Hairer and Wanner 1996).
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.filippov import Resolution
from jaxfish.numerics.ode.log_coordinates import LogCoordinates, Position
from jaxfish.numerics.ode.plain_coordinates import PlainCoordinates
from jaxfish.numerics.ode.runge_kutta import Step, explicit, rodas4
from jaxfish.programs.scalars import EPS, Condition, Scalar, Vector, every, some, total

# Of the time elapsed: some hundreds of its own roundings, so too short to resolve.
_INSTANT = 1e-13
_HUGE = 1e280  # a state past this has diverged; its rates would soon overflow
# Tsit5 is stable up to h |eigenvalue| = 3.5. It hands over when its steps are mostly near that,
# and too many of them remain.
_NEAR_INSTABILITY, _TOO_MANY_STEPS = 1.5, 2000
_TANGENT_SLACK = 30.0  # a derivative may be this much less exact than its state, which saves steps
# A lane that creeps towards a multiple root also hands over: an explicit step of the size of the
# tolerance could pass the root, and a stiff one does not. It creeps if it moves by under this many
# tolerances, or one part in as many, in a step that is long beside the time so far.
_CREEPING, _LONG_STEP, _FEWEST_ATTEMPTS = 1e4, 0.2, 7
_USUAL_RTOL = 1e-8  # below it, the last two change as the steps do, with its fifth root


class Mode(IntEnum):
    EXPLICIT = 0
    STIFF = 1
    DIVERGED = 2
    STALLED = 3  # the step size vanished: the field is singular or not finite
    EXHAUSTED = 4  # out of steps


def modes(stiff: bool) -> list[Mode]:
    """The modes in which a kernel steps, if it is or is not compiled with a stiff method."""
    return [Mode.EXPLICIT, Mode.STIFF] if stiff else [Mode.EXPLICIT]


class SolverState(NamedTuple):
    position: Position
    time: Scalar
    step: Scalar  # the size to try next; zero asks for a guess
    stiffness: Scalar  # the recent share of steps near instability
    mode: Scalar
    attempts: Scalar
    held: Scalar  # 1 once a bound has held a state back
    tangent: Position | None = None  # the position's derivative, in one direction

    @classmethod
    def at(cls, state: Vector, tangent: Vector | None = None) -> "SolverState":
        zero, along = jnp.zeros_like(state[0]), None if tangent is None else Position.of(tangent)
        return cls(Position.of(state), zero, zero, zero, zero, zero, zero, along)


class StepSettings(NamedTuple):
    """What stays the same while a lane heads for one time."""

    parameters: Vector
    drained: Sequence[Condition]
    stop: Scalar
    horizon: Scalar  # the last stop of all
    rtol: Scalar
    atol: Vector
    max_attempts: Scalar
    direction: Mapping[int, Scalar]  # the tangents of those parameters that have one
    longest_step: Scalar | None = None
    long_step: Scalar | None = None  # for a clock that starts anew: one in which a lane may creep


def is_running(mode: Mode, lane: SolverState, stop: Scalar) -> Scalar:
    return (lane.mode == mode.value) & (lane.time < stop)


@partial(
    jax.jit, static_argnums=(0, 1), static_argnames=("rough", "shortcut")
)  # so that it is traced once
def attempt(
    system: System,
    mode: Mode,
    lane: SolverState,
    step_settings: StepSettings,
    rough: bool = False,
    shortcut: bool = False,
) -> SolverState:
    """Try one step, for a lane that `is_running`.

    With `shortcut`, a calm step is taken in plain coordinates, at the price of more code.
    """
    left = step_settings.stop - lane.time
    wanted = jnp.where(lane.step > 0, lane.step, 1e-3 * left)
    if step_settings.longest_step is not None:
        wanted = jnp.minimum(wanted, step_settings.longest_step)
    lands = 1.01 * wanted >= left
    h = jnp.where(lands, left, wanted)
    general = partial(_trial, system, mode, lane, step_settings, h, rough)
    if shortcut:
        plain = PlainCoordinates(system, lane.position, *step_settings[:2])
        calm = partial(_calm_trial, plain, step_settings, h)
        trial = jax.lax.cond(plain.is_calm(h, step_settings.rtol), calm, general)
    else:
        trial = general()

    accepted = trial.error <= 1
    # The error is a square. Roots stand in for its power -3/32, as they have vector instructions.
    root = jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.sqrt(trial.error))))
    factor = 0.9 / (root * jnp.sqrt(root))
    step = h * jnp.where(factor > 0.1, jnp.minimum(factor, 10.0), 0.1)
    step = jnp.where(accepted & lands, jnp.maximum(step, wanted), step)
    stiffness = 0.9 * lane.stiffness + 0.1 * (trial.near_instability & accepted)

    time = jnp.where(accepted, jnp.where(lands, step_settings.stop, lane.time + h), lane.time)
    stuck = step < jnp.maximum(EPS * time, 1e-300)
    if mode == Mode.EXPLICIT:
        is_far = step_settings.horizon - time > _TOO_MANY_STEPS * step
        if step_settings.long_step is None:
            shorter = jnp.minimum(step_settings.rtol / _USUAL_RTOL, 1.0) ** 0.2
            is_under_way = shorter * lane.attempts > _FEWEST_ATTEMPTS
            is_long = is_far & (h > shorter * _LONG_STEP * time) & is_under_way
        else:
            is_long = h > step_settings.long_step
        slow = (stiffness > 0.5) & is_far | trial.creeping & accepted & is_long
        after = jnp.where(slow | stuck, float(Mode.STIFF), lane.mode)
    else:
        after = jnp.where(stuck, float(Mode.STALLED), lane.mode)
    after = jnp.where(lane.attempts >= step_settings.max_attempts, float(Mode.EXHAUSTED), after)
    after = jnp.where(trial.huge & accepted | stuck & trial.exploding, float(Mode.DIVERGED), after)

    position, tangent = _select(
        accepted, (trial.position, trial.tangent), (lane.position, lane.tangent)
    )
    held = jnp.where(trial.held & accepted, 1.0, lane.held)
    attempts = lane.attempts + ~(accepted & lands)
    return SolverState(position, time, step, stiffness, after, attempts, held, tangent)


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
    system: System,
    mode: Mode,
    lane: SolverState,
    step_settings: StepSettings,
    h: Scalar,
    rough: bool,
) -> _Trial:
    def advance(
        position: Position, moving: Mapping[int, Scalar]
    ) -> tuple[object, tuple[_Trial, Vector]]:
        parameters = [moving.get(k, value) for k, value in enumerate(step_settings.parameters)]
        resolution = Resolution(step_settings.rtol, step_settings.atol, h)
        coordinates = LogCoordinates(
            system, position, parameters, step_settings.drained, _INSTANT * lane.time, resolution
        )
        step = explicit(coordinates, h, rough) if mode == Mode.EXPLICIT else rodas4(coordinates, h)
        if mode == Mode.STIFF and lane.tangent is None:
            # Over an age, rounding alone would carry a lane past a multiple root.
            stays = coordinates.rounding_only()
            step = Step(
                *(
                    [jnp.where(a, 0.0, x) for a, x in zip(stays, part, strict=True)]
                    for part in step[:2]
                )
            )
        tolerance = coordinates.tolerances(step.move, step_settings.rtol, step_settings.atol)
        trial = _judged(coordinates, step, tolerance, h, step_settings)
        return (trial.position, step.move, step.error), (trial, tolerance)

    if lane.tangent is None:
        return advance(lane.position, {})[1][0]
    # The tangent has a say in the step size: at an equilibrium the state alone would have none.
    moving = {k: step_settings.parameters[k] for k in step_settings.direction}
    _, (tangent, move, error), (trial, tolerance) = jax.jvp(
        advance,
        (lane.position, moving),
        (lane.tangent, dict(step_settings.direction)),
        has_aux=True,
    )
    weights = [
        1 / (_TANGENT_SLACK * (allowed + step_settings.rtol * abs(x)))
        for allowed, x in zip(tolerance, move, strict=True)
    ]
    return trial._replace(tangent=tangent, error=trial.error + _mean_square(error, weights))


def _calm_trial(coordinates: PlainCoordinates, step_settings: StepSettings, h: Scalar) -> _Trial:
    step = explicit(coordinates, h, rough=False)
    tolerance = coordinates.tolerances(step.move, step_settings.rtol, step_settings.atol)
    return _judged(coordinates, step, tolerance, h, step_settings)


def _judged(
    coordinates: LogCoordinates | PlainCoordinates,
    step: Step,
    tolerance: Vector,
    h: Scalar,
    step_settings: StepSettings,
) -> _Trial:
    weights, position = [1 / x for x in tolerance], coordinates.position(step.move)
    near_instability = jnp.asarray(False)
    if step.shift:
        response, shift = (_mean_square(x, weights) for x in (step.response, step.shift))
        near_instability = response > _NEAR_INSTABILITY**2 * shift
    most = jnp.maximum(_CREEPING, 1 / (_CREEPING * step_settings.rtol))
    slow = [abs(x) * w < most for x, w in zip(step.move, weights, strict=True)]
    dying = [log & (x < -1) for log, x in zip(coordinates.logarithmic, step.move, strict=True)]
    held = [h * p * w > 1 for p, w in zip(coordinates.pressures(), weights, strict=False)]
    return _Trial(
        position,
        None,
        _mean_square(step.error, weights),
        near_instability,
        held=some([jnp.asarray(False), *held]),
        huge=some(abs(u) > _HUGE for u in position.base),
        exploding=some(
            (u * speed > 0)
            & (h * abs(speed) > 1e-6 * abs(u))
            & (step_settings.rtol * abs(u) > 1e5 * atol)
            for u, speed, atol in zip(
                coordinates.start, coordinates.speed, step_settings.atol, strict=True
            )
        ),
        creeping=every(a | b for a, b in zip(slow, dying, strict=True))
        & some(a & (x != 0) for a, x in zip(slow, step.move, strict=True)),
    )


def _mean_square(vector: Vector, weights: Vector) -> Scalar:
    return total((x * w) ** 2 for x, w in zip(vector, weights, strict=True)) * (1 / len(vector))


def _select(condition: Scalar, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
