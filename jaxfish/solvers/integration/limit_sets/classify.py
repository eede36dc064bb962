"""Finding the limit set of each trajectory, by integrating in longer and longer windows.

After each window, `convergence.py` tests for an equilibrium and `recurrence.py` for a cycle, a
torus or chaos (Parker and Chua 1989). A trajectory is dropped as soon as it is classified.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters
from jaxfish.batch.lists import joined, picked
from jaxfish.numerics.ode.step_control import Mode
from jaxfish.solvers.integration.limit_sets.codes import Kind, LimitSets, Status
from jaxfish.solvers.integration.limit_sets.convergence import is_pushed, root_beside, would_recover
from jaxfish.solvers.integration.limit_sets.kernels import (
    COLLAPSE_LEVEL,
    NOISE,
    SAMPLES,
    LaneInputs,
    Shared,
    Window,
    window_kernel,
)
from jaxfish.solvers.integration.limit_sets.recurrence import Recurrence
from jaxfish.solvers.integration.trajectories.kernels import packed, unpacked
from jaxfish.solvers.problem import Problem
from jaxfish.solvers.time_scale import fastest_rate

_LONGEST_WINDOW = 256 * SAMPLES  # in steps, so that an interrupt is soon heard
# The other kernels are compiled only if some trajectory is still undecided after these steps.
_STIFF_AFTER, _TANGENT_AFTER = 500, 3000
# Times the time scale: the most that one window covers, so that its clock stays finite.
_FOREVER = 1e100
# A change of a level over a window. Below it, an equilibrium nearby is looked for.
_SLOW = 1e-2
_STILL = 1e-5  # below this the trajectory is at rest, if that equilibrium does not repel
_NUDGE = 1e-4  # off an unstable equilibrium; ten times that, so the next window sees motion


class StoppingRule(NamedTuple):
    until: float
    max_steps: int
    rtol: float
    precision: float  # the relative standard error at which a Lyapunov exponent is good enough


class _ActiveTrajectories(NamedTuple):
    """The trajectories that are still followed, as the last axis."""

    place: np.ndarray
    table: np.ndarray
    parameters: Parameters
    seeded: np.ndarray  # the states that can be lost: never negative, and not absent at first
    time_scale: np.ndarray
    time: np.ndarray
    size: np.ndarray
    counted: np.ndarray
    fell: np.ndarray
    tangent: np.ndarray
    tangent_age: np.ndarray  # in windows
    recurrence: Recurrence


def classify_limit_sets(
    problem: Problem,
    initial: np.ndarray,
    parameters: Parameters,
    rule: StoppingRule,
    with_maxima: bool,
) -> LimitSets:
    n, count = initial.shape
    limit_sets = LimitSets.unknown(n, count, with_maxima)
    time_scale = 1 / fastest_rate(problem, initial, parameters)
    active = _ActiveTrajectories(
        np.arange(count),
        packed(initial),
        parameters,
        problem.zero_bounded & (initial > 0),
        time_scale,
        np.zeros(count),
        problem.size(initial),
        np.ones((n, count)),
        np.zeros((n, count)),
        np.zeros((2 * n, count)),
        np.zeros(count, int),
        Recurrence.none(n, count),
    )
    unpacked(active.table).step[:] = 0.01 * time_scale
    for taken, steps in _windows(rule.max_steps):
        groups = 2 * unpacked(active.table).mode + (active.tangent_age > 0)
        rounds = [
            _Round(problem, picked(active, groups == group), rule, taken, steps)
            for group in np.unique(groups)
        ]
        active = joined(*(each.conclude(limit_sets) for each in rounds))
        if not active.place.size:
            break
    return limit_sets


def _windows(max_steps: int) -> Iterator[tuple[int, int]]:
    """The steps before each window and in it. Each adds half to the horizon."""
    taken = 0
    while taken < max_steps:
        steps = SAMPLES * int(np.clip(taken // 2 // SAMPLES, 1, _LONGEST_WINDOW // SAMPLES))
        yield taken, steps
        taken += steps


class _Round:
    """One window of lanes that share a kernel, and the verdicts that it allows."""

    def __init__(
        self,
        problem: Problem,
        before: _ActiveTrajectories,
        rule: StoppingRule,
        taken: int,
        steps: int,
    ) -> None:
        self.problem, self.before, self.rule, self.taken = problem, before, rule, taken
        self.mode = Mode(int(unpacked(before.table).mode[0]))
        left = rule.until - before.time
        stop = np.minimum(left, _FOREVER * before.time_scale)
        self.table, self.tangent, self.window = self._integrate(stop, steps)
        self.lane = unpacked(self.table)
        stopped = self.window.duration >= (1 - 1e-12) * stop
        out_of_time = stopped & (stop == left)
        self.is_last = out_of_time | (taken + steps >= rule.max_steps)
        self.whole = (self.lane.mode == self.mode) & ~out_of_time
        # Unlike explicit steps, stiff ones grow until they meet any drift, however slow.
        self.timeless = self.whole & (stopped | (self.mode == Mode.STIFF))
        self.collapse_level = np.where(
            problem.zero_bounded, COLLAPSE_LEVEL * problem.scale, -np.inf
        )
        noise = NOISE * rule.rtol
        self.recurrence = before.recurrence.after(
            self.window, before.counted, noise, before.tangent_age > 1
        )

    def conclude(self, limit_sets: LimitSets) -> _ActiveTrajectories:
        """Record the verdicts, and return the lanes that go on."""
        before, window = self.before, self.window
        found = LimitSets.unknown(self.problem.n, len(before.place), len(limit_sets.maxima) > 0)
        found.low[:], found.high[:], found.state[:] = window.low, window.high, window.state
        found.horizon[:] = before.time + window.duration
        found.maxima[:] = window.peaks[: len(found.maxima)]
        self._judge_motion(found)
        self._judge_rest(found)
        self._judge_escape(found)
        found.status[self.lane.mode == Mode.STALLED] = Status.STALLED
        found.status[(found.motion > 0) & (found.status == Status.NOT_SETTLED)] = Status.OK
        self._judge_bounds(found)

        fell = np.where(np.isnan(window.fell), before.fell, before.time + window.fell)
        gone = found.collapsed | (
            self.problem.zero_bounded & (window.state == 0) & (window.span == 0)
        )
        for values in (found.low, found.high, found.state, found.maxima):
            values[..., gone] = 0
        found.collapsed[:] &= before.seeded
        found.collapse_time[:] = np.where(found.collapsed, fell, np.nan)
        done = self.is_last | (found.status != Status.NOT_SETTLED)
        for whole, part in zip(limit_sets, found, strict=True):
            whole[..., before.place[done]] = part[..., done]
        return picked(self._next(fell), ~done)

    def _integrate(self, stop: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, Window]:
        problem, active = self.problem, self.before
        numbers = (self.rule.rtol, steps // SAMPLES, self.taken >= _STIFF_AFTER)
        kernel = window_kernel(
            problem.system, self.mode, bool(active.tangent_age[0]), problem.device
        )
        inputs = LaneInputs(active.tangent, active.size, active.counted, active.time_scale, stop)
        shared = Shared._make([*problem.setting()[:3], *numbers])
        return kernel(active.table, active.parameters, inputs, shared=[shared])

    def _dying(self) -> np.ndarray:
        """States that stayed below the level of extinction, and lower than in the window before."""
        window, earlier = self.window, self.before.recurrence
        sinking = (window.top < earlier.top - _SLOW) | (window.state == 0)
        return (window.high < self.collapse_level) & sinking

    def _judge_motion(self, found: LimitSets) -> None:
        window, recurrence, dying = self.window, self.recurrence, self._dying()
        # A rare state that is not dying may yet invade, and change everything.
        settled = self.whole & np.all(dying == (self.before.counted == 0), axis=0)
        rare = window.high < self.collapse_level
        rising = rare & (window.top > self.before.recurrence.top + 1)
        precision = np.where(self.is_last, np.inf, self.rule.precision)
        chaos = recurrence.diverges(window, precision) & ~rising.any(axis=0)
        cycle = settled & recurrence.repeats(self.before.recurrence)
        found.motion[chaos] = Kind.CHAOS
        found.motion[settled & recurrence.winds(window) & np.all(dying == rare, axis=0)] = (
            Kind.TORUS
        )
        found.motion[cycle] = Kind.CYCLE
        found.period[cycle] = recurrence.period[cycle]
        found.collapsed[:] = dying & (found.motion > 0)
        found.lyapunov[:], found.lyapunov_error[:] = recurrence.exponent()
        regular = (found.motion == Kind.CYCLE) | (found.motion == Kind.TORUS)
        found.lyapunov[regular], found.lyapunov_error[regular] = 0, np.nan

    def _judge_rest(self, found: LimitSets) -> None:
        problem, window = self.problem, self.window
        lost = window.state < self.collapse_level
        fading = lost & ((window.rise < -_SLOW) | (window.state == 0))
        motion = np.where(fading, 0, window.span).max(axis=0)
        which = np.flatnonzero(((motion < _SLOW) | self.is_last) & (self.lane.mode <= Mode.STIFF))
        if not which.size:
            return
        state, lost, fading, parameters = picked(
            (window.state, lost, fading, self.before.parameters), which
        )
        root, still = root_beside(problem, state, fading, parameters), motion[which] < _STILL
        closing = still | ~(self.recurrence.extent >= self.before.recurrence.extent)[which]
        confirmed = root.attracts & closing
        # With no Jacobian, or a zero eigenvalue, only time can tell.
        stays = still & ~root.repels & ~confirmed & self.timeless[which]
        stuck = stays & is_pushed(problem, state, lost, parameters, self.before.time_scale[which])
        stays &= ~stuck
        lost = np.where(confirmed, fading, lost)
        recovers = would_recover(problem, state, lost & stays, parameters)

        at_rest = confirmed | stays
        places = which[at_rest]
        found.motion[places], found.collapsed[:, places] = Kind.EQUILIBRIUM, lost[:, at_rest]
        found.status[which[recovers]] = Status.MAY_RECOVER
        found.status[which[stuck]] = Status.STALLED
        found.lyapunov[places] = root.growth[at_rest]
        found.lyapunov_error[places] = found.period[places] = np.nan
        for values in (found.low, found.high, found.state):
            values[:, places] = root.state[:, at_rest]
        found.maxima[..., places] = root.state[:, at_rest]
        self.lane.mode[which[still & ~root.repels & ~at_rest]] = Mode.STIFF
        self._nudge(which[still & root.repels])

    def _judge_bounds(self, found: LimitSets) -> None:
        lower, upper = self.problem.lower, self.problem.upper
        margin = _STILL * self.problem.size(self.window.state)
        touches = (found.high >= upper - margin) | (found.low <= lower + margin) & (lower != 0)
        held = touches.any(axis=0) & (self.lane.held > 0) & (found.motion != Kind.UNBOUNDED)
        found.status[held & (found.status == Status.OK)] = Status.HELD_AT_BOUND
        found.low[:], found.high[:] = found.low.clip(lower, upper), found.high.clip(lower, upper)

    def _judge_escape(self, found: LimitSets) -> None:
        escaped, state = self.lane.mode == Mode.DIVERGED, self.window.state
        growth = abs(state) / self.problem.scale
        limit = np.where(growth**2 >= growth.max(axis=0), np.inf * np.sign(state), np.nan)
        found.motion[escaped], found.collapsed[:, escaped] = Kind.UNBOUNDED, False
        found.low[:, escaped] = found.high[:, escaped] = limit[:, escaped]
        found.maxima[..., escaped] = found.lyapunov[escaped] = np.nan

    def _nudge(self, which: np.ndarray) -> None:
        """Push lanes off an unstable equilibrium, as any disturbance would."""
        problem, base = self.problem, np.asarray(self.lane.position.base)
        push = _NUDGE * _uneven(problem.n) * problem.size(base[:, which])
        base[:, which] += np.where(base[:, which] + push > problem.upper, -push, push)
        self.lane.step[which] = 0.01 * self.before.time_scale[which]

    def _next(self, fell: np.ndarray) -> _ActiveTrajectories:
        before, window, n = self.before, self.window, self.problem.n
        self.lane.time[:] = self.lane.held[:] = 0
        self.lane.step[:] = np.minimum(self.lane.step, _FOREVER * before.time_scale)
        size = self.problem.size(np.maximum(abs(window.low), abs(window.high)))
        # In the plane there is no torus and no chaos.
        wanders = (window.period == 0) & (n > 2) & (self.taken >= _TANGENT_AFTER)
        wanders &= self.recurrence.extent > 0.8 * before.recurrence.extent
        fresh = np.zeros_like(self.tangent)
        fresh[:n] = _uneven(n) * np.where(self.problem.zero_bounded, self.lane.position.base, size)
        return before._replace(
            table=self.table,
            time=before.time + window.duration,
            size=size,
            counted=1.0 - self._dying(),
            fell=fell,
            tangent=np.where(before.tangent_age > 0, self.tangent, fresh),
            tangent_age=before.tangent_age + (wanders | (before.tangent_age > 0)),
            recurrence=self.recurrence,
        )


def _uneven(states: int) -> np.ndarray:
    """A direction that no symmetry keeps to."""
    return 1 / np.sqrt(np.arange(1, states + 1))[:, None]
