"""Detecting bifurcations: spectra along branches, so close that no crossing hides between two.

Two crossings within one step leave no change of sign (Kuznetsov 2004). So a segment is halved
wherever the slope of a real part beside it could carry that part to zero.
"""

from typing import NamedTuple

import numpy as np

from jaxfish.batch.lists import joined, picked
from jaxfish.solvers.continuation.samples import Continuation, Samples, Spectra, length

# Of the sizes. A real part that only touches zero would else be chased for ever.
_NARROWEST_DIP = 1e-4
_DIP_ROUNDS = 12  # halvings, which bring the longest step down to that


class SampledBranches(NamedTuple):
    samples: Samples
    spectra: Spectra
    branch: np.ndarray
    place: np.ndarray  # rises along a branch

    @property
    def zeros(self) -> np.ndarray:
        """How many eigenvalues have a real part that cannot be told from zero."""
        return np.sum(self.spectra.real == -np.inf, axis=0)


def sample_spectra(
    continuation: Continuation, samples: Samples, branch: np.ndarray
) -> SampledBranches:
    line = SampledBranches(
        samples, continuation.spectra(samples), branch, np.arange(len(branch), dtype=float)
    )
    # A point that happens to lie on a bifurcation says nothing of either side.
    zeros, mute = line.zeros, np.zeros(len(branch), dtype=bool)
    mute[1:-1] = (branch[:-2] == branch[2:]) & (zeros[1:-1] > np.maximum(zeros[:-2], zeros[2:]))
    line = picked(line, ~mute) if mute.any() else line

    added, window = [], line
    for _ in range(_DIP_ROUNDS):
        suspect = np.flatnonzero(_may_dip(continuation, window))
        if not suspect.size:
            break
        middle, usable = between(
            continuation, picked(window, suspect), picked(window, suspect + 1), 0.5
        )
        added.append(picked(middle, usable))
        window = _narrowed(window, suspect[usable], added[-1])
    if not added:
        return line
    whole = _in_order(joined(line, *added))
    return whole._replace(branch=line.branch[np.searchsorted(line.place, whole.place, "right") - 1])


def between(
    continuation: Continuation,
    first: SampledBranches,
    second: SampledBranches,
    share: float | np.ndarray,
) -> tuple[SampledBranches, np.ndarray]:
    """Points inside segments, and which of them were found and have their signs."""
    samples, found = continuation.between(first.samples, second.samples, share)
    samples = samples._replace(point=np.where(found, samples.point, first.samples.point))
    place = first.place + share * (second.place - first.place)
    middle = SampledBranches(samples, continuation.spectra(samples), first.branch, place)
    return middle, found & (middle.zeros <= np.minimum(first.zeros, second.zeros))


def _may_dip(continuation: Continuation, line: SampledBranches) -> np.ndarray:
    """The segments in which a real part, by its slopes outside, could reach zero and return."""
    width = length(np.diff(line.samples.point) / continuation.size(line.samples)[:, :-1])
    near, far = line.spectra.real[:, :-1], line.spectra.real[:, 1:]
    slope = np.where(np.diff(line.branch) == 0, (far - near) / width, np.nan)
    before, after = np.full((2, *slope.shape), np.nan)
    before[:, 1:], after[:, :-1] = slope[:, :-1], slope[:, 1:]
    reaches = (near * (near + before * width) < 0) | (far * (far - after * width) < 0)
    dips = np.any((near * far > 0) & np.isfinite(slope) & reaches, axis=0)
    return dips & (width > _NARROWEST_DIP)


def _narrowed(
    line: SampledBranches, split: np.ndarray, middles: SampledBranches
) -> SampledBranches:
    """The segments that were split, with their neighbours. Each stretch counts as a branch."""
    kept = np.unique(np.clip(split[:, None] + np.arange(-1, 3), 0, len(line.branch) - 1))
    begins = (np.diff(kept, prepend=-2) > 1) | (np.diff(line.branch[kept], prepend=-1) != 0)
    stretch = np.cumsum(begins)
    stretch = np.append(stretch, stretch[np.searchsorted(kept, split)])
    return _in_order(joined(picked(line, kept), middles)._replace(branch=stretch))


def _in_order(line: SampledBranches) -> SampledBranches:
    return picked(line, np.argsort(line.place, kind="stable"))
