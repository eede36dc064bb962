"""The best control at every stock, for one or two states, with or without noise.

It solves the Hamilton-Jacobi-Bellman equation d V = max over u of rent + f V' + s^2 V''/2. Upwind
differences make that a controlled Markov chain (Kushner and Dupuis 2001), which policy iteration
solves. The scheme is monotone, so it finds the global optimum and its kinks. It is of
first order, and three nested grids extrapolate the value and estimate its error.
"""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from threadpoolctl import threadpool_limits

from jaxfish.arrays import Device, PerLane
from jaxfish.batch.lists import joined, picked
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.markov_chains import discounted_sums
from jaxfish.programs.mapping import mapped
from jaxfish.solvers.control.problems import Controlled, ControlProblems
from jaxfish.solvers.control.steady_states import SteadyStates

MOST_STATES = 2
TOLERANCE = 1e-3
_INTERVALS = {1: (256, 1024, 4096), 2: (48, 96, 192)}  # along each state
_UNDER_NOISE = {1: _INTERVALS[1], 2: (80, 160, 320)}  # where no path gives the value
# How far a grid reaches below and above the starts and steady states, in their logarithm.
_REACH = {1: (20.0, 4.0), 2: (9.0, 3.0)}
_SHARES = np.union1d(np.linspace(0, 1, 17), 10.0 ** -np.arange(2, 14, 2))  # of the control's range
_NARROWINGS = 22
_ITERATIONS = 200  # a threshold moves by one node in each
_FORBIDDEN = 1e100  # the price of taking a state past its bound
_PATIENT = 1e-4  # of the discount rate: a rate at which only the long run counts


class Feedback(NamedTuple):
    """For each problem. Tables have an axis for each state, and are there only if asked for."""

    value: PerLane  # from the initial state
    error: PerLane  # an estimate, which is infinite if the iteration did not end
    control: PerLane
    nodes: PerLane = None  # (states, nodes)
    values: PerLane = None
    controls: PerLane = None
    drifts: PerLane = None  # for each state
    long_run: PerLane = None  # the mean of each state in the long run


class _Task(NamedTuple):
    parameters: PerLane
    initial: PerLane
    discount: PerLane
    low: PerLane
    high: PerLane
    noise: PerLane  # for each state, its constant part and its part per unit of the state
    centre: PerLane  # of the grid, in logarithms for a stock
    width: PerLane  # of the part that is nearly even
    ends: PerLane
    is_closed: PerLane  # whether each end is a bound that the control must respect


def feedback_rules(
    problems: ControlProblems,
    steady: SteadyStates,
    noise: np.ndarray,
    cell: np.ndarray,
    keeps_tables: bool,
) -> Feedback:
    task = _Task(*problems.cases, noise, *_extents(problems, steady))
    meshes = (_UNDER_NOISE if noise.any() else _INTERVALS)[problems.n]
    kernel = _kernel(problems.system, meshes, keeps_tables, problems.device)
    if problems.n > 1:
        # On a busy machine LAPACK's own threads make it fifty times slower.
        with threadpool_limits(1, "blas"):
            return joined(*(kernel(picked(task, cell[[k]])) for k in range(len(cell))))
    return problems.in_batches(kernel, 4, [picked(task, cell)])


