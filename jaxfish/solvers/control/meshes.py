"""The error of a path, and a finer mesh that spreads it evenly.

Each interval is taken again in two halves, and the shadow prices turn the difference into an error
of the value (Becker and Rannacher 2001). The residual of the maximum principle is the amount by
which the Hamiltonian falls short of its maximum over the whole range of the control.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import PerLane
from jaxfish.numerics.backends import summed
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import Scalar, total
from jaxfish.solvers.control.ddp import Path
from jaxfish.solvers.control.intervals import (
    GAMMA,
    Task,
    final_value,
    flows_at,
    over_intervals,
    row_of,
    stages,
    units,
    weights_of,
)
from jaxfish.solvers.control.problems import Controlled

HORIZON = 12  # over the discount rate. What follows weighs 6e-6, and is priced by the target
LATE = (0.5, 0.75)  # shares of the horizon at which a path shows where it is going
FIRST_COUNT = 40
_RIVALS = np.linspace(0, 1, 5)  # shares of the range, at which the Hamiltonian is compared
_EVEN = 0.3  # the share of the new intervals that go to all the old ones alike


class Assessment(NamedTuple):
    """The sums are present values."""

    value: PerLane
    turnover: PerLane  # the sum of the absolute rent
    late_turnover: PerLane  # the part of it that is earned after the last of `LATE`
    error: PerLane  # of the integration, with no cancelling
    residual: PerLane
    trespass: PerLane  # how far each state goes past its bounds, before the last of `LATE`
    late_point: PerLane  # in coordinates
    late_control: PerLane


def first_path(
    system: Controlled, task: Task, control: jax.Array, barrier: jax.Array, capacity: int
) -> Path:
    """Rest at the target, on a mesh that lengthens from the fastest time scale at the start."""
    rates = [flows_at(system, [*task.initial, u], task)[:-1] for u in (task.low, task.high)]
    fastest = jnp.nan_to_num(abs(jnp.array(rates) / units(system, task))).max() / task.discount
    first = 0.2 / jnp.clip(fastest, 20, 1e4)
    # The last steps stay near 1/d, since the discounting of a far longer one is unstable.
    number = np.arange(capacity).clip(max=FIRST_COUNT)
    length = 1 / (1 + 1 / (first * (30 / first) ** (number / FIRST_COUNT)))
    length *= HORIZON / task.discount / length[:FIRST_COUNT].sum()
    multipliers = barrier * task.scale / jnp.stack([control - task.low, task.high - control])
    rest = jnp.where(task.aims > 0, task.target, task.initial)
    rows = (rest, jnp.stack([rest, rest]), control, multipliers, 0 * rest)
    tiled = (jnp.broadcast_to(x, (capacity, *x.shape)) for x in (*rows, 0 * control, 0 * control))
    return Path(length, *tiled)


def assess(system: Controlled, task: Task, path: Path, count: jax.Array) -> tuple[Assessment, Path]:
    """Also the path on twice as many intervals, as far as there are rows for them."""
    is_log, (lower, upper) = np.array(system.logarithmic), np.array(system.bounds).T

    def beyond(point: jax.Array) -> jax.Array:
        state = jnp.where(is_log, jnp.exp(point), point)
        return jnp.maximum(lower - state, state - upper)

    def earned(both: jax.Array, control: jax.Array, length: jax.Array) -> jax.Array:
        weights = jnp.stack(weights_of(length, task.discount)[1:])
        return weights * jnp.stack([flows_at(system, [*y, control], task)[-1] for y in both])

    def interval(carry: Any, row: Path) -> Any:
        value, prices = carry
        end, half = row.stages[1], row.length / 2
        decay, half_decay = (weights_of(x, task.discount).decay for x in (row.length, half))

        def halved(carry: Any, shares: jax.Array) -> Any:
            start, weight, gained, defect = carry
            guesses = row.start + shares[:, None] * (end - row.start)
            both, own = stages(system, task, start, row.control, half, guesses)
            gained += weight * summed(earned(both, row.control, half))
            return (both[1], weight * half_decay, gained, defect + own), None

        shares = np.array([[GAMMA, 1], [1 + GAMMA, 2]]) / 2
        first = (row.start, jnp.ones_like(value), 0 * value, row.defect)
        (closer, weight, gained, defect), _ = jax.lax.scan(halved, first, shares)
        own = earned(row.stages, row.control, row.length)
        coarse = summed(own) + decay * value
        # Halving removes three quarters of an error of second order.
        error = 4 / 3 * (gained + weight * (value + summed(prices * (closer - end))) - coarse)
        is_solved = (defect == 0) & jnp.isfinite(error)
        error = jnp.where(is_solved, error, 0)
        doubt = jnp.where(is_solved, abs(error), row.length * task.scale + summed(abs(own)))
        ends = jnp.stack([row.start, end]), jnp.stack([row.prices, prices])
        early, late = mapped(partial(_shortfall, system, task, row.control), *ends)
        shortfall = half * (early + decay * late)
        # On a bound of a state the control is forced, and a multiplier makes up the difference.
        is_forced = jnp.any(~is_log & (beyond(end) > -1e-6 * task.size), axis=0)
        shortfall = jnp.where(is_forced, 0, shortfall)
        return (coarse + error, row.prices), jnp.stack([summed(abs(own)), doubt, shortfall])

    end = row_of(path.stages, count - 1)[1]
    value, pull_back = jax.vjp(partial(final_value, system, task), end)
    last = (value, pull_back(jnp.ones_like(value))[0])
    blank = jnp.zeros((len(path.length), 3))
    (value, _), sums = over_intervals(interval, last, path, blank, count, reverse=True)

    is_used = jnp.arange(len(path.length)) < count
    ends = jnp.cumsum(path.length, axis=0)
    turnover, error, residual = sums.swapaxes(0, 1) * jnp.where(
        is_used, jnp.exp(-task.discount * (ends - path.length)), 0
    )
    late = np.array(LATE) * HORIZON / task.discount
    finer = _finer(path, count, ends, jnp.nan_to_num(error + residual / 3, posinf=0))
    return Assessment(
        value,
        turnover.sum(),
        jnp.sum(turnover * (ends > late[-1])),
        error.sum(),
        residual.sum(),
        jnp.max(jnp.where((is_used & (ends < late[-1]))[:, None], beyond(path.start), 0), axis=0),
        *_at(path, ends, late)[:2],
    ), finer


def _shortfall(
    system: Controlled, task: Task, control: Scalar, y: jax.Array, prices: jax.Array
) -> Scalar:
    def hamiltonian(u: Scalar) -> Scalar:
        *rates, rent = flows_at(system, [*y, u], task)
        return rent + total(p * rate for p, rate in zip(prices, rates, strict=True))

    def slope(u: Scalar) -> Scalar:
        return jax.jvp(hamiltonian, [u], [jnp.ones_like(u)])[1]

    rise, bend = jax.jvp(slope, [control], [jnp.ones_like(control)])
    nearby = jnp.clip(control - rise / jnp.where(bend < 0, bend, -jnp.inf), task.low, task.high)
    own = best = hamiltonian(control)
    for u in (nearby, *(task.low + share * (task.high - task.low) for share in _RIVALS)):
        best = jnp.where((rival := hamiltonian(u)) > best, rival, best)
    return best - own


def _finer(path: Path, count: jax.Array, ends: jax.Array, errors: jax.Array) -> Path:
    """An interval's error goes as the cube of its length. No interval gets longer."""
    is_used = jnp.arange(len(ends)) < count
    need = jnp.pad(jnp.cbrt(errors) + 1e-100, 1, mode="edge")
    need = is_used * (need[:-2] + 2 * need[1:-1] + need[2:])
    parts = 1 + is_used * (_EVEN + (1 - _EVEN) * count * need / need.sum())
    edges = (jnp.pad(x, (1, 0)) for x in (jnp.cumsum(parts, axis=0), ends))
    times = jnp.interp(jnp.arange(len(ends) + 1.0), *edges)
    length = jnp.diff(times, axis=0)
    nodes = _at(path, ends, times)[0]
    _, control, multipliers = _at(path, ends, times[:-1] + length / 2)
    start, end = nodes[:-1], nodes[1:]
    both = jnp.stack([start + GAMMA * (end - start), end], axis=1)
    return path._replace(
        length=length, start=start, stages=both, control=control, multipliers=multipliers
    )


def _at(path: Path, ends: jax.Array, times: jax.Array) -> tuple[jax.Array, ...]:
    """The coordinates, the control and its multipliers."""
    # A time at a node belongs to the interval before it, whatever the rounding.
    place = jnp.searchsorted(ends, times * (1 - 1e-12)).clip(max=len(ends) - 1)
    start, end = path.start[place], path.stages[place, 1]
    left = (ends[place] - times) / path.length[place]
    return end + left[:, None] * (start - end), path.control[place], path.multipliers[place]
