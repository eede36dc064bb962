"""Where an eigenvalue crosses the imaginary axis along a branch.

The tests are the sorted real parts themselves, so a neutral saddle is never a candidate.
"""

from typing import NamedTuple

import numpy as np

from jaxfish.analysis.bifurcation import Type
from jaxfish.analysis.diagrams.samples import Samples, Spectra, Tracer
from jaxfish.analysis.steady.roots import Roots, first_occurrences
from jaxfish.batch.lists import joined, picked

_NARROWEST_DIP, _DIP_ROUNDS = 1e-4, 12
# A crossing is interpolated between flanks this near. Nearer, a branch point would blur them.
_FLANK, _LEAST_FLANK, _ROUNDS = 5e-6, 1e-13, 30
_SECANT_ROUNDS, _STRAIGHT = 2, 0.06  # later or wider brackets are also halved
_SAME_POINT = 1e-6


class Examined(NamedTuple):
    samples: Samples
    spectra: Spectra
    branch: np.ndarray
    place: np.ndarray  # rises along a branch

    @property
    def zeros(self) -> np.ndarray:
        return np.sum(self.spectra.real == -np.inf, axis=0)


class Crossings(NamedTuple):
    samples: Samples
    branch: np.ndarray
    place: np.ndarray
    type: np.ndarray
    frequency: np.ndarray
    refined: np.ndarray


def examined(tracer: Tracer, samples: Samples, branch: np.ndarray) -> Examined:
    """The branches with their spectra, and with more points where two crossings could hide."""
    line = Examined(samples, tracer.spectra(samples), branch, np.arange(len(branch), dtype=float))
    # A point that happens to lie on a bifurcation says nothing of either side.
    zeros, inner = line.zeros, np.zeros(len(branch), dtype=bool)
    inner[1:-1] = (branch[:-2] == branch[2:]) & (zeros[1:-1] > np.maximum(zeros[:-2], zeros[2:]))
    line = picked(line, ~inner) if inner.any() else line

    parts, window = [line], line
    for _ in range(_DIP_ROUNDS):
        suspect = np.flatnonzero(_may_dip(tracer, window))
        if not suspect.size:
            break
        middle, usable = _between(tracer, picked(window, suspect), picked(window, suspect + 1), 0.5)
        parts.append(picked(middle, usable))
        around = np.unique(
            (suspect[usable, None] + np.arange(-1, 3)).clip(0, len(window.branch) - 1)
        )
        # Separate stretches of the window must not look like one branch.
        apart = np.cumsum(
            (np.diff(around, prepend=-2) > 1) | (np.diff(window.branch[around], prepend=-1) != 0)
        )
        stretch = np.append(apart, apart[np.searchsorted(around, suspect[usable])])
        window = in_order(joined(picked(window, around), parts[-1])._replace(branch=stretch))
    if len(parts) == 1:
        return line
    whole = in_order(joined(*parts))
    return whole._replace(branch=line.branch[np.searchsorted(line.place, whole.place, "right") - 1])


def in_order(line: Examined) -> Examined:
    return picked(line, np.argsort(line.place, kind="stable"))


def locate_crossings(tracer: Tracer, line: Examined) -> Crossings:
    """Each segment in which signs change is cut up, and the parts in which they do are kept."""
    changing = (np.diff(line.branch) == 0) & _signs_differ(
        line.spectra.real[:, :-1], line.spectra.real[:, 1:]
    )
    first, second = (picked(line, np.flatnonzero(changing) + k) for k in (0, 1))
    done, flank = [], np.full(len(first.place), _FLANK)
    for count in range(_ROUNDS + 1):
        width = tracer.distance(first.samples, second.samples)
        flank = np.where((width <= 3 * flank) & _blurred(first, second), flank / 30, flank).clip(
            _LEAST_FLANK
        )
        wide = (width > 3 * flank) & (count < _ROUNDS)
        done.append(picked((first, second), ~wide))
        if not wide.any():
            break
        brackets = picked((first, second, width, flank), wide)
        first, second, flank = _cut_up(tracer, *brackets, count)
    found = _interpolated(tracer, line, *joined(*done))
    return _distinct(tracer, picked(found, ~_at_a_wall(tracer, line, found)))


def _at_a_wall(tracer: Tracer, line: Examined, found: Crossings) -> np.ndarray:
    """Where a branch ends on a wall an eigenvalue vanishes, and rounding may take it across."""
    state, after = found.samples.point[:-1], np.searchsorted(line.place, found.place)
    behind, ahead = (np.append(line.branch, -1).take(after + k, mode="wrap") for k in (-3, 2))
    vanishing = np.any((state > 0) & (state < tracer.walls(found.samples)), axis=0)
    return vanishing & (found.type != Type.HB) & (behind != ahead)


def _blurred(first: Examined, second: Examined) -> np.ndarray:
    """Whether a pair crosses that is not yet nearly imaginary, as happens in stiff models."""
    changes, _ = _secant(first, second)
    damped = [abs(end.spectra.real) > 2e-4 * end.spectra.frequency for end in (first, second)]
    return np.sum(changes & (damped[0] | damped[1]), axis=0) > 1


def _signs_differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.any((first > 0) != (second > 0), axis=0) & ~np.isnan(first[0] + second[0])


