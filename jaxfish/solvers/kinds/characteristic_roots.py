"""The rightmost roots of a batch of characteristic equations, with none left out between them.

A few lanes get their roots from the eigenvalues of a collocation (Breda et al. 2005), whose order
follows from a bound on the roots. The other lanes start from those. Every lane is then tested by
the count of `numerics/characteristic.py`, and one that fails is solved for itself.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfish.arrays import Device, Indices, PerLane
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import picked
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.characteristic import (
    Certified,
    certified_roots,
    collocation_matrices,
    count_roots,
    reach,
    root_spacing,
)
from jaxfish.numerics.complex_pairs import Complex
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.pencil import Linearised, Terms
from jaxfish.numerics.stability import UNRESOLVED, Trait, spectral_traits
from jaxfish.solvers.spectra import blocks_of, spectra

if TYPE_CHECKING:
    from jaxfish.solvers.problem import Problem

MAX_GROWING = 96  # roots on a branch, each of which is followed to see whether it returns
MAX_COLLOCATION = 800  # unknowns, whose eigenvalues take LAPACK about a second
_ORDERS = np.array([12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768])
_MODEST = 3  # a place among the orders
# Lanes from one that is solved for itself to the next; primes, so as not to line up in columns.
_STRIDES = (1009, 127, 17, 3)
_FEW = 10  # lanes, which are each solved for themselves
_MOST_ENTRIES = 2**24  # of the matrices that are held at once


def count_growing(problem: "Problem", terms: Terms, linear: Linearised) -> np.ndarray:
    """The roots that grow in each lane, or NaN."""
    line = 1e-3 * root_spacing(terms, linear)  # clear of a root at zero
    return _kernel(count_roots, terms, problem.device)(linear, line)


def leading_roots(
    problem: "Problem", linear: Linearised, error: np.ndarray, on_branch: bool
) -> tuple[Discs, np.ndarray]:
    """As many as the problem has `modes`, and the traits. `error` is that of the Jacobian.

    On a face the matrices are block triangular, and most blocks have no delay in them.
    """
    terms, count, lanes = problem.kind.terms, problem.modes, error.shape[2]
    floor = -root_spacing(terms, linear) if on_branch else np.full(lanes, -np.inf)
    coupled = (linear.now != 0).any(axis=2) | (terms.spread((linear.past != 0).any(axis=2)) > 0)
    parts, traits, lines = [], np.zeros(lanes, int), np.full(lanes, -np.inf)
    for block in blocks_of(coupled):
        discs, own, line = _of_block(problem, block, linear, error[np.ix_(block, block)], floor)
        parts.append(discs)
        traits, lines = traits | own, np.maximum(lines, line)
    real, imaginary, radius = np.concatenate([*parts, np.full((3, count, lanes), np.nan)], axis=1)
    real = np.where(real >= lines, real, -np.inf)
    order = np.argsort(-real, axis=0, kind="stable")[:count] if count > 1 else real.argmax(0)[None]
    real, imaginary, radius = (np.take_along_axis(x, order, 0) for x in (real, imaginary, radius))
    failed = np.isnan(lines) | on_branch & (real[-1] > 0)
    is_cut = real <= floor
    level = floor if on_branch else np.nan
    discs = np.array(
        [np.where(is_cut, x, y) for x, y in ((level, real), (0, imaginary), (0, radius))]
    )
    return Discs(*np.where(failed, np.nan, discs)), np.where(failed, UNRESOLVED, traits)


def _of_block(
    problem: "Problem", block: list[int], whole: Linearised, error: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its roots as the three fields of `Discs`, its traits, and the line that they are right of."""
    states, groups, _ = problem.kind.terms
    kept = [k for k, i in enumerate(states) if i in block and whole.past[block, k].any()]
    own = [groups[k] for k in kept]
    terms = Terms(tuple(block.index(states[k]) for k in kept), tuple(map(own.index, own)))
    linear = Linearised(
        whole.now[np.ix_(block, block)], whole.past[np.ix_(block, kept)], whole.lags[kept]
    )
    is_delayed = ((linear.past != 0) & (linear.lags != 0)).any(axis=(0, 1))
    rows = max(len(block), 2 * (problem.modes + 2) * bool(kept))
    discs, lines = np.full((3, rows, len(floor)), np.nan), np.full(len(floor), -np.inf)
    traits = np.zeros(len(floor), int)
    if (plain := np.flatnonzero(~is_delayed)).size:
        matrix = (linear.now + terms.spread(linear.past))[..., plain]
        found = spectra(matrix, error[..., plain], problem.eigenvalue_discs)
        discs[:, : len(block), plain], traits[plain] = found, spectral_traits(found)
    if (lanes := np.flatnonzero(is_delayed)).size:
        roots = _Search(problem, terms, picked(linear, lanes), floor[lanes]).run()
        upper = np.array([roots.real, roots.imaginary, roots.radius + np.trace(error)[lanes]])
        lower = np.where(upper[1] > 0, upper * [[[1]], [[-1]], [[1]]], np.nan)
        pairs = np.stack([upper, lower], axis=2).reshape(3, -1, len(lanes))
        discs[:, : pairs.shape[1], lanes], lines[lanes] = pairs, roots.line
        traits[lanes] = spectral_traits(Discs(*upper[:, :1])).astype(int) | Trait.DECAYING
    return discs, traits, lines