def thresholds(rule: Feedback) -> np.ndarray:
    """For one state: the stocks at which the long run jumps, as at a Skiba point (Skiba 1978)."""
    nodes, ends = rule.nodes[0, :, 0], rule.long_run[0, :, 0]
    jumps = np.flatnonzero(abs(np.diff(ends)) > 1e-2 * abs(ends).max() + 4 * np.diff(nodes))
    # A steady state on the threshold may hold a few nodes, and the ends of the grid hold their own.
    jumps = jumps[(jumps > 1) & (jumps < len(nodes) - 3)]
    groups = np.split(jumps, np.flatnonzero(np.diff(jumps) > len(nodes) // 200) + 1)
    return np.array([(nodes[x[0]] + nodes[x[-1] + 1]) / 2 for x in groups if x.size])


def _extents(problems: ControlProblems, steady: SteadyStates) -> tuple[np.ndarray, ...]:
    is_stock, initial = problems.lower == 0, problems.cases.initial
    least, most = (np.where(is_stock & (initial == 0), np.nan, initial) for _ in range(2))
    living = np.where(is_stock & (steady.state == 0), np.nan, steady.state)
    np.fmin.at(least.T, steady.cell, living.T)
    np.fmax.at(most.T, steady.cell, living.T)
    least, most, lower, upper = (
        np.where(is_stock, np.log(x), x)
        for x in (
            *(np.where(np.isnan(x), problems.scale, x) for x in (least, most)),
            *(problems.lower, problems.upper),
        )
    )
    unit = np.where(is_stock, 1, np.maximum(most - least, problems.scale))
    down, up = _REACH[problems.n]
    ends = np.stack(
        [
            np.maximum(least - np.where(is_stock, down, up) * unit, lower),
            np.minimum(most + up * unit, upper),
        ],
        1,
    )
    is_closed = np.stack(
        [(ends[:, 0] == lower) | problems.is_exhaustible[:, None], ends[:, 1] == upper], 1
    )
    return (least + most) / 2, (most - least + unit) / 2, ends, is_closed


@lru_cache(maxsize=16)
def _kernel(
    system: Controlled, meshes: tuple[int, ...], keeps_tables: bool, device: Device
) -> Kernel:
    def rule(task: _Task) -> Feedback:
        found = _solve(system, meshes, task)
        return found if keeps_tables else Feedback(*found[:3])

    return Kernel(rule, device)


class _Chain:
    """The Markov chain on one grid."""

    def __init__(self, system: Controlled, task: _Task, intervals: int) -> None:
        self.system, self.task, self.n = system, task, len(task.initial)
        is_stock = np.array([lower == 0 for lower, _ in system.bounds])
        first, last = jnp.arcsinh((task.ends.T - task.centre) / task.width)
        even = task.centre + task.width * jnp.sinh(jnp.linspace(first, last, intervals + 1))
        self.nodes = jnp.where(is_stock, jnp.exp(even), even).T
        self.state = jnp.meshgrid(*self.nodes, indexing="ij")
        self.gaps = [self._sides(jnp.diff(x, axis=j), j, jnp.inf) for j, x in enumerate(self.state)]
        self.start = [
            jnp.interp(x, nodes, jnp.arange(intervals + 1.0))
            for x, nodes in zip(task.initial, self.nodes, strict=True)
        ]

    def _sides(self, between: jax.Array, j: int, edge: Any) -> list[jax.Array]:
        """What lies below each node along state j, and what lies above it."""
        widths = ([(1 - k, k) if i == j else (0, 0) for i in range(self.n)] for k in range(2))
        edges = jnp.broadcast_to(edge, 2)
        return [jnp.pad(between, w, constant_values=edges[k]) for k, w in enumerate(widths)]

    def flows(self, control: jax.Array) -> list[jax.Array]:
        flows = partial(self.system.flows, parameters=list(self.task.parameters))
        found = mapped(flows, [x.ravel() for x in self.state], control.ravel())
        return [x.reshape(control.shape) for x in found]

    def jumps(self, drifts: list[jax.Array]) -> jax.Array:
        """The rates down and up along each state. None leaves the grid."""
        rates = []
        for j, (drift, (below, above)) in enumerate(zip(drifts, self.gaps, strict=True)):
            constant, proportional = self.task.noise[j]
            spread = (constant + proportional * self.state[j]) ** 2 / (below + above)
            # A stock that starts at zero stays at the lowest node, which stands for zero.
            stays = self.system.logarithmic[j] & (self.task.initial[j] == 0) & jnp.isinf(below)
            up = jnp.where(stays, 0, jnp.maximum(drift, 0))
            rates.append([(jnp.maximum(-drift, 0) + spread) / below, (up + spread) / above])
        return jnp.array(rates)

    def improved(self, values: jax.Array, control: jax.Array) -> jax.Array:
        slopes = []
        for j, x in enumerate(self.state):
            walls = self.task.is_closed[j] * np.array([_FORBIDDEN, -_FORBIDDEN])
            slopes.append(self._sides(jnp.diff(values, axis=j) / jnp.diff(x, axis=j), j, walls))

        def hamiltonian(u: jax.Array) -> jax.Array:
            *drifts, rent = self.flows(u)
            moves = (
                f * jnp.where(f > 0, up, down) for f, (down, up) in zip(drifts, slopes, strict=True)
            )
            return jnp.fmax(reduce(jnp.add, moves, rent), -jnp.inf)

        return _maximiser(hamiltonian, control, self.task.low, self.task.high)

    def solved(self, values: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """By policy iteration: the values, the controls, and whether it came to an end."""

        def iteration(carry: Any) -> Any:
            count, before, control, _ = carry
            control = self.improved(before, control)
            *drifts, rent = self.flows(control)
            after = discounted_sums(self.jumps(drifts), self.task.discount, rent[None])[0]
            typical = abs(after) + abs(self.at_start(after)) + 1e-6 * abs(after).mean()
            return count + 1, after, control, jnp.any(abs(after - before) > 1e-7 * typical)

        middle = jnp.full_like(values, (self.task.low + self.task.high) / 2)
        _, values, control, is_moving = jax.lax.while_loop(
            lambda carry: (carry[0] < _ITERATIONS) & carry[3], iteration, (0, values, middle, True)
        )
        return values, control, jnp.logical_not(is_moving)

    def at_start(self, table: jax.Array) -> jax.Array:
        return map_coordinates(table, self.start, order=1, mode="nearest")


def _maximiser(
    function: Callable[[jax.Array], jax.Array],
    incumbent: jax.Array,
    low: jax.Array,
    high: jax.Array,
) -> jax.Array:
    """The best of some samples, narrowed by golden sections of the logarithm of its share."""
    shares, least = jnp.asarray(_SHARES), _SHARES[1] / 100

    def sampled(k: jax.Array, carry: Any) -> Any:
        value = function(jnp.full_like(incumbent, low * (1 - shares[k]) + high * shares[k]))
        return jnp.where(value > carry[1], k, carry[0]), jnp.maximum(value, carry[1])

    def control(place: jax.Array) -> jax.Array:
        return low + (high - low) * jnp.minimum(jnp.exp(place), 1)

    def narrowed(_: jax.Array, carry: Any) -> Any:
        left, best, right, value = carry
        is_right = right - best > best - left
        trial = best + (3 - 5**0.5) / 2 * (jnp.where(is_right, right, left) - best)
        found = function(control(trial))
        is_better = found > value
        loser, moves_left = jnp.where(is_better, best, trial), is_right == is_better
        return (
            jnp.where(moves_left, loser, left),
            jnp.where(is_better, trial, best),
            jnp.where(moves_left, right, loser),
            jnp.maximum(found, value),
        )

    blank = (jnp.zeros(incumbent.shape, int), jnp.full_like(incumbent, -jnp.inf))
    k, sample = jax.lax.fori_loop(0, len(shares), sampled, blank)
    places = jnp.log(jnp.maximum(shares, least))
    bracket = (places[jnp.clip(k + side, 0, len(shares) - 1)] for side in (-1, 0, 1))
    _, best, _, value = jax.lax.fori_loop(0, _NARROWINGS, narrowed, (*bracket, sample))
    # Rounding alone must not move a control off its bound.
    found = jnp.where(
        value > sample + 1e-13 * abs(sample),
        control(best),
        low * (1 - shares[k]) + high * shares[k],
    )
    return jnp.where(value > function(incumbent), found, incumbent)


def _solve(system: Controlled, meshes: tuple[int, ...], task: _Task) -> Feedback:
    n = len(task.initial)
    values, estimates = jnp.zeros((2,) * n), []
    for intervals in meshes:
        chain = _Chain(system, task, intervals)
        places = jnp.meshgrid(*[jnp.linspace(0, len(values) - 1, intervals + 1)] * n, indexing="ij")
        values, controls, has_ended = chain.solved(map_coordinates(values, places, 1, "nearest"))
        estimates.append(chain.at_start(values))
    ratio = meshes[1] / meshes[0]
    rough, value = jnp.array(estimates[1:]) + jnp.diff(jnp.array(estimates)) / (ratio - 1)
    drifts = chain.flows(controls)[:n]
    patience = _PATIENT * task.discount
    return Feedback(
        value,
        # The error of an extrapolation was seen to fall as the spacing to the power 1.4 or more.
        jnp.where(has_ended, abs(value - rough) / (ratio**1.4 - 1), jnp.inf),
        chain.at_start(controls),
        chain.nodes,
        values,
        controls,
        jnp.array(drifts),
        discounted_sums(chain.jumps(drifts), patience, patience * jnp.array(chain.state)),
    )
