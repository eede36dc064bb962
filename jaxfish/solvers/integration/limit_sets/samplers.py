"""Windows of a trajectory as sequences, for the kinds of model that are not ODEs.

Each window also follows a tangent, whose mean growth is the largest Lyapunov exponent (Benettin et
al. 1980). That of a delay equation is a whole history, and is measured by the ring of its steps.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, Indices, Parameters, PerLane, States
from jaxfish.batch.devices import device_for
from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.lanes import lanewise
from jaxfish.numerics.ode.method_of_steps import Control, Ending, Lanes, polynomial_at
from jaxfish.numerics.scalars import Scalar, Vector, every, logarithm, total
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule
from jaxfish.solvers.integration.limit_sets.codes import Status
from jaxfish.solvers.integration.limit_sets.kernels import BLOCKS, UNBOUNDED
from jaxfish.solvers.integration.trajectories.kernels import lanes_for
from jaxfish.solvers.integration.trajectories.with_delays import RINGS, batches, stepper_for
from jaxfish.solvers.kernels import fuses, parameters_of
from jaxfish.solvers.kinds.delay import Delay
from jaxfish.solvers.kinds.discrete import Discrete
from jaxfish.solvers.problem import Problem

KEPT = 128  # of a sequence, which shows cycles of up to half as many points
_LONGEST_WINDOW = 128 * KEPT  # in steps, so that an interrupt is soon heard
_STEPS_A_PERIOD = 50  # what one period of a seasonal model counts as, against the limit on steps
_RESCALING = 32  # steps of a delay equation, over which a tangent stays well within range


class Sampled(NamedTuple):
    """Each has the lanes as its last axis. Times count from the start of the trajectory."""

    values: PerLane  # (KEPT, states), ending with the latest
    times: PerLane  # likewise
    low: PerLane
    high: PerLane
    state: PerLane
    fell: PerLane  # when each state last fell to its collapse level, or NaN
    clocks: PerLane  # (BLOCKS,)
    stretches: PerLane  # likewise: the logarithm of the tangent's growth in this window so far
    failure: PerLane  # a Status, or 0
    is_over: PerLane  # it has reached the last time


class Sampler(Protocol):
    def windows(self) -> Iterator[tuple[int, bool]]:
        """The steps of each, and whether it is the last."""

    def window(self, lanes: Indices, steps: int, level: np.ndarray) -> Sampled: ...

    def sequence(
        self, levels: np.ndarray, times: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What must repeat in a cycle, as (KEPT, coordinates, lanes), and its times."""

    def nudge(self, lanes: Indices, push: States) -> None: ...


def samplers(
    problem: Problem, initial: States, parameters: Parameters, rule: StoppingRule
) -> Iterator[tuple[Indices, Sampler]]:
    """For some of the trajectories at a time. Any that outgrows its memory comes again."""
    waiting = np.arange(initial.shape[1])
    if problem.kind.is_discrete:
        yield waiting, _Iterates(problem, initial, parameters, rule)
        return
    for ring in RINGS[:2]:
        forgotten = [waiting[:0]]
        for batch, device in batches(waiting, ring, problem.device):
            peaks = _Peaks(problem, initial[:, batch], parameters[:, batch], rule, ring, device)
            yield batch, peaks
            forgotten.append(batch[np.asarray(peaks.lanes.ending) == Ending.FORGOTTEN])
        waiting = np.unique(np.concatenate(forgotten))