class _Search:
    def __init__(
        self, problem: "Problem", terms: Terms, linear: Linearised, floor: np.ndarray
    ) -> None:
        self.problem, self.terms, self.linear, self.floor = problem, terms, linear, floor
        self.spacing = root_spacing(terms, linear)
        roots = np.full((3, problem.modes + 2, len(floor)), np.nan)
        self.found = Certified._make([*roots, np.nan * floor, np.zeros(len(floor), bool)])

    def run(self) -> Certified:
        waiting, found = np.flatnonzero(self.linear.lags.min(axis=0) >= 0), self.found
        if self.problem.modes > MAX_GROWING and np.isfinite(self.floor[0]):
            waiting = waiting[
                count_growing(self.problem, self.terms, self.linear)[waiting] <= MAX_GROWING
            ]
        for stride in _STRIDES:
            if len(waiting) > max(stride // 2, _FEW):
                places = np.arange(len(waiting))
                nearest = waiting[np.minimum(places // stride * stride + stride // 2, places[-1])]
                self._collocate(np.unique(nearest))
                waiting, nearest = waiting[waiting != nearest], nearest[waiting != nearest]
                start = found.real[:, nearest], found.imaginary[:, nearest]
                self._certify(waiting, start, self.problem.modes)
                waiting = waiting[np.isnan(found.line[waiting]) | ~found.is_enough[waiting]]
        self._collocate(waiting)
        return found

    def _collocate(self, lanes: Indices) -> None:
        """At the order that the bound calls for, and at higher ones while the count disagrees."""
        if not lanes.size:
            return
        linear, wanted = picked(self.linear, lanes), self.problem.modes
        kernel = _kernel(reach, self.terms, self.problem.device)
        bound = kernel(linear, -self.spacing[lanes])
        orders = _ORDERS[len(linear.now) + _ORDERS * len(set(self.terms.states)) <= MAX_COLLOCATION]
        # A polynomial needs pi points for each turn that a root makes over the history.
        needed = (
            6 + 0.55 * bound * linear.lags.max(axis=0) + 3 * wanted * np.isinf(self.floor[lanes])
        )
        rank, is_open = np.searchsorted(orders, needed), np.ones(len(lanes), bool)
        # The bound holds for all roots near the axis, and the rightmost alone often needs far less.
        alone = [(np.minimum(rank, _MODEST), 1)]
        ladder = [(np.where(needed < 2 * orders[-1], rank + k, -1), wanted) for k in (0, 2, 4)]
        attempts = alone + ladder if wanted == 1 else ladder + alone * int(np.isinf(self.floor[0]))
        tried = np.zeros(len(lanes), int)
        for ranks, count in attempts:
            own = np.take(orders, ranks, mode="clip")
            which = np.flatnonzero(is_open & (ranks >= 0) & ((own > tried) | (count < wanted)))
            if which.size:
                start = np.empty((wanted + 2, len(which)), complex)
                for order in np.unique(own[which]).tolist():
                    same = own[which] == order
                    start[:, same] = self._estimates(lanes[which[same]], order)
                self._certify(lanes[which], (start.real, start.imag), count)
                is_open, tried[which] = np.isnan(self.found.line[lanes]), own[which]

    def _estimates(self, lanes: Indices, order: int) -> np.ndarray:
        """The rightmost eigenvalues of the upper half plane that the order can resolve."""
        rows, parts = len(self.found.real), []
        size = len(self.linear.now) + order * len(set(self.terms.states))
        for span in spans(len(lanes), max(1, _MOST_ENTRIES // size**2)):
            linear, spacing = picked(self.linear, lanes[span]), self.spacing[lanes[span]]
            length = np.maximum(linear.lags.max(axis=0), 1e-4 / spacing)
            matrices = collocation_matrices(self.terms, linear, length, order)
            values = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0)).T
            is_real = abs(values.imag) < 1e-6 * (abs(values) + spacing)
            usable = (is_real | (values.imag > 0)) & (abs(values.imag) * length < 2 * order)
            values = np.where(usable, values.real + 1j * values.imag * ~is_real, np.nan)
            values = np.vstack([values, np.full((rows, len(length)), np.nan)])
            parts.append(-np.sort(-values, axis=0)[:rows])
        return np.hstack(parts)

    def _certify(self, lanes: Indices, start: Sequence[PerLane], wanted: int) -> None:
        arrays = picked(self.linear, lanes), Complex(*start), self.spacing[lanes], self.floor[lanes]
        kernel = _kernel(certified_roots, self.terms, self.problem.device)
        found = kernel(*arrays, shared=[float(wanted)])
        for whole, part in zip(self.found, found, strict=True):
            whole[..., lanes] = part


@lru_cache(maxsize=128)
def _kernel(function: Any, terms: Terms, device: Device) -> Kernel:
    """Models with like terms share it."""
    return Kernel(partial(function, terms), device)
