"""The orbits that are born where a yearly map or a seasonal model doubles its period.

An orbit of length k is a steady state of the map repeated k times, and is followed as one. It
leaves the orbit of half that length along the eigenvector of the multiplier -1 (Kuznetsov 2004).
"""

import copy
from collections.abc import Sequence

import numpy as np

from jaxfish.batch.lists import joined, picked
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.crossings import locate_crossings
from jaxfish.solvers.continuation.detection import sample_spectra
from jaxfish.solvers.continuation.diagram import Points, cubic_coefficients
from jaxfish.solvers.continuation.periodic.family import End
from jaxfish.solvers.continuation.periodic.family_search import Omission
from jaxfish.solvers.continuation.periodic.tables import Cycles, Ends, Omissions, Saddles, Tables
from jaxfish.solvers.continuation.predictor_corrector import Ending, continue_arcs
from jaxfish.solvers.continuation.samples import Continuation, Samples
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.faces import to_masks
from jaxfish.solvers.equilibria.stability_table import ordered
from jaxfish.solvers.kinds.discrete import Discrete, repeated
from jaxfish.solvers.problem import Problem

# Of the sizes, from a doubling to the first orbit. Later doublings crowd, so it halves with each.
_FIRST_SPLIT = 4e-3
_SAME_DOUBLING = 1e-3  # of the range, between the end of a family and the point that it ends at
_ENDS = {
    Ending.LOWER_EDGE: End.RANGE_END,
    Ending.UPPER_EDGE: End.RANGE_END,
    Ending.BOUND: End.BOUND,
    Ending.INFINITY: End.BOUND,
    Ending.STALLED: End.STALLED,
    Ending.MERGED: End.PERIOD_DOUBLING,
}


