"""The steady states of the maximum principle, to which an optimal path may tend.

With the current-value Hamiltonian H = rent + p f, they solve f = 0, H_x = d p and H_u = 0 (Clark
1990). A control on its bound, an extinct stock and a stock that is held at its bound each replace
one of these equations. Newton's method starts from all equilibria along the range of the control.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.batch.lists import joined, picked
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.backends import largest, multiplied, solved, summed
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.scalars import Vector, total
from jaxfish.solvers.control.problems import NEARLY_ZERO, Controlled, ControlProblems
from jaxfish.solvers.equilibria.sweep import Sweep
from jaxfish.values import Interval

_SPACING = 1 / 32  # of the range, between the controls whose equilibria are the starts
_ITERATIONS = 40
_AT_ONCE = 512  # starts that a thread takes
_SAME = 1e-6  # relative distance of two steady states that are one


class SteadyStates(NamedTuple):
    """A list."""

    cell: PerLane
    state: PerLane
    prices: PerLane
    control: PerLane
    rent: PerLane


class _Unknowns(NamedTuple):
    state: PerLane
    prices: PerLane
    control: PerLane


class _Seeds(NamedTuple):
    cell: PerLane
    state: PerLane
    control: PerLane
    absent: PerLane  # states that stay at zero
    held: PerLane  # states that the control holds at a bound
    on_bound: PerLane  # whether the control is fixed


class _Found(NamedTuple):
    state: PerLane
    prices: PerLane
    control: PerLane
    rent: PerLane
    change: PerLane  # relative, in the last step
    rates: PerLane
    multipliers: PerLane  # d p - H_x
    switching: PerLane  # H_u, as a share of its terms
    curvature: PerLane  # H_uu


def controls_to_sweep(ends: Interval) -> np.ndarray:
    """Even, and closer toward the low end, since a range is often far too wide."""
    shares = np.union1d(np.arange(0, 1 + _SPACING, _SPACING), _SPACING / 3.0 ** np.arange(1, 12))
    return ends[0] * (1 - shares) + ends[1] * shares


def steady_states(problems: ControlProblems, sweep: Sweep, source: np.ndarray) -> SteadyStates:
    """Sorted by cell. `source` is the cell of the sweep for each problem."""
    roots = _equilibria(problems, sweep, source)
    ends, span = problems.ends, problems.ends[1] - problems.ends[0]
    at_ends = picked(roots, np.isin(roots.control, ends))
    rates = problems.flows(
        np.where(roots.absent, NEARLY_ZERO, roots.state), roots.control, roots.cell
    )
    invades = roots.absent & (rates[:-1] > 0) & (problems.cases.initial[:, roots.cell] > 0)
    roots = picked(roots, ~invades.any(axis=0))
    # One step shows which starts have a solution near them.
    moved = abs(_newton(problems, roots, 1).control - roots.control)
    reach = np.minimum(2 * _SPACING * span, 2 * (roots.control - ends[0]))
    seeds = joined(
        picked(roots, (moved < reach) | (reach == 0) & (moved < 1e-6 * span)),
        at_ends._replace(on_bound=~at_ends.on_bound),
        *_at_bounds_of_states(problems),
    )
    found = _newton(problems, seeds, _ITERATIONS)
    state = np.where(abs(found.state) <= NEARLY_ZERO, 0.0, found.state)
    control = found.control
    for end in ends:
        control = np.where(abs(control - end) < 1e-12 * span, end, control)
    prefers_bound = np.where(control > ends[0], 1, -1) * found.switching > -1e-9
    has_limit = np.all(
        abs(found.prices) < NEARLY_ZERO**-0.25, axis=0
    )  # not so for a root of a stock
    is_stationary = (~seeds.on_bound | prefers_bound) & has_limit
    # Toward an extinction, a control that is not linear may have a limit that was not found.
    is_possible = is_stationary | seeds.absent.any(axis=0) & (found.curvature != 0)
    # What a stand-in for zero leaves of a number.
    prices, rent = (np.where(abs(x) < NEARLY_ZERO**0.25, 0, x) for x in (found.prices, found.rent))
    steady = SteadyStates(seeds.cell, state, np.where(is_stationary, prices, np.nan), control, rent)
    valid = picked(steady, is_possible & _are_valid(problems, seeds, found))
    return _distinct(problems, joined(valid, _approached_only(problems, at_ends)))


def _equilibria(problems: ControlProblems, sweep: Sweep, source: np.ndarray) -> _Seeds:
    table = sweep.root_table.state.reshape(-1, problems.n, sweep.size, len(sweep.samples))
    slot, cell, sample = np.nonzero(~np.isnan(table[:, 0])[:, source])
    state = table[slot, :, source[cell], sample].T
    absent = (problems.lower == 0) & (state == 0)
    return _Seeds(cell, state, sweep.samples[sample], absent, absent & False, cell < 0)


def _at_bounds_of_states(problems: ControlProblems) -> list[_Seeds]:
    cell, initial, seeds = np.arange(problems.size), problems.cases.initial, []
    middle = np.full(problems.size, np.mean(problems.ends))
    for j, bounds in enumerate(problems.system.bounds):
        held = np.broadcast_to(np.arange(problems.n)[:, None] == j, initial.shape)
        for bound in filter(np.isfinite, bounds):
            if bound or (problems.is_exhaustible[j] and not problems.is_logarithmic[j]):
                state = np.where(held, bound, initial)
                seeds.append(_Seeds(cell, state, middle, held & False, held, cell < 0))
    return seeds


def _approached_only(problems: ControlProblems, at_ends: _Seeds) -> SteadyStates:
    """Extinctions with an infinite loss, which a path may near for ever. They have no prices."""
    vanishing = problems.is_vanishing[:, None]
    cell, state, control, *_ = picked(at_ends, (at_ends.absent & vanishing).any(axis=0))
    return SteadyStates(cell, state, state * np.nan, control, np.full(len(cell), -np.inf))


def _are_valid(problems: ControlProblems, seeds: _Seeds, found: _Found) -> np.ndarray:
    low, high = problems.ends
    slack = 1e-12 * (high - low)
    inside = (found.state >= problems.lower) & (found.state <= problems.upper)
    # A stock that would grow back is absent only if it always was.
    stays_out = (found.rates <= 0) | (problems.cases.initial[:, seeds.cell] == 0)
    stays_out &= ~problems.is_exhaustible[:, None]
    presses = np.where(found.state < problems.upper, 1, -1) * found.multipliers >= 0
    return (
        (found.change < 1e-9)
        & np.isfinite(found.rent)
        & (found.control >= low - slack)
        & (found.control <= high + slack)
        & np.all(inside & (~seeds.absent | stays_out) & (~seeds.held | presses), axis=0)
    )


def _distinct(problems: ControlProblems, steady: SteadyStates) -> SteadyStates:
    """Of those at one state, the one with prices and the most rent."""
    size = abs(steady.state) + np.where(problems.lower < 0, problems.scale, NEARLY_ZERO)
    left, kept = (
        np.lexsort((-steady.rent, np.isnan(steady.prices[0]), steady.cell)),
        [steady.cell[:0]],
    )
    while left.size:
        _, first, group = np.unique(steady.cell[left], return_index=True, return_inverse=True)
        kept.append(left[first])
        gap = abs(steady.state[:, left] - steady.state[:, left[first][group]])
        left = left[np.any(gap > _SAME * size[:, left], axis=0)]
    order = np.concatenate(kept)
    return picked(steady, order[np.argsort(steady.cell[order], kind="stable")])


def _newton(problems: ControlProblems, seeds: _Seeds, iterations: int) -> _Found:
    kernel = _newton_kernel(problems.system, problems.device)
    cases = picked(problems.cases, seeds.cell)
    return problems.in_batches(
        kernel,
        _AT_ONCE,
        (*seeds[1:], cases.parameters, cases.discount),
        *(problems.scale[:, 0], np.array(problems.ends, float), np.int32(iterations)),
    )


@lru_cache(maxsize=16)
def _newton_kernel(system: Controlled, device: Device) -> Kernel:
    return Kernel(partial(_solve, system), device)


def expansion(system: Controlled, at: Any, parameters: Any) -> tuple[jax.Array, ...]:
    """The flows, their slopes, and the Hessian of H, in the states and then the control."""
    state, prices, control = at

    def flows(point: Vector) -> Vector:
        return system.flows(point[:-1], point[-1], list(parameters))

    def hamiltonian(point: Vector) -> Vector:
        *rates, rent = flows(point)
        return [rent + total(p * f for p, f in zip(prices, rates, strict=True))]

    def gradient(point: Vector) -> Vector:
        return [jnp.asarray(x) for x in jacobian(hamiltonian, point, len(point))[0]]

    point = [*state, control]
    nests = flows(point), *(jacobian(f, point, len(point)) for f in (flows, gradient))
    return tuple(map(jnp.array, nests))


def _solve(system: Controlled, *arrays: jax.Array) -> _Found:
    state, control, absent, held, on_bound, parameters, discount, scale, ends, iterations = arrays
    span = ends[1] - ends[0]
    n, lower = len(state), np.array(system.bounds)[:, 0]
    identity = np.eye(n + 1)
    state = jnp.where((lower == 0) & (state == 0), NEARLY_ZERO, state)
    discounting = discount * identity[:, :n]
    replaced = jnp.concatenate([held, on_bound[None]])

    def conditions(at: _Unknowns) -> tuple[jax.Array, ...]:
        flows, slopes, hessian = expansion(system, at, parameters)
        in_prices = slopes[:n].swapaxes(0, 1) - discounting
        return (
            flows,
            slopes,
            hessian,
            in_prices,
            slopes[n] + summed(at.prices[:, None] * in_prices.swapaxes(0, 1)),
        )

    def step(carry: Any) -> Any:
        count, at, _ = carry
        flows, slopes, hessian, in_prices, stationarity = conditions(at)
        size = abs(at.state) + jnp.where(lower < 0, scale, 0)
        sizes = jnp.concatenate([size, jnp.full_like(size[:1], span)])
        motion = jnp.where(absent[:, None], identity[:n], slopes[:n] * sizes)
        optimality = jnp.where(replaced[:, None], identity, hessian * sizes)
        rows = jnp.concatenate(
            [
                jnp.concatenate([motion, 0 * motion[:, :n]], axis=1),
                jnp.concatenate([optimality, jnp.where(replaced[:, None], 0, in_prices)], axis=1),
            ]
        )
        residual = jnp.concatenate(
            [jnp.where(absent, 0, flows[:n]), jnp.where(replaced, 0, stationarity)]
        )
        norms = largest(abs(rows).swapaxes(0, 1))[:, None]
        change = -solved(rows / norms, residual[:, None] / norms, pivoting=True)[:, 0]
        moves = jnp.where(jnp.concatenate([absent | held, on_bound[None]]), 0, change[: n + 1])
        # No step takes more than half of a stock, so none turns negative.
        reach = largest(abs(moves[:n]))
        if any(system.vanishing):  # the rent has no value past the low end
            reach = jnp.maximum(reach, -moves[n] * span / (at.control - ends[0]))
        damping = 1 / jnp.maximum(1, 2 * reach)
        moved = _Unknowns(
            at.state + damping * moves[:n] * size,
            at.prices + damping * change[n + 1 :],
            at.control + damping * moves[n] * span,
        )
        return count + 1, moved, largest(abs(moves))

    def first_prices() -> jax.Array:
        """By least squares, since H_x = d p alone may not determine them, as under a quota."""
        *_, in_prices, gradient = conditions(_Unknowns(state, 0 * state, control))
        sizes = jnp.concatenate([abs(state) + scale * (state <= NEARLY_ZERO), 0 * state[:1] + span])
        weights = jnp.where(replaced, 0, sizes)[:, None]
        rows = weights * jnp.concatenate([in_prices, gradient[:, None]], axis=1)
        normal = multiplied(rows[:, :n].swapaxes(0, 1), rows)
        return jnp.nan_to_num(-solved(normal[:, :n], normal[:, n:], pivoting=False)[:, 0])

    _, at, change = jax.lax.while_loop(
        lambda carry: (carry[0] < iterations) & (carry[2] > 1e-12),
        step,
        (0, _Unknowns(state, first_prices(), control), jnp.ones_like(control)),
    )
    flows, slopes, hessian, _, stationarity = conditions(at)
    terms = abs(slopes[n, n]) + summed(abs(at.prices * slopes[:n, n]))
    switching = stationarity[n] / (terms + np.finfo(float).tiny)
    return _Found(*at, flows[n], change, flows[:n], -stationarity[:n], switching, hessian[n, n])
