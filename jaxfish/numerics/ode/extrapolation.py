"""Integrating a seasonal ODE and its variational equation, exactly onto each of its switches.

A step is the midpoint rule, extrapolated to order 10 (Hairer et al. 1993). Within it the field is
held to one smooth piece. Newton's method in time leads to the end of that piece, where the tangent
gains the jump of the field times the shift of the switch. That is the saltation
(di Bernardo et al. 2008), which makes the length of a closed season a parameter like any other.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.smooth_pieces import SmoothPieces
from jaxfish.programs.scalars import Field, Scalar, Vector, every, some

_SUBSTEPS = np.arange(2, 12, 2)
# Of its state. A tangent that has decayed further is no longer followed digit for digit.
_SMALL_TANGENT = 1e-4
_ARRIVED, _BEYOND = 1e-13, 1e-10  # of the period or the time: at a switch, and surely past it
_BLOWN_UP = 1e3  # times its start: a state that has grown so when it is given up is infinite


class Care(NamedTuple):
    tolerance: float  # for the estimate of order 8; the step that is kept is some 100 times better
    longest: float  # of the period
    # A lane is given up past these steps, so that a stiff start does not hold up its batch.
    first_steps: int
    steps_a_period: int


EXACT = Care(1e-10, 1 / 8, 100, 4000)  # which samples a smooth pulse of a hundredth of the period
ROUGH = Care(1e-5, 1 / 3, 12, 60)  # for starts from anywhere


def _weights(substeps: np.ndarray) -> np.ndarray:
    """Of Lagrange's polynomial in the square of the substep, at zero."""
    squares = substeps**2.0
    return np.array([np.prod(x / (x - squares[squares != x])) for x in squares])


_WEIGHTS = _weights(_SUBSTEPS)
_ERROR_WEIGHTS = _WEIGHTS - np.append(0, _weights(_SUBSTEPS[1:]))


class _Lane(NamedTuple):
    time: Scalar
    point: Vector  # the results, and then their tangents
    levels: Vector  # which hold the field to a piece
    step: Scalar
    attempts: Scalar
    running: Scalar


class _Setting(NamedTuple):
    parameters: Vector
    push: Vector  # their tangent
    start: Scalar
    end: Scalar
    period: Scalar

    def tiny(self, share: float) -> Scalar:
        return share * (self.period + 0.01 * abs(self.end))


class Extrapolation(NamedTuple):
    """A `Scheme`. Its arguments are the states, the parameters, two times and the period.

    `field` reads the states and then the time. It gives their rates, and further integrands.
    """

    field: Field
    floors: tuple[float, ...]
    results: int
    care: Care

    def with_tangent(self, values: Vector, direction: Vector) -> tuple[Vector, Vector]:
        n, m, zero = len(self.floors), self.results, jnp.zeros_like(values[0])
        setting = _Setting(list(values[n:-3]), list(direction[n:-3]), *values[-3:])
        solver = _Solver(self, SmoothPieces(self.field, n + 1, len(setting.parameters)))
        point = [*values[:n], *[zero] * (m - n), *direction[:n], *[zero] * (m - n)]
        just_after = [*values[:n], setting.start + setting.tiny(_BEYOND)]
        levels = solver.pieces.levels(just_after, setting.parameters)
        is_finite = every(jnp.isfinite(x) for x in values)
        first = _Lane(
            setting.start, point, levels, self.care.longest * setting.period, zero, is_finite
        )
        last = jax.lax.while_loop(
            lambda lane: lane.running, partial(solver.attempt, setting), first
        )
        arrived = is_finite & (abs(setting.end - last.time) <= setting.tiny(_ARRIVED))
        grown = zip(last.point, values, self.floors, strict=False)
        has_blown_up = some(abs(y) > _BLOWN_UP * (abs(x) + floor) for y, x, floor in grown)
        failure = jnp.where(has_blown_up, jnp.inf, jnp.nan)
        final = solver.rates(setting, last.levels, last.time, last.point[:m])
        tangent = [x + f * direction[-2] for x, f in zip(last.point[m:], final, strict=True)]
        return jax.tree.map(lambda x: jnp.where(arrived, x, failure), (last.point[:m], tangent))


