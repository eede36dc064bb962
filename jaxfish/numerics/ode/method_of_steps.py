"""Integrating a delay equation, with error control and a memory as long as its longest lag.

Each Runge-Kutta step (Dormand and Prince 1980) leaves its polynomial in a ring, from which later
steps read the past. The start is a kink that returns after every sum of lags, one derivative
higher each time, so steps end on those times. A step longer than a lag reads its own polynomial,
and is repeated until that settles. That is the method of steps (Shampine and Thompson 2001).
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from itertools import combinations_with_replacement
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its integrators, which hold the coefficients, load on first use

from jaxfish.arrays import PerLane
from jaxfish.numerics.linearisation import System
from jaxfish.programs.scalars import Scalar, Vector, total

_DEGREE = 4  # of a step's polynomial
_ORDER = 5  # a kink in a higher derivative than this does no harm
_MOST_KINKS = 256  # past these, sums of fewer lags are tracked, and error control finds the others
_REPEATS, _SETTLED = 6, 0.3  # of a step longer than a lag; its change, in tolerances, at the last
_SHORTEST = 1e-13  # of the time: such a step is taken whatever its error, to get across a jump
_DIVERGED = 1e100


class Memory(NamedTuple):
    """What is compiled. The equations read each term as one of their last parameters."""

    states: tuple[int, ...]  # that the terms read
    groups: tuple[int, ...]  # the first term with the same lag
    history: tuple[Callable[[jax.Array], jax.Array] | None, ...]  # None is the initial value
    steps: int  # that the ring holds, which are a power of two


class Ending(IntEnum):
    RUNNING = 0
    DIVERGED = 1
    STALLED = 2
    LEFT_BOUNDS = 3
    FORGOTTEN = 4  # the ring is too short for the longest lag


class Lane(NamedTuple):
    """One trajectory. On the host, each field has the lanes as a further axis."""

    time: PerLane
    state: PerLane
    step: PerLane  # to try next
    attempts: PerLane
    repeats: PerLane  # of the step that is being tried
    ending: PerLane
    head: PerLane  # the number of steps that were taken
    before: PerLane  # the initial state
    clock: PerLane  # (steps, 2): where each begins, and its length
    ring: PerLane  # (steps, powers, states), with the last attempt at the head

    @classmethod
    def at(cls, memory: Memory, initial: PerLane, xp: ModuleType = jnp) -> "Lane":
        zero, unpadded = xp.zeros(initial.shape[1:]), [(0, 0)] * initial.ndim
        clock = xp.stack([zero, zero + 1])[None].repeat(memory.steps, axis=0)
        ring = xp.pad(initial[None, None], [(0, memory.steps - 1), (0, _DEGREE), *unpadded])
        count = zero.astype(np.int32)
        return cls(zero, initial, zero + jnp.inf, zero, count, count, count, initial, clock, ring)


class Control(NamedTuple):
    rtol: Scalar
    atol: jax.Array  # for each state that is not positive
    max_attempts: Scalar | float
    longest: Scalar | float


class Stepper:
    """`parameters` end with the lag of each term."""

    def __init__(
        self, system: System, memory: Memory, parameters: Vector, control: Control
    ) -> None:
        self.system, self.memory, self.control = system, memory, control
        count = len(memory.states)
        self.parameters, self.lags = list(parameters[:-count]), jnp.stack(parameters[-count:])
        self._distinct = sorted(set(memory.groups))
        fixed = jax.lax.stop_gradient(self.lags[np.array(self._distinct)])
        self._kinks, self._longest_lag = _sums_of(len(fixed)) @ fixed, fixed.max(axis=0)
        self._shortest_lag = jnp.where(fixed > 0, fixed, jnp.inf).min(axis=0)

    def is_running(self, lane: Lane, stop: Scalar) -> jax.Array:
        is_allowed = lane.attempts < self.control.max_attempts
        return (lane.time < stop) & (lane.ending == Ending.RUNNING) & is_allowed

    def attempt(self, lane: Lane, stop: Scalar) -> Lane:
        """One step if it is running, which is kept if it is accurate."""
        time, running = lane.time, self.is_running(lane, stop)
        end, length = jax.lax.stop_gradient(self._end_of_step(lane, stop))
        past = self.past(
            lane, time + np.append(scipy.integrate.RK45.C, 1) * length, time + length / 2
        )
        nests = [list(x) for x in past], list(self.lags), self.parameters
        *powers, state, error = map(jnp.stack, self._stages(list(lane.state), length, *nests))
        slot = lane.head % self.memory.steps
        guessed = lane.ring[slot].sum(axis=0)
        size, change = self._errors(lane.state, state, error, state - guessed)
        is_settled = (length <= self._shortest_lag * (1 + 1e-9)) | (lane.repeats > 0) & (
            change < _SETTLED
        )
        is_forced = (length <= _SHORTEST * time + 1e-200) & (size < jnp.inf)
        accepted = running & (is_settled & (size <= 1) | is_forced)
        again = ~is_settled & (lane.repeats < _REPEATS) & (size < jnp.inf)
        factor = jnp.where(is_settled & (size < jnp.inf), jnp.clip(0.85 * size**-0.2, 0.2, 4), 0.3)
        step = jnp.where(again, length, length * factor)
        step = jnp.where(
            accepted & (length < lane.step) & (size < 0.1),
            jnp.minimum(lane.step, 1e3 * step),
            step,
        )
        # The next slot gets the same polynomial, which is a guess for a step that reads itself.
        steps = self.memory.steps
        slots = jnp.stack(
            [
                jnp.where(running & (size < jnp.inf), slot, steps),
                jnp.where(accepted, (slot + 1) % steps, steps + 1),
            ]
        )
        # Unless it knows that no two writes meet, JAX copies the ring to differentiate them.
        write: dict[str, Any] = {"mode": "drop", "unique_indices": True}
        polynomial = jnp.stack([lane.state, *powers])
        after = Lane(
            jnp.where(accepted, end, time),
            jnp.where(accepted, state, lane.state),
            jnp.where(running, step, lane.step),
            lane.attempts + running,
            jnp.where(running & again, lane.repeats + 1, 0),
            lane.ending,
            lane.head + accepted,
            lane.before,
            lane.clock.at[slots].set(jnp.stack([time, length]), **write),
            lane.ring.at[slots].set(polynomial, **write),
        )
        return after._replace(ending=jnp.where(running, self._ending(after), lane.ending))

    def past(self, lane: Lane, times: jax.Array, middle: Scalar) -> jax.Array:
        """The terms as (times, terms). At time 0 they take the side of `middle`."""
        steps = self.memory.steps
        asked = times[:, None] - self.lags[np.array(self._distinct)]
        newest = lane.head - (asked <= lane.time) * (lane.head > 0)

        def read(table: jax.Array, *index: Any) -> jax.Array:
            return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

        def halve(k: jax.Array, place: jax.Array) -> jax.Array:
            later = place + (steps // 2 >> k)
            is_begun = (later <= newest) & (read(lane.clock, later & steps - 1, 0) <= asked)
            return jnp.where(is_begun, later, place)

        oldest = jnp.broadcast_to(jnp.maximum(lane.head + 1 - steps, 0), asked.shape)
        halvings = jnp.int32(math.log2(steps))
        slots = jax.lax.fori_loop(jnp.int32(0), halvings, halve, oldest) & steps - 1
        shares = (asked - read(lane.clock, slots, 0)) / read(lane.clock, slots, 1)
        values = []
        for i, group, lag in zip(*self.memory[:2], self.lags, strict=True):
            k = self._distinct.index(group)
            powers = [read(lane.ring, slots[:, k], j, i) for j in range(_DEGREE + 1)]
            history = self.memory.history[i]
            early = history(jnp.minimum(times - lag, 0)) if history else lane.before[i]
            values.append(jnp.where(middle < lag, early, polynomial_at(powers, shares[:, k])))
        return jnp.stack(values, axis=1)

    def terms_now(self, lane: Lane) -> jax.Array:
        present = lane.state[np.array(self.memory.states)]
        return jnp.where(self.lags == 0, present, self.past(lane, lane.time[None], lane.time)[0])

    def _end_of_step(self, lane: Lane, stop: Scalar) -> tuple[Scalar, Scalar]:
        time, lag = lane.time, self._shortest_lag
        step = jnp.where(lane.step < jnp.inf, lane.step, jnp.minimum(stop, lag) / 16)
        # A step that is little longer than a lag does not repay its repeats.
        step = jnp.minimum(
            jnp.where((step < 3 * lag) & (lane.repeats == 0), jnp.minimum(step, lag), step),
            self.control.longest,
        )
        kink = jnp.where(self._kinks > time * (1 + 1e-12), self._kinks, jnp.inf).min(axis=0)
        limit = jnp.where(kink < stop * (1 - 1e-12), kink, stop)
        end = jnp.where(time + step * (1 + 1e-9) >= limit, limit, time + step)
        return end, jnp.where(end > time, end - time, 1.0)

    def _stages(
        self, state: Vector, h: Scalar, past: Any, lags: Vector, parameters: Vector
    ) -> list[Vector]:
        """The coefficients of the step's polynomial, its end, and its error."""
        method, moves = scipy.integrate.RK45, list[Vector]()
        rows = [*(row[:k] for k, row in enumerate(method.A)), method.B]

        def blend(weights: np.ndarray) -> Vector:
            return [
                total(w * x for w, x in zip(weights, own, strict=True) if w)
                for own in zip(*moves, strict=True)
            ]

        for row, earlier in zip(rows, past, strict=True):
            point = list(map(jnp.add, state, blend(row))) if moves else state
            terms = zip(self.memory.states, lags, earlier, strict=True)
            own = [*parameters, *(jnp.where(lag == 0, point[i], x) for i, lag, x in terms)]
            moves.append([h * rate for rate in self.system.field(point, own)])
        return [*map(blend, method.P.T), point, blend(method.E)]

    def _errors(self, before: jax.Array, after: jax.Array, *errors: jax.Array) -> list[Scalar]:
        """In tolerances, and infinite if unknown. A positive stock is held to `rtol` alone."""
        is_stock = np.array([lower >= 0 for lower, _ in self.system.bounds]) & (before > 0)
        allowed = self.control.rtol * jnp.maximum(abs(before), abs(after))
        allowed += jnp.where(is_stock, 1e-290, self.control.atol)
        sizes = (jnp.nan_to_num(abs(x) / allowed, nan=jnp.inf, posinf=jnp.inf) for x in errors)
        return jax.lax.stop_gradient([size.max(axis=0) for size in sizes])

    def _ending(self, lane: Lane) -> jax.Array:
        (lower, upper), steps = np.array(self.system.bounds).T, self.memory.steps
        oldest = lane.clock[(lane.head + 1) % steps, 0]
        slack = self.control.atol
        endings = {
            Ending.DIVERGED: jnp.any(abs(lane.state) > _DIVERGED, axis=0),
            Ending.LEFT_BOUNDS: jnp.any(
                (lane.state < lower - slack) | (lane.state > upper + slack), 0
            ),
            Ending.STALLED: ~(lane.step > 1e-2 * _SHORTEST * lane.time + 1e-220)
            | (self.lags < 0).any(0),
            Ending.FORGOTTEN: (lane.head + 1 >= steps) & (oldest > lane.time - self._longest_lag),
        }
        return jnp.select(list(endings.values()), list(map(np.int32, endings)), np.int32(0))


