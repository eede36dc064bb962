"""Windows of the iterates of a yearly map, or of the period map of a seasonal model.

Each also follows a tangent, whose mean growth is the largest Lyapunov exponent
(Benettin et al. 1980).
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, Indices, Parameters, States
from jaxfish.engine.kernel import Kernel
from jaxfish.programs.scalars import Scalar, Vector, every, logarithm, total
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule
from jaxfish.solvers.integration.limit_sets.codes import Status
from jaxfish.solvers.integration.limit_sets.kernels import BLOCKS, UNBOUNDED
from jaxfish.solvers.integration.limit_sets.sampled import (
    KEPT,
    Sampled,
    growing_windows,
    uneven,
)
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.kinds.discrete import Discrete
from jaxfish.solvers.problem import Problem

_STEPS_A_PERIOD = 50  # what one period of a seasonal model counts as, against the limit on steps


class Iterates:
    def __init__(
        self, problem: Problem, initial: States, parameters: Parameters, rule: StoppingRule
    ) -> None:
        self.problem, self.parameters, self.rule = problem, parameters, rule
        self.state, self.tangent, self.time = (
            initial.copy(),
            uneven(problem, initial),
            0 * initial[0],
        )

    def windows(self) -> Iterator[tuple[int, bool]]:
        return growing_windows(
            self.rule.max_steps / (_STEPS_A_PERIOD if self.problem.guides else 1), KEPT
        )

    def window(self, lanes: Indices, steps: int, level: np.ndarray) -> Sampled:
        problem = self.problem
        arrays = (x[..., lanes] for x in (self.state, self.tangent, self.time, self.parameters))
        shared = (
            *problem.setting()[:2],
            problem.floor[:, 0],
            level,
            np.int32(steps),
            np.float64(self.rule.until),
        )
        seen, tangent = _iterates_kernel(problem.kind, problem.device)(*arrays, shared=shared)
        # A tangent that a flat map has wiped out starts anew.
        self.tangent[:, lanes] = np.where(tangent.any(axis=0), tangent, uneven(problem, seen.state))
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
        parameters = parameters_of(axes, defaults, axis_of)
        advance = partial(step, parameters, list(floor), list(level), until)

        def iterate(k: jax.Array, carried: Any) -> Any:
            now, kept, marks = carried
            now = advance(now)
            kept = kept.at[k % KEPT].set(jnp.stack([now.time, *now.state]))
            return now, kept, marks.at[k * BLOCKS // steps].set(jnp.stack([now.time, now.stretch]))

        zero, rows = 0 * time, list(state)
        first = _Tally(time, rows, list(tangent), rows, rows, [zero + jnp.nan] * kind.n, zero, zero)
        buffers = jnp.zeros((KEPT, kind.n + 1)), jnp.zeros((BLOCKS, 2))
        last, kept, marks = jax.lax.fori_loop(jnp.int32(0), steps, iterate, (first, *buffers))
        ends = last.low, last.high, last.state, last.fell, marks[:, 0], marks[:, 1]
        return Sampled(
            kept[:, 1:], kept[:, :1], *ends, last.failure, last.time >= until
        ), last.tangent

    return Kernel(window, device)
