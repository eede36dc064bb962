"""Windows of the successive peaks of a delay equation, read from the polynomials of its steps.

Each also follows a tangent, whose mean growth is the largest Lyapunov exponent. It is a whole
history, and is measured by the ring of its steps (Benettin et al. 1980).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, Indices, Parameters, States
from jaxfish.batch.lists import picked
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.ode.method_of_steps import Control, Ending, Lane, polynomial_at
from jaxfish.programs.scalars import total
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule
from jaxfish.solvers.integration.limit_sets.codes import Status
from jaxfish.solvers.integration.limit_sets.kernels import BLOCKS
from jaxfish.solvers.integration.limit_sets.sampled import (
    KEPT,
    Sampled,
    growing_windows,
    uneven,
)
from jaxfish.solvers.integration.trajectories.with_delays import stepper_for
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.kinds.delay import Delay
from jaxfish.solvers.problem import Problem

_RESCALING = 32  # steps of a delay equation, over which a tangent stays well within range


class Peaks:
    def __init__(
        self,
        problem: Problem,
        initial: States,
        parameters: Parameters,
        rule: StoppingRule,
        ring: int,
    ) -> None:
        assert isinstance(problem.kind, Delay)
        self.problem, self.parameters, self.rule = problem, parameters, rule
        self._kernel = _peaks_kernel(problem.kind, ring, problem.device)
        memory = problem.kind.memory(ring)
        self.lanes, turned = (
            jax.tree.map(np.array, Lane.at(memory, x, np))
            for x in (initial, uneven(problem, initial))
        )
        self.tangent = turned.state, 0 * turned.before, 0 * turned.ring
        self.peaks = np.full((2, KEPT, *initial.shape), np.nan)
        self.push = np.zeros(initial.shape)

    def windows(self) -> Iterator[tuple[int, bool]]:
        return growing_windows(self.rule.max_steps, 8 * KEPT)

    def window(self, lanes: Indices, steps: int, level: np.ndarray) -> Sampled:
        problem, kept = self.problem, (self.lanes, self.tangent, self.peaks)
        limits = np.int32(steps), self.rule.rtol, min(self.rule.until, 1e100)
        shared = (*problem.setting()[:3], problem.floor[:, 0], level, *limits)
        arrays = picked((*kept, self.push, self.parameters), lanes)
        *after, seen = self._kernel(*arrays, shared=shared)
        for whole, part in zip(*map(jax.tree.leaves, (kept, after)), strict=True):
            whole[..., lanes] = part
        self.push[:] = 0
        return seen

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
        lane: Lane,
        tangent: Any,
        peaks: jax.Array,
        push: jax.Array,
        axes: jax.Array,
        *shared: jax.Array,
    ) -> Any:
        defaults, axis_of, scale, floor, level, steps, rtol, until = shared
        control = Control(rtol, 1e-3 * rtol * scale, jnp.inf, jnp.inf)
        stepper = stepper_for(kind, ring, parameters_of(axes, defaults, axis_of), control)
        # At rest steps would grow without end, and the ring would no longer hold a history.
        stepper.control = control._replace(
            longest=jnp.where(stepper.lags.max(0) > 0, 50 * stepper.lags.max(0), jnp.inf)
        )

        def attempt(_: jax.Array, carried: Any) -> Any:
            lane, tangent, peaks, count, low, high, fell, rising = carried

            def moved(state: jax.Array, before: jax.Array, held: jax.Array) -> Any:
                after = stepper.attempt(lane._replace(state=state, before=before, ring=held), until)
                return (after.state, after.before, after.ring), after

            _, tangent, after = jax.jvp(
                moved, (lane.state, lane.before, lane.ring), tangent, has_aux=True
            )
            powers = after.ring[after.head % ring]
            is_taken = after.head > lane.head
            share, value, slope = _turning_point(powers)
            turns = is_taken & ((slope > 0) != rising)
            slot = jnp.where(turns & rising, count % KEPT, KEPT)
            entry = jnp.stack([value, lane.time + share * (after.time - lane.time)])
            peaks = peaks.at[:, slot, np.arange(kind.n)].set(entry, mode="drop")
            value = jnp.where(turns, value, after.state)
            has_fallen = (after.state < level) & (lane.state >= level)
            extremes = jnp.minimum(low, value), jnp.maximum(high, value)
            rest = jnp.where(has_fallen, after.time, fell), jnp.where(is_taken, slope > 0, rising)
            return after, tangent, peaks, count + (turns & rising), *extremes, *rest

        def stretch_of(carried: Any) -> tuple[Any, jax.Array]:
            lane, tangent = carried[:2]
            units = jnp.maximum(abs(lane.ring[:, 0]) + floor, level) + 1e-280
            is_live = lane.clock[:, 0] + lane.clock[:, 1] >= lane.time - stepper.lags.max(axis=0)
            length = (
                jnp.where(is_live[:, None], abs(tangent[2][:, 0]) / units, 0).max(axis=(0, 1))
                + 1e-150
            )
            scaled = (
                tangent[0] / length,
                0 * tangent[1],
                jnp.clip(tangent[2] / length, -1e200, 1e200),
            )
            return (lane, scaled, *carried[2:]), jnp.log(length)

        def block(now: Any, _: None) -> Any:
            def run(_: jax.Array, now: Any) -> Any:
                carried, growth = stretch_of(jax.lax.fori_loop(0, _RESCALING, attempt, now[0]))
                return carried, now[1] + growth

            now = jax.lax.fori_loop(0, steps // (BLOCKS * _RESCALING), run, now)
            return now, (now[0][0].time, now[1])

        lane = lane._replace(state=lane.state + push)
        rising = np.arange(1.0, 5) @ lane.ring[lane.head % ring, 1:] > 0
        count = jnp.zeros(lane.state.shape, int)
        first = (
            lane,
            tangent,
            peaks,
            count,
            lane.state,
            lane.state,
            jnp.nan * lane.state,
            rising,
        )
        ((lane, tangent, peaks, count, low, high, fell, _), _), marks = jax.lax.scan(
            block, (first, 0.0), length=BLOCKS
        )
        peaks = jnp.take_along_axis(peaks, ((count + np.arange(KEPT)[:, None]) % KEPT)[None], 1)
        failure = jnp.select(
            [lane.ending == Ending.LEFT_BOUNDS, lane.ending != Ending.RUNNING],
            [int(Status.LEFT_BOUNDS), int(Status.STALLED)],
        )
        seen = Sampled._make(
            [*peaks, low, high, lane.state, fell, *marks, failure, lane.time >= until]
        )
        return lane, tangent, peaks, seen

    return Kernel(window, device)


def _turning_point(powers: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The share of a step at which its slope vanishes, the value there, and its last slope."""
    slopes = [k * powers[k] for k in range(1, len(powers))]
    bends = [k * slopes[k] for k in range(1, len(slopes))]
    last = total(slopes)
    share = jnp.nan_to_num(slopes[0] / (slopes[0] - last)).clip(0, 1)
    for _ in range(3):
        share = jnp.nan_to_num(
            share - polynomial_at(slopes, share) / polynomial_at(bends, share)
        ).clip(0, 1)
    return share, polynomial_at(powers, share), last