def polynomial_at(powers: Any, share: jax.Array) -> jax.Array:
    """The state at some share of a step."""
    value = powers[-1]
    for coefficient in powers[-2::-1]:
        value = value * share + coefficient
    return value


def _sums_of(lags: int) -> np.ndarray:
    """A row for each way to add up a few of so many lags."""
    depth = max(k for k in range(1, _ORDER + 1) if k == 1 or math.comb(lags + k, k) <= _MOST_KINKS)
    ways = (x for k in range(depth) for x in combinations_with_replacement(range(lags), k + 1))
    return np.array([np.bincount(way, minlength=lags) for way in ways], float)


def solve_at_stops(
    system: System, memory: Memory, inputs: Vector, legs: Any, control: Control
) -> jax.Array:
    """(stops, states and then terms), or NaN from where it failed.

    `inputs` are the initial state and the parameters. `legs` are the stops
    and the entry of a stepwise parameter that holds up to each.
    """
    n = len(system.bounds)

    def leg(lane: Lane, target: tuple[jax.Array, jax.Array]) -> tuple[Lane, jax.Array]:
        stop, entry = target
        parameters = [x[entry] if x.ndim else x for x in inputs[n:]]
        stepper = Stepper(system, memory, parameters, control)
        lane = jax.lax.while_loop(
            lambda x: stepper.is_running(x, stop), partial(stepper.attempt, stop=stop), lane
        )
        arrived = (lane.time == stop) & (lane.ending == Ending.RUNNING)
        return lane, jnp.append(lane.state, stepper.terms_now(lane)) * jnp.where(
            arrived, 1.0, jnp.nan
        )

    first = Lane.at(memory, jnp.stack(inputs[:n]))
    return jax.lax.scan(leg, first, legs)[1]
