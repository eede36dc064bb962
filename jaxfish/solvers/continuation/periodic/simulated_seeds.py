"""Stable cycles found by simulation, and then solved for by collocation.

Each start is followed in longer and longer windows, until it returns to the start of one, comes to
rest or leaves its bounds (Parker and Chua 1989). A turn that closes is the first guess for a cycle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from jaxfish.batch.lists import joined, picked
from jaxfish.batch.lockstep import ask
from jaxfish.numerics.collocation import node_times
from jaxfish.solvers.continuation.periodic.boundary_value import Solution
from jaxfish.solvers.continuation.periodic.cycle import Cycle
from jaxfish.solvers.continuation.periodic.cycle_continuation import CycleContinuation
from jaxfish.solvers.continuation.periodic.repetition import first_turn, repeats
from jaxfish.solvers.continuation.periodic.returns import (
    FARTHEST,
    Motion,
    Window,
    returns_kernel,
)
from jaxfish.solvers.continuation.periodic.scaled_field import Coordinates, Field

# Steps between the samples of each window. The last holds about 30 plain turns, or one with spikes.
_WINDOWS = (2, 4, 6, 12, 24, 48)
_FIRST_STEP = 1e-9  # short in any unit of time; a dozen steps put it right
_AT_REST = 2e-3  # in the coordinates; the steps would not resolve a smaller cycle
_DYING = -14.0  # a stock that falls, and stays a million times below its start, is taken out
_ATTRACTS = 1 - 1e-5  # the orbits round a centre have a multiplier nearer to 1
_RESEMBLES = 0.3  # of the amplitude
_FEWEST_STEPS = 8  # in a turn
_REPEATS = 1e-4  # of the amplitude; a doubled cycle splits by more, unless it has only just doubled


class Lanes(NamedTuple):
    motion: Motion
    coordinates: np.ndarray
    value: np.ndarray
    axes: np.ndarray


class Turn(NamedTuple):
    """A trajectory that closes, from the start of its window."""

    cycle: Cycle  # roughly, and with no multipliers
    lanes: Lanes
    lane: int

    def resembles(self, other: "Turn") -> bool:
        gaps = abs(other.cycle.extremes - self.cycle.extremes)
        return bool(np.all(gaps < _RESEMBLES * self.cycle.amplitudes))


async def closed_turns(
    cell: CycleContinuation,
    starts: np.ndarray,
    size: np.ndarray,
    values: np.ndarray,
    most_loops: int,
) -> list[Turn]:
    """From (states, starts), each at its own value. Those that close soonest come first."""
    axes = cell.axes[:, None].repeat(len(values), axis=1)
    return await ask(_Search(cell.field, most_loops), (starts, size, values, axes))


async def attracting_cycle(cell: CycleContinuation, turn: Turn) -> Solution | None:
    own = picked(turn.lanes, np.array([turn.lane]))
    clock, points = await ask(_Recording(cell.field), (own, np.array([turn.cycle.period])))
    cycle, before = turn.cycle, Coordinates(*own.coordinates[..., 0])
    middle = cycle.extremes.mean(axis=0)[:, None] * before.present
    centred = before._replace(origin=middle, unit=np.where(before.logarithmic, middle, before.unit))
    problem = cell.problem(np.array(centred), cycle.value)
    # The solver's steps make the first mesh.
    steps = np.append(clock[clock < 0.999 * cycle.period], cycle.period)
    places = np.linspace(0, len(steps) - 1, problem.intervals_for(len(steps)) + 1)
    times = np.diff(np.interp(places, np.arange(len(steps)), steps))
    if len(clock) < 4 or not np.all(times > 0):
        return None
    orbit = scipy.interpolate.PchipInterpolator(clock, points, axis=1)(node_times(times)).swapaxes(
        0, 1
    )
    seed = await problem.settled(times, orbit - before.point(middle), cycle.value)
    if seed:  # a trajectory may pass its start several times before it comes near enough
        solved, y = seed.problem, seed.node.y
        most = len(steps) // _FEWEST_STEPS
        if turns := next(
            (k for k in range(most, 1, -1) if repeats(solved.frame, y, k, _REPEATS)), 0
        ):
            seed = await solved.settled(*first_turn(solved.frame, y, turns), cycle.value)
    if seed and problem.allows(found := seed.node.facts) and found.spread > _AT_REST / 2:
        return seed if abs(found.multipliers[0]) < _ATTRACTS else None
    return None


def _window(field: Field, lanes: Lanes, steps: int) -> tuple[Window, np.ndarray]:
    problem = field.problem
    kernel = returns_kernel(problem.system, field.free[0], problem.device)
    return kernel(*lanes, shared=(*problem.setting()[:2], np.int32(steps)))


@dataclass(frozen=True)
class _Search:
    field: Field
    most_loops: int

    def __call__(self, questions: list[tuple[np.ndarray, ...]]) -> list[list[Turn]]:
        starts, size, values, axes = joined(*questions)
        owner = np.repeat(np.arange(len(questions)), [len(x[2]) for x in questions])
        motion = Motion(0 * starts, 0 * starts, *np.full((2, len(values)), _FIRST_STEP))
        lanes = Lanes(motion, self.field.coordinates(starts, size, values, axes), values, axes)
        problem, turns = self.field.problem, [list[Turn]() for _ in questions]
        for steps in _WINDOWS:
            window, coordinates = _window(self.field, lanes, steps)[0], lanes.coordinates.copy()
            own, point = Coordinates(*coordinates[:, :, 0]), window.motion.point
            ends = np.array([window.low, window.high])
            extremes, amplitudes = own.state(ends), own.amplitudes(ends)
            dying = (own.logarithmic > 0) & (window.high < _DYING) & (point < lanes.motion.point)
            state = own.state(point)
            moves = np.max((window.high - window.low) * ~dying, axis=0) > _AT_REST
            moves &= np.all((state >= problem.lower) & (state <= problem.upper), axis=0)
            moves &= np.all(dying | (abs(point) < FARTHEST), axis=0)
            closes = moves & (window.period > 0) & ~dying.any(axis=0)
            closes &= window.loops <= self.most_loops
            for k in np.flatnonzero(closes).tolist():
                rough = (lanes.value[k], window.period[k], extremes[..., k], state[:, k])
                turns[owner[k]].append(Turn(Cycle(*rough, np.zeros(0), amplitudes[:, k]), lanes, k))
            for column in (own.origin, own.logarithmic, own.present):
                column[dying] = 0
            velocity = window.motion.velocity * ~dying
            motion = window.motion._replace(point=point * ~dying, velocity=velocity)
            lanes = lanes._replace(motion=motion, coordinates=coordinates)
            lanes, owner = picked((lanes, owner), moves & ~closes)
            if not owner.size:
                break
        return turns


@dataclass(frozen=True)
class _Recording:
    """The time and the point after every step of a turn, which is taken again for them."""

    field: Field

    def __call__(
        self, questions: list[tuple[Lanes, np.ndarray]]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        lanes, period = joined(*questions)
        samples = [np.vstack([0 * lanes.value, lanes.motion.point])[None]]
        while len(samples) <= 2 * _WINDOWS[-1] and np.any(samples[-1][-1, 0] < period):
            window, taken = _window(self.field, lanes, 1)
            samples.append(taken + samples[-1][-1, :1] * np.eye(taken.shape[1], 1))
            lanes = lanes._replace(motion=window.motion)
        rows = np.concatenate(samples).T
        kept = [np.unique(row[0], return_index=True)[1] for row in rows]
        return [(row[0, own], row[1:, own]) for row, own in zip(rows, kept, strict=True)]
