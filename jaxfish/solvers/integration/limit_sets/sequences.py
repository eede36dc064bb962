"""The limit sets of yearly maps, seasonal models and delay equations, read from sequences.

The sequence is a map's iterates, the state at the start of each period, or the successive peaks of
a delay equation. One that repeats is a cycle. `recurrence.py` tells a torus from chaos by the
growth of a tangent (Parker and Chua 1989). Windows grow until one of them gives a verdict.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Indices, Parameters, States
from jaxfish.batch.lists import picked
from jaxfish.numerics.newton import Outcome
from jaxfish.numerics.ode.method_of_steps import Ending
from jaxfish.numerics.stability import Trait
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.newton import POLISH, iterate_newton
from jaxfish.solvers.integration.limit_sets.classify import StoppingRule
from jaxfish.solvers.integration.limit_sets.codes import Kind, LimitSets, Status
from jaxfish.solvers.integration.limit_sets.iterates import Iterates
from jaxfish.solvers.integration.limit_sets.kernels import (
    COLLAPSE_LEVEL,
    NOISE,
    SAMPLES,
    UNBOUNDED,
    Window,
)
from jaxfish.solvers.integration.limit_sets.peaks import Peaks
from jaxfish.solvers.integration.limit_sets.recurrence import CLOSED, Recurrence
from jaxfish.solvers.integration.limit_sets.sampled import (
    Sampled,
    Sampler,
)
from jaxfish.solvers.integration.trajectories.with_delays import RINGS, batches
from jaxfish.solvers.problem import Problem

_COSTLY_PRECISION = 0.02  # of a Lyapunov exponent, where a finer one would take minutes
_SLOW = 1e-2  # a change of a level over a window, below which a steady state nearby is looked for
_NEAR = 1e-4  # of the size: in the range of the linearisation
_STILL = 1e-9  # a trajectory that changes less sits on its steady state, whatever that is
# Of its reach. A sequence that nearly repeats sooner is still closing in on the shorter cycle.
_NEARLY = 1e-3


def classify_sequences(
    problem: Problem, initial: States, parameters: Parameters, rule: StoppingRule, with_maxima: bool
) -> LimitSets:
    limit_sets = LimitSets.unknown(problem.n, initial.shape[1], with_maxima)
    for places, sampler in _samplers(problem, initial, parameters, rule):
        _Observer(problem, sampler, initial[:, places], parameters[:, places], rule).run(
            limit_sets, places
        )
    return limit_sets


def _samplers(
    problem: Problem, initial: States, parameters: Parameters, rule: StoppingRule
) -> Iterator[tuple[Indices, Sampler]]:
    """For some of the trajectories at a time. Any that outgrows its memory comes again."""
    waiting = np.arange(initial.shape[1])
    if problem.kind.is_discrete:
        yield waiting, Iterates(problem, initial, parameters, rule)
        return
    for ring in RINGS[:2]:
        forgotten = [waiting[:0]]
        for batch in batches(waiting, ring):
            peaks = Peaks(problem, initial[:, batch], parameters[:, batch], rule, ring)
            yield batch, peaks
            forgotten.append(batch[peaks.lanes.ending == Ending.FORGOTTEN])
        waiting = np.unique(np.concatenate(forgotten))


class _Memo(NamedTuple):
    """Of the trajectories that are still followed."""

    lane: Indices
    time: np.ndarray
    fell: np.ndarray
    counted: np.ndarray
    recurrence: Recurrence


class _Observer:
    def __init__(
        self,
        problem: Problem,
        sampler: Sampler,
        initial: States,
        parameters: Parameters,
        rule: StoppingRule,
    ) -> None:
        self.problem, self.sampler, self.parameters, self.rule = problem, sampler, parameters, rule
        is_cheap = problem.kind.is_discrete and not problem.is_costly
        self.precision = rule.precision if is_cheap else max(rule.precision, _COSTLY_PRECISION)
        self.seeded = problem.zero_bounded & (initial > 0)
        self.level = np.where(problem.zero_bounded, COLLAPSE_LEVEL * problem.scale, -np.inf)

    def run(self, limit_sets: LimitSets, places: Indices) -> None:
        n, count = self.seeded.shape
        memo = _Memo(
            np.arange(count),
            np.zeros(count),
            np.zeros((n, count)),
            np.ones((n, count)),
            Recurrence.none(n, count),
        )
        for number, (steps, is_last) in enumerate(self.sampler.windows()):
            seen = self.sampler.window(memo.lane, steps, self.level[:, 0])
            found, memo = self._judged(memo, seen, number, is_last, len(limit_sets.maxima) > 0)
            done = is_last | seen.is_over | (found.status != Status.NOT_SETTLED)
            for whole, part in zip(limit_sets, found, strict=True):
                whole[..., places[memo.lane[done]]] = part[..., done]
            if not (memo := picked(memo, ~done)).lane.size:
                break

    def _judged(
        self, memo: _Memo, seen: Sampled, number: int, is_last: bool, with_maxima: bool
    ) -> tuple[LimitSets, _Memo]:
        problem, earlier = self.problem, memo.recurrence
        found = LimitSets.unknown(problem.n, len(memo.lane), with_maxima)
        found.low[:], found.high[:], found.state[:] = seen.low, seen.high, seen.state
        found.horizon[:], found.maxima[:] = (
            seen.clocks[-1],
            seen.values[-SAMPLES:][: len(found.maxima)],
        )
        window = self._window(memo, seen)
        rare = seen.high < self.level
        dying = rare & ((window.top < earlier.top - _SLOW) | (seen.high == 0))
        recurrence = earlier.after(
            window, memo.counted, NOISE * self.rule.rtol, np.full(len(memo.lane), number > 1)
        )
        # A rare state that is not dying may yet invade, and change everything.
        settled = ~seen.is_over & np.all((dying == rare) & (dying == (memo.counted == 0)), axis=0)
        precision = np.where(is_last | seen.is_over, np.inf, self.precision)
        found.motion[recurrence.diverges(window, precision) & np.all(dying == rare, axis=0)] = (
            Kind.CHAOS
        )
        found.motion[settled & recurrence.winds(window)] = Kind.TORUS
        cycle = settled & recurrence.repeats(earlier)
        found.motion[cycle], found.period[cycle] = Kind.CYCLE, recurrence.period[cycle]
        found.lyapunov[:], found.lyapunov_error[:] = recurrence.exponent()
        regular = cycle | (found.motion == Kind.TORUS)
        found.lyapunov[regular], found.lyapunov_error[regular] = 0, np.nan
        if problem.kind.is_discrete:  # whose cycles have no neutral direction
            found.lyapunov[cycle] = (window.stretches[-1] / window.duration)[cycle]
        found.collapsed[:] = dying & (found.motion > 0)
        found.status[found.motion > 0] = Status.OK
        self._judge_rest(found, memo, seen, np.where(dying, 0, window.span).max(axis=0), dying)
        self._judge_failure(found, seen)
        fell = np.where(np.isnan(seen.fell), memo.fell, seen.fell)
        for values in (found.low, found.high, found.state, found.maxima):
            values[..., found.collapsed] = 0
        found.collapsed[:] &= self.seeded[:, memo.lane]
        found.collapse_time[:] = np.where(found.collapsed, fell, np.nan)
        return found, _Memo(memo.lane, seen.clocks[-1], fell, 1.0 - dying, recurrence)

    def _window(self, memo: _Memo, seen: Sampled) -> Window:
        """In levels: the logarithm of a stock, and the share of its scale of a signed state."""
        is_stock, scale = self.problem.zero_bounded, self.problem.scale

        def levels(x: np.ndarray) -> np.ndarray:
            return np.where(is_stock, np.log(np.maximum(x, 1e-300)), x / scale)

        span = levels(seen.high) - levels(seen.low)
        points, times = self.sampler.sequence(
            levels(seen.values) * memo.counted, seen.times, span * memo.counted
        )
        reach = np.linalg.norm(span * memo.counted, axis=0)
        period, miss = _shortest_return(points, times, reach, NOISE * self.rule.rtol)
        clocks = seen.clocks - memo.time
        ends = seen.state, seen.low, seen.high, span, 0 * span, levels(seen.high), seen.fell
        return Window(*ends, clocks[-1], reach, period, miss, seen.values, clocks, seen.stretches)

    def _judge_rest(
        self, found: LimitSets, memo: _Memo, seen: Sampled, motion: np.ndarray, dying: np.ndarray
    ) -> None:
        if not (which := np.flatnonzero(motion < _SLOW)).size:
            return
        problem, parameters = self.problem, self.parameters[:, memo.lane[which]]
        start = np.where(dying, 0.0, seen.state)[:, which]
        root, outcome, *_ = iterate_newton(problem, start, parameters, POLISH)
        is_near = (outcome == Outcome.CONVERGED) | (outcome == Outcome.ILL_CONDITIONED)
        is_near &= np.all(abs(root - start) <= _NEAR * problem.size(start), axis=0)
        discs, traits = classify(problem, root := np.where(is_near, root, start), parameters)
        attracts = traits | Trait.TURNING.value == Trait.DECAYING | Trait.TURNING
        is_still = motion[which] < _STILL
        # A state that is exactly zero stays so, whether or not it could invade.
        is_held = is_still & np.any(problem.zero_bounded & (seen.state == 0), axis=0)[which]
        is_held &= memo.recurrence.extent[which] < _STILL
        repels = traits & Trait.GROWING.value != 0
        at_rest = is_near & (attracts | is_held | is_still & ~repels)
        places = which[at_rest]
        found.motion[places], found.collapsed[:, places] = Kind.EQUILIBRIUM, dying[:, places]
        is_lost = np.any(dying & self.seeded[:, memo.lane], axis=0)[which]
        found.status[places] = np.where(repels & is_lost, Status.MAY_RECOVER, Status.OK)[at_rest]
        found.lyapunov[places] = np.where(repels, np.nan, np.fmax.reduce(discs.real))[at_rest]
        found.lyapunov_error[places] = found.period[places] = np.nan
        for values in (found.low, found.high, found.state, found.maxima):
            values[..., places] = root[:, at_rest]
        # Any disturbance would push it off an unstable steady state.
        stuck = which[is_still & repels & ~at_rest]
        self.sampler.nudge(memo.lane[stuck], _NEAR * problem.size(seen.state[:, stuck]))

    def _judge_failure(self, found: LimitSets, seen: Sampled) -> None:
        escaped = np.any(abs(seen.state) > UNBOUNDED * self.problem.scale, axis=0)
        failed = seen.failure != 0
        found.motion[failed], found.status[failed] = Kind.UNDECIDED, seen.failure[failed]
        found.motion[escaped], found.status[escaped] = Kind.UNBOUNDED, Status.OK
        found.collapsed[:, failed | escaped] = False
        found.low[:, escaped] = found.high[:, escaped] = np.inf * np.sign(seen.state[:, escaped])
        found.maxima[..., escaped] = found.lyapunov[escaped | failed] = np.nan


def _shortest_return(
    points: np.ndarray, times: np.ndarray, reach: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The time after which (samples, coordinates, lanes) first nearly repeat, or 0, and the miss.

    The whole latest turn is compared with the one before it.
    """
    period, miss = np.zeros(len(reach)), np.full(len(reach), np.inf)
    for length in range(len(points) // 2, 0, -1):
        gap = np.linalg.norm(points[-1] - points[-1 - length], axis=0)
        if (lanes := np.flatnonzero(gap < _NEARLY * reach)).size:
            turns = points[-length:, :, lanes] - points[-2 * length : -length, :, lanes]
            gap = np.linalg.norm(turns, axis=1).max(axis=0)
            is_better = gap < _NEARLY * reach[lanes]
            lanes, gap = lanes[is_better], gap[is_better]
            period[lanes], miss[lanes] = (times[-1] - times[-1 - length])[lanes], gap
    return np.where(miss <= CLOSED * reach + noise, period, 0.0), miss