class _Solver(NamedTuple):
    scheme: Extrapolation
    pieces: SmoothPieces

    def attempt(self, setting: _Setting, lane: _Lane) -> _Lane:
        lane, length = self._planned(setting, lane)
        zeros = [jnp.zeros_like(length)] * len(lane.point)

        def with_substeps(k: jax.Array, sums: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            count, weight, error = (
                jnp.asarray(x)[k] for x in (_SUBSTEPS, _WEIGHTS, _ERROR_WEIGHTS)
            )
            leap = partial(self._two_substeps, setting, lane, length / count)
            move = jax.lax.fori_loop(0, count // 2, lambda _, x: leap(*x), (zeros, zeros, zeros[0]))
            added = (
                [x + w * y for x, y in zip(own, move[0], strict=True)]
                for own, w in zip(sums, (weight, error), strict=True)
            )
            return next(added), next(added)

        move, error = jax.lax.fori_loop(0, len(_SUBSTEPS), with_substeps, (zeros, zeros))
        return self._judged(setting, lane, length, move, error)

    def rates(self, setting: _Setting, levels: Vector, time: Scalar, state: Vector) -> Vector:
        n = len(self.scheme.floors)
        return self.pieces.held([*state[:n], time], setting.parameters, levels).rates

    def _two_substeps(
        self, setting: _Setting, lane: _Lane, h: Scalar, even: Vector, odd: Vector, done: Scalar
    ) -> tuple[Vector, Vector, Scalar]:
        """`even` and `odd` are moves from the lane's point, which keeps their rounding small."""
        m = self.scheme.results

        def slope(move: Vector, substeps: Scalar) -> Vector:
            def rates(state: Vector, parameters: Vector) -> Vector:
                own = setting._replace(parameters=parameters)
                return self.rates(own, lane.levels, lane.time + substeps * h, state)

            point = list(map(jnp.add, lane.point, move))
            own, turned = jax.jvp(rates, (point[:m], setting.parameters), (point[m:], setting.push))
            return [*own, *turned]

        first = jnp.where(done == 0, h, 2 * h)
        odd = [x + first * f for x, f in zip(odd, slope(even, done), strict=True)]
        even = [x + 2 * h * f for x, f in zip(even, slope(odd, done + 1), strict=True)]
        return even, odd, done + 2

    def _planned(self, setting: _Setting, lane: _Lane) -> tuple[_Lane, Scalar]:
        """The length of the next step, which is negative past a switch, and zero on one."""
        left = setting.end - lane.time
        length, is_on_switch = jnp.minimum(lane.step, left), jnp.asarray(False)
        if lane.levels:
            wait, crossed = self._next_switch(setting, lane)
            is_on_switch = lane.running & (abs(wait) <= setting.tiny(_ARRIVED))
            lane = jax.tree.map(partial(jnp.where, is_on_switch), crossed, lane)
            length = jnp.where(is_on_switch, 0.0, jnp.clip(wait, -lane.step, length))
        tiny = setting.tiny(_ARRIVED)
        running = lane.running & ((left > tiny) | (length < -tiny) | is_on_switch)
        return lane._replace(running=running), length

    def _next_switch(self, setting: _Setting, lane: _Lane) -> tuple[Scalar, _Lane]:
        """The time until it by Newton's method, and the lane as it would be just beyond."""
        n, m, one = len(self.scheme.floors), self.scheme.results, jnp.ones(())
        place, before = (
            [*lane.point[:n], lane.time],
            self.rates(setting, lane.levels, lane.time, lane.point),
        )

        def gaps_along(move: Vector, push: Vector) -> Any:
            def gaps(place: Vector, parameters: Vector) -> Vector:
                return self.pieces.held(place, parameters, lane.levels).switching

            return jax.jvp(gaps, (place, setting.parameters), (move, push))

        gaps, speeds = gaps_along([*before[:n], one], [0 * one] * len(setting.push))
        _, shifts = gaps_along([*lane.point[m : m + n], 0 * one], setting.push)
        wait, delay = jnp.inf * one, 0 * one
        for gap, speed, shift in zip(gaps, speeds, shifts, strict=True):
            is_nearer = (speed < 0) & (gap / -speed < wait)
            wait, delay = (
                jnp.where(is_nearer, gap / -speed, wait),
                jnp.where(is_nearer, shift / -speed, delay),
            )
        beyond = [
            x + setting.tiny(_BEYOND) * f for x, f in zip(place, [*before[:n], one], strict=True)
        ]
        levels = self.pieces.levels(beyond, setting.parameters)
        after = self.rates(setting, levels, lane.time, lane.point)
        tangent = [
            x + (a - b) * delay for x, a, b in zip(lane.point[m:], before, after, strict=True)
        ]
        return wait, lane._replace(point=[*lane.point[:m], *tangent], levels=levels)

    def _judged(
        self, setting: _Setting, lane: _Lane, length: Scalar, move: Vector, error: Vector
    ) -> _Lane:
        m, point, squares = (
            self.scheme.results,
            list(map(jnp.add, lane.point, move)),
            jnp.asarray(1e-20),
        )
        care = self.scheme.care
        for i, floor in enumerate(self.scheme.floors):
            size, reach = (jnp.maximum(abs(lane.point[k]), abs(point[k])) for k in (i, m + i))
            size = jnp.where(lane.point[i] == 0, size + 1, size) + floor
            squares += (error[i] / size / care.tolerance) ** 2
            squares += (error[m + i] / (reach + _SMALL_TANGENT * size) / care.tolerance) ** 2
        accepted, root = lane.running & (squares <= 1), squares
        for _ in range(4):  # the eighth root of the error, without a call that would not vectorise
            root = jnp.sqrt(root)
        factor = jnp.where(root < 4, jnp.minimum(0.85 / root, 4.0), 0.2)
        # A step that a switch or the end cut short says nothing against a longer one.
        step = jnp.where(accepted & (length < lane.step), lane.step, abs(length) * factor)
        time = jnp.where(accepted, lane.time + length, lane.time)
        allowed = care.first_steps + care.steps_a_period * (time - setting.start) / setting.period
        return _Lane(
            time,
            jax.tree.map(partial(jnp.where, accepted), point, lane.point),
            lane.levels,
            jnp.minimum(step, care.longest * setting.period),
            lane.attempts + 1,
            lane.running & (lane.attempts < allowed),
        )
