"""Diagrams with cycles across the box, whose points seed the curves of cycles.

Beside those that are spread evenly, some cross the Hopf curve on each side of every point at which
such a curve is born (Kuznetsov 2004). So a curve is met even where it stays near that point.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.numerics.pseudo_arclength import StepLimits
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve
from jaxfish.solvers.continuation.codim2.cycle_curves import ORIGINS, TOLERANCE, CycleSeed
from jaxfish.solvers.continuation.codim2.seeds import diagrams_along, even_shares
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.periodic.families import find_families
from jaxfish.solvers.continuation.periodic.family_search import Effort, FamilySearch

_THINNING, _FEWEST_LINES = 4, 2  # a diagram with cycles costs far more than one without
_OFFSETS = np.array([0.02, -0.02, 0.004, -0.004])  # of the box, from a point of codimension two
# Less than for a diagram that is drawn.
_FOR_SEEDS = Effort(TOLERANCE, StepLimits(longest=0.25, turn=0.25), 6, 8_000)
_MOST_POINTS = 8  # that get diagrams of their own


class Sections(NamedTuple):
    """The diagrams along one parameter, each at a value of the other."""

    along: int
    values: np.ndarray
    searches: list[FamilySearch]


def cycle_sections(
    plane: TwoParameterField, lines: int, doublings: int, known: list[Curve], executor: Executor
) -> list[Sections]:
    even, near = even_shares(max(lines // _THINNING, _FEWEST_LINES)), list(_crossings(plane, known))

    def sections(along: int) -> Sections:
        extra = [share + _OFFSETS for k, share in near[:_MOST_POINTS] if k == along]
        shares = np.concatenate([even, *extra])
        values, continuation, diagram = diagrams_along(
            plane, along, shares[(shares > 0) & (shares < 1)], executor
        )
        searches = find_families(
            continuation, diagram.points, [], doublings, executor, effort=_FOR_SEEDS
        )
        return Sections(along, values, searches)

    return [sections(0), sections(1)]


def seeds_of(all_sections: list[Sections]) -> list[CycleSeed]:
    """The first points of the simplest families first, and then from the middle outward."""
    ranked = [
        (
            (family.doublings, not point.confirmed, number, abs(k / len(values) - 0.5)),
            CycleSeed(
                point.type, point.solution, np.insert([value], along, point.cycle.value), along
            ),
        )
        for along, values, searches in all_sections
        for k, (value, search) in enumerate(zip(values, searches, strict=True))
        for family in search.families
        for number, point in enumerate(family.points)
        if point.type in ORIGINS and point.solution
    ]
    return [seed for _, seed in sorted(ranked, key=lambda entry: entry[0])]


def _crossings(plane: TwoParameterField, known: list[Curve]) -> Iterator[tuple[int, float]]:
    """For each point, the parameter that best crosses its Hopf curve, and the other one's share."""
    origins = {kind for kinds in ORIGINS.values() for kind in kinds}
    for curve in known:
        shares = np.array([x.place[-2:] - plane.box[0] for x in curve.samples])
        shares /= np.ptp(plane.box, axis=0)
        for kind, point, _ in curve.points if curve.type == Type.HB else []:
            own = (point.place[-2:] - plane.box[0]) / np.ptp(plane.box, axis=0)
            misfit = abs(np.linalg.norm(shares - own, axis=1) - _OFFSETS[0])
            held = int(abs(shares[misfit.argmin()] - own).argmax())
            if kind in origins:
                yield 1 - held, own[held]
