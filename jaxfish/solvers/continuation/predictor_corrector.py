"""Pseudo-arclength continuation of many short arcs at once, each inside one strip of the range."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.batch.lists import joined, picked, replaced
from jaxfish.solvers.continuation.corners import beside_corner, nearest_corner
from jaxfish.solvers.continuation.samples import Samples, Tracer, length

_LONGEST, _SHORTEST = 0.35, 1e-8
_TURN, _MOST_TURN = 0.16, 0.32  # radians in a step
_ESCAPED = 1e5  # times the size at the start
_BY_THE_WALL = 1e-6
_MAX_ROUNDS = 2000


class Ending(IntEnum):
    LOWER_EDGE = 0
    UPPER_EDGE = 1
    BOUND = 2
    INFINITY = 3
    STALLED = 4


class Arcs(NamedTuple):
    """`trail` has the points of all arcs after their starts, in order, and `arc` says whose."""

    trail: Samples
    arc: np.ndarray
    last: Samples
    ending: np.ndarray
    length: np.ndarray


class _Walkers(NamedTuple):
    arc: np.ndarray
    here: Samples
    step: np.ndarray
    lower: np.ndarray  # the box that an arc ends on
    upper: np.ndarray
    far: np.ndarray


def walk(tracer: Tracer, start: Samples, edges: np.ndarray) -> Arcs:
    """Follow each start along its tangent, between the two `edges` of its strip."""
    problem, count = tracer.problem, len(start.cell)
    walls = np.minimum(tracer.walls(start), start.point[:-1] / 1e3)
    lower = np.vstack([np.where(problem.walled, walls, problem.lower), edges[0]])
    upper = np.vstack([np.broadcast_to(problem.upper, (problem.n, count)), edges[1]])
    far = _ESCAPED * tracer.size(start)[:-1]
    walkers = _Walkers(np.arange(count), start, np.full(count, _LONGEST), lower, upper, far)
    ending, travelled = np.full(count, Ending.STALLED), np.zeros(count)
    trail, owners = [start], [walkers.arc]
    for _ in range(_MAX_ROUNDS):
        if not walkers.arc.size:
            break
        walkers, taken, ended = _stride(tracer, walkers)
        if len(problem.corners) and np.any(ended == Ending.STALLED):
            walkers, taken, ended = _round_corners(tracer, walkers, taken, ended)
        trail.append(walkers.here.pick(taken > 0))
        owners.append(walkers.arc[taken > 0])
        travelled[walkers.arc] += taken
        ending[walkers.arc[ended >= 0]] = ended[ended >= 0]
        walkers = picked(walkers, ended < 0)

    arc = np.concatenate(owners)
    order = np.argsort(arc, kind="stable")
    points, arc = joined(*trail), arc[order]
    last, later = order[np.diff(arc, append=-1) != 0], order >= count
    return Arcs(points.pick(order[later]), arc[later], points.pick(last), ending, travelled)


def _round_corners(
    tracer: Tracer, walkers: _Walkers, taken: np.ndarray, ended: np.ndarray
) -> tuple[_Walkers, np.ndarray, np.ndarray]:
    """Take those that have stalled at a corner to its other side. At a jump, a branch ends."""
    here = walkers.here
    corner = nearest_corner(tracer, here)
    side = np.sign(np.sum(corner.normal * here.tangent / tracer.size(here), axis=0))
    there, found = beside_corner(tracer, here, corner, side)
    arrived = (ended == Ending.STALLED) & (abs(corner.distance) < 100 * _SHORTEST) & (abs(side) > 0)
    found &= arrived & np.all((there.point >= walkers.lower) & (there.point <= walkers.upper), 0)
    ended[arrived & np.take(tracer.problem.corners.jumps, corner.surface)] = Ending.BOUND
    step = np.where(found, 1e3 * _SHORTEST, walkers.step)
    walkers = walkers._replace(here=replaced(here, found, there), step=step)
    return walkers, taken + found * _SHORTEST, np.where(found, -1, ended)


def _stride(tracer: Tracer, walkers: _Walkers) -> tuple[_Walkers, np.ndarray, np.ndarray]:
    """Try a step. Return the walkers, how far each went, and its Ending or else -1."""
    _, here, step, lower, upper, far = walkers
    size, lanes = tracer.size(here), np.arange(len(step))
    heading = here.tangent / size
    heading /= length(heading)
    target = np.where(heading > 0, upper, lower)
    room = np.where(heading == 0, np.inf, (target - here.point) / (heading * size))
    side = room.argmin(axis=0)
    lands = room[side, lanes] <= 1.2 * step
    step = np.where(lands, room[side, lanes], step)

    # A step that would reach the box goes to a point on it.
    facing = lands & (np.arange(len(size))[:, None] == side)
    guess = np.where(facing, target, here.point + step * heading * size)
    normal = np.where(lands, facing * np.sign(heading), heading) / size
    there, found = tracer.corrected(here._replace(point=guess), normal, size, steps=4)
    there = there._replace(point=np.where(facing, target, there.point))
    onward = there.tangent / size
    turn, drift = length(onward / length(onward) - heading), length((there.point - guess) / size)
    found = found & np.all((there.point >= lower) & (there.point <= upper), axis=0)
    # A corner turns a branch however short the step. This also passes those of a lookup table.
    at_corner = (step < 100 * _SHORTEST) & (turn < 1.9) & (drift < 10 * step)
    smooth = (turn < _MOST_TURN) & (drift < _MOST_TURN * step + 1e-9)
    good = found & (step > 0) & (smooth | at_corner)

    after = np.where(good, np.clip(_TURN / turn, 0.6, 2), 0.4) * step
    # So near its wall, a rate that is not a product with its state is lost in rounding.
    by_a_wall = np.any((lower > 0) & (here.point < _BY_THE_WALL * size), axis=0)
    edge = np.where(heading[-1] > 0, Ending.UPPER_EDGE, Ending.LOWER_EDGE)
    endings = (
        (good & lands & (side == len(size) - 1), edge),
        (lands & (good | (step <= 0)), Ending.BOUND),
        (good & np.any(abs(there.point[:-1]) > far, axis=0), Ending.INFINITY),
        (after < _SHORTEST, np.where(by_a_wall, Ending.BOUND, Ending.STALLED)),
    )
    ended = np.select([when for when, _ in endings], [ending for _, ending in endings], -1)
    walkers = walkers._replace(here=replaced(here, good, there), step=np.minimum(after, _LONGEST))
    return walkers, good * step, ended