def _may_dip(tracer: Tracer, line: Examined) -> np.ndarray:
    """The segments in which a real part, by its slopes outside, could reach zero and return."""
    point, real, joined_ = line.samples.point, line.spectra.real, np.diff(line.branch) == 0
    width = np.sqrt(np.sum((np.diff(point) / tracer.size(line.samples)[:, :-1]) ** 2, axis=0))
    near, far = real[:, :-1], real[:, 1:]
    slope = np.where(joined_, (far - near) / width, np.nan)
    before, after = np.full((2, *slope.shape), np.nan)
    before[:, 1:], after[:, :-1] = slope[:, :-1], slope[:, 1:]
    reaches = (near * (near + before * width) < 0) | (far * (far - after * width) < 0)
    dips = np.any((near * far > 0) & np.isfinite(slope) & reaches, axis=0)
    return dips & (width > _NARROWEST_DIP)


def _between(
    tracer: Tracer, first: Examined, second: Examined, share: float | np.ndarray
) -> tuple[Examined, np.ndarray]:
    samples, found = tracer.between(first.samples, second.samples, share)
    samples = samples._replace(point=np.where(found, samples.point, first.samples.point))
    place = first.place + share * (second.place - first.place)
    middle = Examined(samples, tracer.spectra(samples), first.branch, place)
    return middle, found & (middle.zeros <= np.minimum(first.zeros, second.zeros))


def _secant(first: Examined, second: Examined) -> tuple[np.ndarray, np.ndarray]:
    """For each real part, whether it changes sign, and at what share of the way."""
    near, far = first.spectra.real, second.spectra.real
    share = np.where(near == -np.inf, 0, near / (near - far))
    return (near > 0) != (far > 0), share


def _cut_up(
    tracer: Tracer,
    first: Examined,
    second: Examined,
    width: np.ndarray,
    flank: np.ndarray,
    attempt: int,
) -> tuple[Examined, Examined, np.ndarray]:
    """Cut on both sides of the secant's root. Where a cut fails, the next keeps further off."""
    changes, shares = _secant(first, second)
    lanes = np.arange(len(width))
    root = shares[changes.argmax(axis=0), lanes]
    # The secant is off by the width squared times a curvature.
    error = np.maximum(np.minimum(0.5, 6 * width) * root * (1 - root), flank / width)
    cuts = np.array(
        [root - error, root + error, 0.5 * ((width > _STRAIGHT) | (attempt >= _SECANT_ROUNDS))]
    ).ravel()
    owner, cuts = (x[(cuts > 0) & (cuts < 1)] for x in (np.tile(lanes, 3), cuts))
    new, usable = _between(tracer, picked(first, owner), picked(second, owner), cuts)
    flank = flank * np.where(np.isin(lanes, owner[~usable]), 3, 1)

    points, owner = (
        joined(first, second, picked(new, usable)),
        np.append([lanes, lanes], owner[usable]),
    )
    order = np.lexsort((np.append([0 * lanes, 0 * lanes + 1], cuts[usable]), owner))
    real, owner = points.spectra.real.take(order, axis=1), owner[order]
    kept = np.flatnonzero((np.diff(owner) == 0) & _signs_differ(real[:, :-1], real[:, 1:]))
    return picked(points, order[kept]), picked(points, order[kept + 1]), flank[owner[kept]]


def _interpolated(tracer: Tracer, line: Examined, first: Examined, second: Examined) -> Crossings:
    changes, shares = _secant(first, second)
    # An eigenvalue that is zero at the very end of a branch has not been seen to cross.
    mode, lane = np.nonzero(changes & (first.zeros == second.zeros))
    share, (first, second) = shares[mode, lane], picked((first, second), lane)
    lanes = np.arange(len(lane))

    def blend(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        return near + share * (far - near)

    frequencies = [end.spectra.frequency[mode, lanes] for end in (first, second)]
    # The modulus of a pair changes far more evenly than its imaginary part.
    moduli = [
        np.hypot(end.spectra.real, end.spectra.frequency)[mode, lanes] for end in (first, second)
    ]
    normal = (second.samples.point - first.samples.point) / tracer.size(first.samples) ** 2
    headings = [
        end.samples.tangent[-1] * np.sum(end.samples.tangent * normal, 0) for end in (first, second)
    ]
    turns, swings = headings[0] * headings[1] < 0, np.minimum(*frequencies) > 0
    types = np.select([swings, turns], [Type.HB, Type.LP], Type.BP).astype(np.int8)

    # At a corner of the field a real part jumps, and is as large on the flanks as further off.
    sizes = np.nan_to_num(abs(line.spectra.real), posinf=0)
    largest = np.maximum.reduceat(sizes, np.flatnonzero(np.diff(line.branch, prepend=-1)), axis=1)
    jump = abs(first.spectra.real[mode, lanes] - second.spectra.real[mode, lanes])
    width = tracer.distance(first.samples, second.samples)
    refined = (width**2 * share * (1 - share) < 1e-8) & (jump < 3e-3 * largest[mode, first.branch])
    samples = first.samples._replace(point=blend(first.samples.point, second.samples.point))
    frequency = np.where(swings, blend(*moduli), np.nan)
    return Crossings(
        samples, first.branch, blend(first.place, second.place), types, frequency, refined
    )


def _distinct(tracer: Tracer, found: Crossings) -> Crossings:
    """A branch point lies on two branches, and a Hopf point has two eigenvalues."""
    found = picked(found, np.argsort(~found.refined, kind="stable"))
    task, radius = (
        found.samples.cell * len(Type) + found.type,
        _SAME_POINT * tracer.size(found.samples),
    )
    return picked(found, first_occurrences(Roots(task, found.samples.point, radius, task < 0)))
