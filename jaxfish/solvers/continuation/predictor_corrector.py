"""Pseudo-arclength continuation of many short arcs at once, each inside one strip of the range.

A step goes along the tangent, and Newton's method corrects it within the plane normal to that. Its
length follows the angle by which the tangent turns (Allgower and Georg 2003).
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.batch.lists import joined, picked, replaced
from jaxfish.solvers.continuation.corners import beside_corner, nearest_corner
from jaxfish.solvers.continuation.samples import Continuation, Samples, length

_MERGING = 1e-3  # in units of the sizes, as all steps are; so near its end, a branch has reached it
_SHORTEST = 1e-8  # below the accuracy of the corrector, so an arc that needs less has stalled
_TURN = 0.16  # radians in a step, which draws as a smooth curve
_MOST_TURN = 0.32  # a step that turns twice as far is taken again
# Times the size at the start. Within one strip, only a pole makes a state grow so.
_ESCAPED = 1e5
# Of a state's size. A stall there is the end of the branch, and no failure.
_NEAR_THE_BOUNDARY = 1e-6
_MAX_ROUNDS = 2000  # far more steps than a smooth arc takes across one strip


class Ending(IntEnum):
    LOWER_EDGE = 0
    UPPER_EDGE = 1
    BOUND = 2
    INFINITY = 3
    STALLED = 4
    MERGED = 5  # into the orbit that it doubles


class Arcs(NamedTuple):
    """`trail` has the points of all arcs after their starts, in order, and `arc` says whose."""

    trail: Samples
    arc: np.ndarray
    last: Samples
    ending: np.ndarray
    length: np.ndarray


class _ActiveArcs(NamedTuple):
    arc: np.ndarray
    here: Samples
    step: np.ndarray
    lower: np.ndarray  # the box that an arc ends on
    upper: np.ndarray
    far: np.ndarray


def continue_arcs(continuation: Continuation, start: Samples, edges: np.ndarray) -> Arcs:
    """Follow each start along its tangent, between the two `edges` of its strip."""
    problem, count = continuation.problem, len(start.cell)
    boundaries = np.minimum(continuation.boundaries(start), start.point[:-1] / 1e3)
    lower = np.vstack([np.where(problem.zero_bounded, boundaries, problem.lower), edges[0]])
    upper = np.vstack([np.broadcast_to(problem.upper, (problem.n, count)), edges[1]])
    far = _ESCAPED * continuation.size(start)[:-1]
    active = _ActiveArcs(
        np.arange(count), start, np.full(count, continuation.longest_step), lower, upper, far
    )
    ending, travelled = np.full(count, Ending.STALLED), np.zeros(count)
    trail, owners = [start], [active.arc]
    for _ in range(_MAX_ROUNDS):
        if not active.arc.size:
            break
        active, taken, ended = _try_step(continuation, active)
        if len(problem.corners) and np.any(ended == Ending.STALLED):
            active, taken, ended = _round_corners(continuation, active, taken, ended)
        trail.append(active.here.pick(taken > 0))
        owners.append(active.arc[taken > 0])
        travelled[active.arc] += taken
        ending[active.arc[ended >= 0]] = ended[ended >= 0]
        active = picked(active, ended < 0)

    arc = np.concatenate(owners)
    order = np.argsort(arc, kind="stable")
    points, arc = joined(*trail), arc[order]
    last, later = order[np.diff(arc, append=-1) != 0], order >= count
    return Arcs(points.pick(order[later]), arc[later], points.pick(last), ending, travelled)


def _round_corners(
    continuation: Continuation, active: _ActiveArcs, taken: np.ndarray, ended: np.ndarray
) -> tuple[_ActiveArcs, np.ndarray, np.ndarray]:
    """Take those that have stalled at a corner to its other side. At a jump, a branch ends."""
    here = active.here
    corner = nearest_corner(continuation, here)
    side = np.sign(np.sum(corner.normal * here.tangent / continuation.size(here), axis=0))
    there, found = beside_corner(continuation, here, corner, side)
    arrived = (ended == Ending.STALLED) & (abs(corner.distance) < 100 * _SHORTEST) & (abs(side) > 0)
    found &= arrived & np.all((there.point >= active.lower) & (there.point <= active.upper), 0)
    ended[arrived & np.take(continuation.problem.corners.jumps, corner.surface)] = Ending.BOUND
    step = np.where(found, 1e3 * _SHORTEST, active.step)
    active = active._replace(here=replaced(here, found, there), step=step)
    return active, taken + found * _SHORTEST, np.where(found, -1, ended)


def _try_step(
    continuation: Continuation, active: _ActiveArcs
) -> tuple[_ActiveArcs, np.ndarray, np.ndarray]:
    """Try a step. Return the lanes, how far each went, and its Ending or else -1."""
    _, here, step, lower, upper, far = active
    size, lanes = continuation.size(here), np.arange(len(step))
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
    there, found = continuation.corrected(here._replace(point=guess), normal, size, steps=4)
    there = there._replace(point=np.where(facing, target, there.point))
    onward = there.tangent / size
    turn, drift = length(onward / length(onward) - heading), length((there.point - guess) / size)
    found = found & np.all((there.point >= lower) & (there.point <= upper), axis=0)
    # A corner turns a branch however short the step. This also passes those of a lookup table.
    at_corner = (step < 100 * _SHORTEST) & (turn < 1.9) & (drift < 10 * step)
    smooth = (turn < _MOST_TURN) & (drift < _MOST_TURN * step + 1e-9)
    overshot = found & continuation.overshoots(here, there)
    good = found & (step > 0) & (smooth | at_corner) & ~overshot

    after = np.where(good, np.clip(_TURN / turn, 0.6, 2), 0.4) * step
    # So near its bound, a rate that is not a product with its state is lost in rounding.
    near_boundary = np.any((lower > 0) & (here.point < _NEAR_THE_BOUNDARY * size), axis=0)
    edge = np.where(heading[-1] > 0, Ending.UPPER_EDGE, Ending.LOWER_EDGE)
    endings = (
        (overshot & (step < _MERGING), Ending.MERGED),
        (good & lands & (side == len(size) - 1), edge),
        (lands & (good | (step <= 0)), Ending.BOUND),
        (good & np.any(abs(there.point[:-1]) > far, axis=0), Ending.INFINITY),
        (after < _SHORTEST, np.where(near_boundary, Ending.BOUND, Ending.STALLED)),
    )
    ended = np.select([when for when, _ in endings], [ending for _, ending in endings], -1)
    active = active._replace(
        here=replaced(here, good, there), step=np.minimum(after, continuation.longest_step)
    )
    return active, good * step, ended
