"""Locating folds, branch points and Hopf points: where an eigenvalue crosses the imaginary axis.

The test functions (Kuznetsov 2004) are the sorted real parts themselves, so a neutral saddle is
never a candidate. Each change of sign is narrowed by the secant method, with bisection as a
safeguard. A complex pair makes a Hopf point, and the kind of model
names what it makes of a map. A real eigenvalue makes a fold if the branch turns
back, and a branch point if it does not.
"""

from typing import NamedTuple

import numpy as np

from jaxfish.batch.lists import joined, picked, replaced
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.confirmation import confirmed_types
from jaxfish.solvers.continuation.corners import nearest_corner, on_corner
from jaxfish.solvers.continuation.detection import SampledBranches, between
from jaxfish.solvers.continuation.samples import Continuation, Samples
from jaxfish.solvers.equilibria.roots import Roots, first_occurrences

# A crossing is interpolated between flanks this near. Nearer, a branch point would blur them.
_FLANK, _LEAST_FLANK, _ROUNDS = 5e-6, 1e-13, 30
_CURVATURE = 6  # the secant's root is off by about this times the width squared
_SECANT_ROUNDS, _STRAIGHT = 2, 0.06  # later or wider brackets are also halved
# Of the frequency. With more damping, interpolation would spoil the Hopf point.
_NEARLY_IMAGINARY = 2e-4
# The error of linear interpolation, in units of the sizes, up to which a point is refined.
_INTERPOLABLE = 1e-8
# Of the largest real part on the branch. Between near flanks, a smooth one changes by less.
_JUMP = 3e-3
_SAME_POINT = 1e-6  # of the sizes; a hundred times the error of a refined point
_SAME_BRANCH_POINT = 1e-4  # its outer branch is known only to the root of the rounding


class Crossings(NamedTuple):
    samples: Samples
    branch: np.ndarray
    place: np.ndarray
    type: np.ndarray
    frequency: np.ndarray
    refined: np.ndarray
    speed: np.ndarray  # of the real part, along the branch


class _Brackets(NamedTuple):
    """Segments in which the sign of some real part changes."""

    first: SampledBranches
    second: SampledBranches
    flank: np.ndarray

    def secant(self) -> tuple[np.ndarray, np.ndarray]:
        """For each real part, whether it changes sign, and at what share of the way."""
        near, far = self.first.spectra.real, self.second.spectra.real
        return (near > 0) != (far > 0), np.where(near == -np.inf, 0, near / (near - far))

    def blurred(self) -> np.ndarray:
        """Whether a pair crosses that is not yet nearly imaginary, as happens in stiff models."""
        ends = (self.first.spectra, self.second.spectra)
        damped = np.any([abs(end.real) > _NEARLY_IMAGINARY * end.frequency for end in ends], axis=0)
        return np.sum(self.secant()[0] & damped, axis=0) > 1


def locate_crossings(continuation: Continuation, line: SampledBranches) -> Crossings:
    """Each segment in which signs change is cut up, and the parts in which they do are kept."""
    starts = np.flatnonzero((np.diff(line.branch) == 0) & _signs_change(line.spectra.real))
    brackets = _Brackets(
        picked(line, starts), picked(line, starts + 1), np.full(len(starts), _FLANK)
    )
    done = []
    for attempt in range(_ROUNDS + 1):
        width = continuation.distance(brackets.first.samples, brackets.second.samples)
        flank = brackets.flank
        closer = np.maximum(flank / 30, _LEAST_FLANK)
        flank = np.where((width <= 3 * flank) & brackets.blurred(), closer, flank)
        wide = (width > 3 * flank) & (attempt < _ROUNDS)
        done.append(picked(brackets, ~wide))
        if not wide.any():
            break
        brackets = _cut_up(
            continuation, picked(brackets._replace(flank=flank), wide), width[wide], attempt
        )
    found = _interpolated(continuation, line, joined(*done))
    return _distinct(continuation, picked(found, ~_on_the_boundary(continuation, line, found)))


def _signs_change(real: np.ndarray) -> np.ndarray:
    """From each point to the next."""
    return np.diff(real > 0).any(axis=0) & ~np.isnan(real[0, :-1] + real[0, 1:])


def _cut_up(
    continuation: Continuation, brackets: _Brackets, width: np.ndarray, attempt: int
) -> _Brackets:
    """Cut on both sides of the secant's root. Where a cut fails, the next keeps further off."""
    (first, second, flank), lanes = brackets, np.arange(len(width))
    changes, shares = brackets.secant()
    root = shares[changes.argmax(axis=0), lanes]
    error = np.maximum(np.minimum(0.5, _CURVATURE * width) * root * (1 - root), flank / width)
    halved = (width > _STRAIGHT) | (attempt >= _SECANT_ROUNDS)
    cuts = np.concatenate([root - error, root + error, np.where(halved, 0.5, np.nan)])
    inside = (cuts > 0) & (cuts < 1)
    owner, cuts = np.tile(lanes, 3)[inside], cuts[inside]
    new, usable = between(continuation, picked(first, owner), picked(second, owner), cuts)
    flank = flank * np.where(np.isin(lanes, owner[~usable]), 3, 1)

    points = joined(first, second, picked(new, usable))
    owner = np.concatenate([lanes, lanes, owner[usable]])
    order = np.lexsort((np.concatenate([0 * lanes, 0 * lanes + 1, cuts[usable]]), owner))
    changing = _signs_change(points.spectra.real.take(order, axis=1))
    kept = np.flatnonzero((np.diff(owner[order]) == 0) & changing)
    near, far = order[kept], order[kept + 1]
    return _Brackets(picked(points, near), picked(points, far), flank[owner[near]])