def _windows(max_steps: float, first: int) -> Iterator[tuple[int, bool]]:
    """Each adds half to the horizon."""
    taken = 0
    while taken < max_steps:
        taken += (steps := first * int(np.clip(taken // 2 // first, 1, _LONGEST_WINDOW // first)))
        yield steps, taken >= max_steps


def _uneven(problem: Problem, state: States) -> States:
    """A direction that no symmetry keeps to, and that leaves an absent state absent."""
    return problem.size(state) / np.sqrt(np.arange(1, problem.n + 1))[:, None]


class _Iterates:
    def __init__(
        self, problem: Problem, initial: States, parameters: Parameters, rule: StoppingRule
    ) -> None:
        self.problem, self.parameters, self.rule = problem, parameters, rule
        self.state, self.tangent, self.time = (
            initial.copy(),
            _uneven(problem, initial),
            0 * initial[0],
        )

    def windows(self) -> Iterator[tuple[int, bool]]:
        return _windows(self.rule.max_steps / (_STEPS_A_PERIOD if self.problem.guides else 1), KEPT)

    def window(self, lanes: Indices, steps: int, level: np.ndarray) -> Sampled:
        problem, device = self.problem, device_for(len(lanes), self.problem.device)
        width = lanes_for(len(lanes), device)
        width = min(width, problem.lanes) if problem.guides else width
        arrays = (x[..., lanes] for x in (self.state, self.tangent, self.time, self.parameters))
        shared = (
            *problem.setting()[:2],
            problem.floor[:, 0],
            level,
            np.int32(steps),
            np.float64(self.rule.until),
        )
        seen, tangent = _iterates_kernel(problem.kind, device)(width, *arrays, shared=shared)
        # A tangent that a flat map has wiped out starts anew.
        self.tangent[:, lanes] = np.where(
            tangent.any(axis=0), tangent, _uneven(problem, seen.state)
        )
        self.state[:, lanes], self.time[lanes] = seen.state, seen.clocks[-1]
        return seen

    def sequence(
        self, levels: np.ndarray, times: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return levels, times[:, 0]

    def nudge(self, lanes: Indices, push: States) -> None:
        state = self.state[:, lanes]
        push = push / np.sqrt(np.arange(1, len(push) + 1))[:, None]
        self.state[:, lanes] = state + np.where(state + push > self.problem.upper, -push, push)


class _Tally(NamedTuple):
    time: Scalar
    state: Vector
    tangent: Vector
    low: Vector
    high: Vector
    fell: Vector
    stretch: Scalar
    failure: Scalar


@lru_cache(maxsize=32)
def _iterates_kernel(kind: Discrete, device: Device) -> Kernel:
    def step(
        parameters: Vector, floor: Vector, level: Vector, until: Scalar, now: _Tally
    ) -> _Tally:
        state, tangent = jax.jvp(
            lambda u: kind.following(u, parameters), [now.state], [now.tangent]
        )
        time, states = now.time + kind.period(parameters), range(kind.n)
        units = [abs(u) + x + 1e-280 for u, x in zip(state, floor, strict=True)]
        # A lost state keeps its unit, so that its decline is not mistaken for a neutral direction.
        units = [jnp.maximum(x, low) for x, low in zip(units, level, strict=True)]
        length = (
            jnp.sqrt(total((x / unit) ** 2 for x, unit in zip(tangent, units, strict=True)))
            + 1e-150
        )
        is_inside = every(
            (u >= low) & (u <= high)
            for u, (low, high) in zip(state, kind.space.bounds, strict=True)
        )
        has_escaped = ~every(~(abs(u) > UNBOUNDED * UNBOUNDED) for u in now.state)
        failure = jnp.where(
            every(u == u for u in state), float(Status.LEFT_BOUNDS), float(Status.STALLED)
        )
        after = _Tally(
            time,
            state,
            [x / length for x in tangent],
            list(map(jnp.minimum, now.low, state)),
            list(map(jnp.maximum, now.high, state)),
            [
                jnp.where((state[i] < level[i]) & (now.state[i] >= level[i]), time, now.fell[i])
                for i in states
            ],
            now.stretch + logarithm(length),
            now.failure,
        )
        after = jax.tree.map(partial(jnp.where, is_inside), after, now._replace(failure=failure))
        return jax.tree.map(
            partial(jnp.where, (now.failure == 0) & ~has_escaped & (now.time < until)), after, now
        )

    def window(
        state: jax.Array, tangent: jax.Array, time: jax.Array, axes: jax.Array, *shared: jax.Array
    ) -> Any:
        defaults, axis_of, floor, level, steps, until = shared
        setting = jax.tree.map(partial(jnp.full, len(time)), (list(floor), list(level), until))
        advance = partial(
            lanewise(step, fuses(device)), parameters_of(axes, defaults, axis_of), *setting
        )

        def iterate(k: jax.Array, carried: Any) -> Any:
            now, kept, marks = carried
            now = advance(now)
            kept = kept.at[k % KEPT].set(jnp.stack([now.time, *now.state]))
            return now, kept, marks.at[k * BLOCKS // steps].set(jnp.stack([now.time, now.stretch]))

        zero, rows = 0 * time, list(state)
        first = _Tally(time, rows, list(tangent), rows, rows, [zero + jnp.nan] * kind.n, zero, zero)
        buffers = jnp.zeros((KEPT, kind.n + 1, len(time))), jnp.zeros((BLOCKS, 2, len(time)))
        last, kept, marks = jax.lax.fori_loop(jnp.int32(0), steps, iterate, (first, *buffers))
        ends = last.low, last.high, last.state, last.fell, marks[:, 0], marks[:, 1]
        return Sampled(
            kept[:, 1:], kept[:, :1], *ends, last.failure, last.time >= until
        ), last.tangent

    return Kernel(window, device)


class _Peaks:
    """Its rings stay on the device, so a batch keeps all its lanes until the last is decided."""

    def __init__(
        self,
        problem: Problem,
        initial: States,
        parameters: Parameters,
        rule: StoppingRule,
        ring: int,
        device: Device,
    ) -> None:
        assert isinstance(problem.kind, Delay)
        self.problem, self.parameters, self.rule = problem, parameters, rule
        self._kernel, memory = _peaks_kernel(problem.kind, ring, device), problem.kind.memory(ring)
        self.lanes, turned = (Lanes.at(memory, x, np) for x in (initial, _uneven(problem, initial)))
        self.tangent = turned.state, 0 * turned.before, 0 * turned.ring
        self.peaks = np.full((2, KEPT, *initial.shape), np.nan)
        self.push = np.zeros(initial.shape)

    def windows(self) -> Iterator[tuple[int, bool]]:
        return _windows(self.rule.max_steps, 8 * KEPT)

    def window(self, lanes: Indices, steps: int, level: np.ndarray) -> Sampled:
        problem, rtol = self.problem, self.rule.rtol
        until = np.where(
            np.isin(np.arange(self.push.shape[1]), lanes), min(self.rule.until, 1e100), 0.0
        )
        shared = (
            *problem.setting()[:3],
            problem.floor[:, 0],
            level,
            np.int32(steps),
            np.float64(rtol),
        )
        arrays = self.lanes, self.tangent, self.peaks, self.push, until, self.parameters
        self.lanes, self.tangent, self.peaks, seen = self._kernel.send(*arrays, *shared)
        self.push = np.zeros_like(self.push)
        return jax.tree.map(lambda x: np.asarray(x)[..., lanes], seen)

    def sequence(
        self, levels: np.ndarray, times: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The peaks of the state that swings most, each with the time since the one before."""
        lead = np.nan_to_num(span).argmax(axis=0)[None, None]
        heights, times = (np.take_along_axis(x, lead, 1) for x in (levels, times))
        # The time of a peak is known far less well than its height.
        waits = 1e-3 * np.log(np.diff(times, axis=0, prepend=np.nan))
        return np.concatenate([heights, waits], axis=1), times[:, 0]

    def nudge(self, lanes: Indices, push: States) -> None:
        self.push[:, lanes] = push


@lru_cache(maxsize=32)
def _peaks_kernel(kind: Delay, ring: int, device: Device) -> Kernel:
    def window(
        lanes: Lanes,
        tangent: Any,
        peaks: jax.Array,
        push: jax.Array,
        until: jax.Array,
        axes: jax.Array,
        *shared: jax.Array,
    ) -> Any:
        defaults, axis_of, scale, floor, level, steps, rtol = shared
        zero, every = 0 * lanes.time, jnp.arange(len(until))
        parameters = [x + zero for x in parameters_of(axes, defaults, axis_of)]
        control = Control(rtol, 1e-3 * rtol * scale[:, None] + zero, jnp.inf, jnp.inf)
        stepper = stepper_for(kind, ring, parameters, control, fuses(device))
        # At rest steps would grow without end, and the ring would no longer hold a history.
        stepper.control = control._replace(
            longest=jnp.where(stepper.lags.max(0) > 0, 50 * stepper.lags.max(0), jnp.inf)
        )

        def attempt(_: jax.Array, carried: Any) -> Any:
            lanes, tangent, peaks, count, low, high, fell, rising = carried

            def moved(state: jax.Array, before: jax.Array, held: jax.Array) -> Any:
                after = stepper.attempt(
                    lanes._replace(state=state, before=before, ring=held), until
                )
                return (after.state, after.before, after.ring), after

            _, tangent, after = jax.jvp(
                moved, (lanes.state, lanes.before, lanes.ring), tangent, has_aux=True
            )
            powers = after.ring[after.head % ring, :, :, every].transpose(1, 2, 0)
            is_taken = after.head > lanes.head
            share, value, slope = _turning_point(powers)
            turns = is_taken & ((slope > 0) != rising)
            slot = jnp.where(turns & rising, count % KEPT, KEPT)
            entry = jnp.stack([value, lanes.time + share * (after.time - lanes.time)])
            peaks = peaks.at[:, slot, np.arange(kind.n)[:, None], every].set(entry, mode="drop")
            value = jnp.where(turns, value, after.state)
            has_fallen = (after.state < level[:, None]) & (lanes.state >= level[:, None])
            extremes = jnp.minimum(low, value), jnp.maximum(high, value)
            rest = jnp.where(has_fallen, after.time, fell), jnp.where(is_taken, slope > 0, rising)
            return after, tangent, peaks, count + (turns & rising), *extremes, *rest

        def stretch_of(carried: Any) -> tuple[Any, jax.Array]:
            lanes, tangent = carried[:2]
            units = jnp.maximum(abs(lanes.ring[:, 0]) + floor[:, None], level[:, None]) + 1e-280
            is_live = lanes.clock[:, 0] + lanes.clock[:, 1] >= lanes.time - stepper.lags.max(axis=0)
            length = (
                jnp.where(is_live[:, None], abs(tangent[2][:, 0]) / units, 0).max(axis=(0, 1))
                + 1e-150
            )
            scaled = (
                tangent[0] / length,
                0 * tangent[1],
                jnp.clip(tangent[2] / length, -1e200, 1e200),
            )
            return (lanes, scaled, *carried[2:]), jnp.log(length)

        def block(now: Any, _: None) -> Any:
            def run(_: jax.Array, now: Any) -> Any:
                carried, growth = stretch_of(jax.lax.fori_loop(0, _RESCALING, attempt, now[0]))
                return carried, now[1] + growth

            now = jax.lax.fori_loop(0, steps // (BLOCKS * _RESCALING), run, now)
            return now, (now[0][0].time, now[1])

        lanes = lanes._replace(state=lanes.state + push)
        rising = (lanes.ring[lanes.head % ring, 1:, :, every] * np.arange(1, 5)[:, None]).sum(
            axis=1
        ).T > 0
        count = jnp.zeros(lanes.state.shape, int)
        first = (
            lanes,
            tangent,
            peaks,
            count,
            lanes.state,
            lanes.state,
            jnp.nan * lanes.state,
            rising,
        )
        ((lanes, tangent, peaks, count, low, high, fell, _), _), marks = jax.lax.scan(
            block, (first, zero), length=BLOCKS
        )
        peaks = jnp.take_along_axis(
            peaks, ((count + np.arange(KEPT)[:, None, None]) % KEPT)[None], 1
        )
        failure = jnp.select(
            [lanes.ending == Ending.LEFT_BOUNDS, lanes.ending != Ending.RUNNING],
            [int(Status.LEFT_BOUNDS), int(Status.STALLED)],
        )
        seen = Sampled(*peaks, low, high, lanes.state, fell, *marks, failure, lanes.time >= until)
        return lanes, tangent, peaks, seen

    return Kernel(window, device)


def _turning_point(powers: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Of a step's polynomial, if its slope changes sign: the share and the value. Then its last slope."""
    slopes = [k * powers[k] for k in range(1, len(powers))]
    bends = [k * slopes[k] for k in range(1, len(slopes))]
    last = total(slopes)
    share = jnp.nan_to_num(slopes[0] / (slopes[0] - last)).clip(0, 1)
    for _ in range(3):
        share = jnp.nan_to_num(
            share - polynomial_at(slopes, share) / polynomial_at(bends, share)
        ).clip(0, 1)
    return share, polynomial_at(powers, share), last