class _Orbits(Continuation):
    """Of one length, in the cells of another continuation."""

    longest_step = 0.04  # no search has sampled them, so these steps alone meet their bifurcations

    def __init__(self, steady: Continuation, turns: int) -> None:
        sweep = copy.copy(steady.sweep)
        self.turns = turns
        self.single, self.halved, sweep.problem = (
            Problem(
                repeated(steady.problem.model, k),
                sweep.root_table.grid,
                steady.problem.device,
            )
            for k in (1, turns // 2, turns)
        )
        sweep.problem.zero_is_invariant = steady.problem.zero_is_invariant
        super().__init__(sweep)

    def arguments(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        return samples.point[:-1], self.sweep.parameters(samples.cell, samples.point[-1])

    def overshoots(self, here: Samples, there: Samples) -> np.ndarray:
        """Where the two halves of an orbit meet, they change places."""
        size = self.size(here)[:-1]
        before, after = (
            self.halved.residual(*self.arguments(x)).rate / size for x in (here, there)
        )
        return np.sum(before * (after - before / 10), axis=0) < 0

    def first_orbits(self, points: Samples) -> tuple[Samples, np.ndarray, np.ndarray]:
        """Beside some doublings; which of them were found; and which would be within the bounds."""
        size, n = self.size(points), self.problem.n
        slopes = self.halved.linearise(*self.arguments(points), on_branch=True).jacobian
        slopes = np.nan_to_num(slopes * size[:-1] / size[:-1, None], posinf=0, neginf=0)
        flip = np.linalg.svd(np.moveaxis(slopes, 2, 0) + 2 * np.eye(n)).Vh[:, -1].T
        flip = np.vstack([flip, 0 * flip[0]])
        is_inside = ~np.any(self.absent(points) & (abs(flip) > 1e-6), axis=0)
        flip *= ~self.absent(points)
        guess = points._replace(point=points.point + _FIRST_SPLIT / self.turns * flip * size)
        return *self.corrected(guess, flip / size, size, steps=6), is_inside


def doubled_orbits(
    steady: Continuation, points: Points, stops: Sequence[float], doublings: int
) -> Tables:
    """The families of so many doublings in a row. Each gets an orbit exactly at the `stops`."""
    parts, families = [], np.zeros(steady.sweep.size, int)
    for level in range(1, max(doublings, 1) + 1):
        points = picked(points, (points.type == Type.PD) & (points.frequency > 0))
        if level > 1 and not points.cell.size:
            break
        allowed = picked(points, np.full(len(points.cell), level <= doublings))
        parts.append(_families(_Orbits(steady, 2**level), allowed, stops, families, 2**doublings))
        points = parts[-1].points if doublings else points
    left = picked(points, points.type == Type.PD)
    whole = joined(*parts)
    return whole._replace(omissions=joined(whole.omissions, _omitted(left, Omission.DOUBLINGS)))


def _omitted(points: Points, reason: Omission) -> Omissions:
    return Omissions(points.cell, np.full(len(points.cell), reason, np.int8), points.point[-1])


def _families(
    orbits: _Orbits, points: Points, stops: Sequence[float], before: np.ndarray, phases: int
) -> Tables:
    """One family for each doubling. `before` counts those of each cell, and is updated."""
    absent = orbits.problem.zero_bounded & (points.point[:-1] == 0)
    born = Samples(points.cell, orbits.faces.owners(to_masks(absent)), points.point, points.point)
    if not born.cell.size:
        return Tables.none(orbits.problem.n, phases)
    first, found, is_inside = orbits.first_orbits(born)
    omitted = _omitted(picked(points, is_inside & ~found), Omission.NOT_STARTED)
    born, first = picked((born, first), is_inside & found)
    edges = np.tile([[orbits.low], [orbits.high]], len(born.cell))
    arcs = continue_arcs(orbits, first, edges)
    # A family that joins two doublings has been followed from both.
    gap = abs(arcs.last.point[-1, :, None] - born.point[-1]) / (orbits.high - orbits.low)
    gap = np.where((born.cell[:, None] == born.cell) & ~np.eye(len(gap), dtype=bool), gap, np.inf)
    partner = gap.argmin(axis=1) if gap.size else np.zeros(0, int)
    joins = (arcs.ending == Ending.MERGED) & (gap.min(axis=1, initial=np.inf) < _SAME_DOUBLING)
    kept = np.flatnonzero(~(joins & joins[partner] & (partner < np.arange(len(gap)))))
    if not kept.size:
        return Tables.none(orbits.problem.n, phases)._replace(omissions=omitted)
    number = np.zeros(len(gap), int)
    for k in kept:
        number[k] = before[born.cell[k]]
        before[born.cell[k]] += 1
    arc = np.append(np.arange(len(gap)), arcs.arc)
    order = np.argsort(arc, kind="stable")
    order = order[np.isin(arc[order], kept)]
    line = sample_spectra(
        orbits, joined(first, arcs.trail).pick(order), np.searchsorted(kept, arc[order])
    )
    crossings = locate_crossings(orbits, line)
    exact, owner, place = _at_stops(orbits, line.samples, line.branch, line.place, stops)
    ends = np.flatnonzero(joins[kept])
    samples, owner, place, stable = joined(
        (
            born.pick(kept),
            np.arange(len(kept)),
            np.full(len(kept), -np.inf),
            np.full(len(kept), np.nan),
        ),
        (line.samples, line.branch, line.place, line.spectra.stable),
        (crossings.samples, crossings.branch, crossings.place, np.nan * crossings.place),
        (exact, owner, place, orbits.spectra(exact).stable),
        (
            born.pick(partner[kept[ends]]),
            ends,
            np.full(len(ends), np.inf),
            np.full(len(ends), np.nan),
        ),
    )
    order = np.lexsort((place, owner))
    last = np.where(joins, born.point[-1, partner], arcs.last.point[-1])
    count = len(crossings.type)
    return Tables(
        Points(
            crossings.samples.cell,
            number[kept[crossings.branch]],
            crossings.samples.point,
            crossings.type,
            2 * np.pi / _periods(orbits, crossings.samples),
            cubic_coefficients(orbits, crossings),
            crossings.refined,
            np.full(count, orbits.turns),
        ),
        Saddles.none(crossings.samples.cell, 0),
        _cycles(orbits, samples.pick(order), number[kept[owner[order]]], stable[order], phases),
        Ends(
            born.cell[kept],
            np.array([born.point[-1], last])[:, kept],
            np.full(len(kept), End.PERIOD_DOUBLING, np.int8),
            np.array([_ENDS[ending] for ending in arcs.ending[kept]], np.int8),
            np.full(len(kept), np.nan),
            np.zeros(len(kept), bool),
        ),
        omitted,
    )


def _at_stops(
    orbits: _Orbits, samples: Samples, branch: np.ndarray, place: np.ndarray, stops: Sequence[float]
) -> tuple[Samples, np.ndarray, np.ndarray]:
    """The orbits at those values, each with its branch and its place along that."""
    offsets = samples.point[-1] - np.array(stops)[:, None]
    stop, k = np.nonzero((offsets[:, :-1] * offsets[:, 1:] < 0) & (np.diff(branch) == 0))
    share = offsets[stop, k] / (offsets[stop, k] - offsets[stop, k + 1])
    guess = samples.point[:, k] + share * np.diff(samples.point)[:, k]
    guess[-1], normal = np.take(stops, stop), np.zeros_like(guess)
    normal[-1], near = 1, samples.pick(k)._replace(point=guess)
    exact, found = orbits.corrected(near, normal, orbits.size(near), steps=6)
    exact.point[-1] = guess[-1]
    return picked((exact, branch[k], place[k] + share * np.diff(place)[k]), found)


def _periods(orbits: _Orbits, samples: Samples) -> np.ndarray:
    assert isinstance(orbits.problem.kind, Discrete)
    return orbits.problem.kind.periods(orbits.problem, orbits.arguments(samples)[1])


def _cycles(
    orbits: _Orbits, samples: Samples, family: np.ndarray, stable: np.ndarray, room: int
) -> Cycles:
    problem, (state, parameters) = orbits.problem, orbits.arguments(samples)
    assert isinstance(problem.kind, Discrete)
    phases = np.full((room, *state.shape), np.nan)
    phases[0] = state
    for k in range(1, orbits.turns):
        phases[k] = orbits.single.apply(problem.kind.following_point, phases[k - 1], parameters)
    exponents = ordered(classify(problem, state, parameters)[0])
    return Cycles(
        samples.cell,
        family,
        samples.point[-1],
        _periods(orbits, samples),
        np.array([np.fmin.reduce(phases), np.fmax.reduce(phases)]),
        state,
        problem.kind.eigenvalues(problem, exponents, parameters),
        stable,
        phases,
    )