def _interpolated(
    continuation: Continuation, line: SampledBranches, brackets: _Brackets
) -> Crossings:
    changes, shares = brackets.secant()
    # An eigenvalue that is zero at the very end of a branch has not been seen to cross.
    mode, lane = np.nonzero(changes & (brackets.first.zeros == brackets.second.zeros))
    share, (first, second, _) = shares[mode, lane], picked(brackets, lane)
    own = mode, np.arange(len(lane))
    real = np.array([first.spectra.real[own], second.spectra.real[own]])
    imaginary = np.array([first.spectra.frequency[own], second.spectra.frequency[own]])

    def blend(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        return near + share * (far - near)

    swings, turns = (
        imaginary.min(axis=0) > 0,
        _turns_back(continuation, first.samples, second.samples),
    )
    # At a corner of the field a real part jumps, and is as large on the flanks as further off.
    smooth = abs(real[1] - real[0]) < _JUMP * _largest_real_parts(line)[mode, first.branch]
    width = continuation.distance(first.samples, second.samples)
    points = first.samples._replace(point=blend(first.samples.point, second.samples.point))
    # The modulus of a pair changes far more evenly than its imaginary part.
    frequency = np.where(swings, blend(*np.hypot(real, imaginary)), np.nan)
    problem, parameters = (
        continuation.problem,
        continuation.sweep.parameters(points.cell, points.point[-1]),
    )
    oscillation = problem.kind.oscillation(problem, blend(*imaginary), parameters)
    types = np.select([swings, turns], [oscillation, Type.LP], Type.BP)
    types, confirmed = confirmed_types(continuation, points, types, frequency)
    refined = smooth & confirmed & (width**2 * share * (1 - share) < _INTERPOLABLE)
    found = Crossings(
        points,
        first.branch,
        blend(first.place, second.place),
        types,
        frequency,
        refined,
        abs(real[1] - real[0]) / width,
    )
    is_odd = changes.sum(axis=0)[lane] % 2 == 1
    # A multiplier can also jump alone across -1.
    is_fold = is_odd & (turns | (not problem.kind.is_discrete))
    jumps = np.where(
        is_fold, Type.LP, problem.kind.oscillation(problem, np.where(is_odd, np.inf, 0), parameters)
    )
    return _at_corners(continuation, found, first.samples, second.samples, jumps)


def _at_corners(
    continuation: Continuation,
    found: Crossings,
    first: Samples,
    second: Samples,
    types: np.ndarray,
) -> Crossings:
    """There eigenvalues jump across. An odd number turns the branch back, which makes a fold.

    An even number changes the stability as a Hopf point does, but has no test to confirm it.
    """
    near, far = nearest_corner(continuation, first), nearest_corner(continuation, second)
    is_corner = (near.surface == far.surface) & (near.distance * far.distance < 0)
    if not is_corner.any():
        return found
    points, located = on_corner(continuation, first, near)
    corners = found._replace(
        samples=replaced(found.samples, located, points),
        type=types.astype(np.int8),
        frequency=np.nan * found.frequency,
        refined=located & (types == Type.LP),
    )
    return replaced(found, is_corner, corners)


def _turns_back(continuation: Continuation, first: Samples, second: Samples) -> np.ndarray:
    normal = (second.point - first.point) / continuation.size(first) ** 2
    near, far = (end.tangent[-1] * np.sum(end.tangent * normal, axis=0) for end in (first, second))
    return near * far < 0


def _largest_real_parts(line: SampledBranches) -> np.ndarray:
    """(modes, branches)."""
    sizes = np.nan_to_num(abs(line.spectra.real), posinf=0)
    return np.maximum.reduceat(sizes, np.flatnonzero(np.diff(line.branch, prepend=-1)), axis=1)


def _on_the_boundary(
    continuation: Continuation, line: SampledBranches, found: Crossings
) -> np.ndarray:
    """At the boundary a branch has a zero eigenvalue, and rounding may take it across."""
    state, after = found.samples.point[:-1], np.searchsorted(line.place, found.place)
    behind, ahead = (np.append(line.branch, -1).take(after + k, mode="wrap") for k in (-3, 2))
    vanishing = np.any((state > 0) & (state < continuation.boundaries(found.samples)), axis=0)
    return vanishing & np.isin(found.type, [Type.LP, Type.BP]) & (behind != ahead)


def _distinct(continuation: Continuation, found: Crossings) -> Crossings:
    """A branch point lies on two branches, and a Hopf point has two eigenvalues."""
    found = picked(found, np.lexsort((-found.speed * (found.type == Type.BP), ~found.refined)))
    task = found.samples.cell * len(Type) + found.type
    radius = _SAME_POINT * continuation.size(found.samples)
    radius[:-1, found.type == Type.BP] *= _SAME_BRANCH_POINT / _SAME_POINT
    return picked(found, first_occurrences(Roots(task, found.samples.point, radius, task < 0)))
