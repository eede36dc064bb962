"""Joining families of cycles across the places where continuation loses them.

In a canard explosion the cycles run along a repelling curve (Krupa and Szmolyan 2001), for which no
mesh of bounded size serves. The relaxation cycles beyond it attract, so simulation finds them.
"""

from dataclasses import replace
from itertools import pairwise, permutations, product

import numpy as np

from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.cycle import is_testable
from jaxfish.solvers.continuation.periodic.cycle_continuation import CycleContinuation
from jaxfish.solvers.continuation.periodic.family import End, Family, Point

LOST = (End.CANARD_EXPLOSION, End.STALLED)
_SAME_VALUE = 1e-4  # in units of the parameter's size
_ALIKE = 0.05  # of the amplitude: less than neighbours on one family differ by


def joined_across_explosions(families: list[Family], cell: CycleContinuation) -> list[Family]:
    lost = [x for x in families if not x.neutral and any(end in LOST for end, _ in x.ends)]
    for pair in permutations(lost, 2):
        for first, second in product(*((x, x.reversed()) for x in pair)):
            if _meet(first, second, cell.unit_at(first.cycles[-1].value)):
                inside = first.cycles[-1] if first.end == End.CANARD_EXPLOSION else second.cycles[0]
                whole = first + Family([], gaps=[inside.value]) + second
                whole = whole.reversed() if pair[0].start not in (whole.start, *LOST) else whole
                rest = [whole if x is pair[0] else x for x in families if x is not pair[1]]
                return joined_across_explosions(rest, cell)
    return families


def _meet(first: Family, second: Family, unit: float) -> bool:
    """Whether one ends in the explosion in which the other starts, with one cycle in the other."""
    ends, reasons = (first.cycles[-1], second.cycles[0]), {first.end, second.start}
    nested = any(
        np.all((inner.extremes - outer.extremes) * [[1], [-1]] > -_ALIKE * outer.amplitudes)
        for inner, outer in (ends, ends[::-1])
    )
    together = abs(ends[0].value - ends[1].value) < _SAME_VALUE * unit
    return End.CANARD_EXPLOSION in reasons and reasons <= set(LOST) and nested and together


def with_hidden_folds(family: Family) -> Family:
    """Stability that is lost among cycles which could not be tested marks an unconfirmed fold."""
    cycles, marked = family.cycles, {id(point.cycle): point for point in family.points}
    verdicts = [cycle.stable for cycle in cycles]
    for first, last in pairwise(k for k, verdict in enumerate(verdicts) if verdict in (0, 1)):
        if verdicts[first] == verdicts[last]:
            continue
        unstable = cycles[last if verdicts[first] else first]
        outside = unstable.multipliers[abs(unstable.multipliers) > 1]
        untested = (
            last > first + 1
            or unstable.value in family.gaps
            or not is_testable(unstable.multipliers)
        )
        explained = any(id(cycle) in marked for cycle in cycles[first : last + 1])
        if len(outside) == 1 and outside.real > 1 and untested and not explained:
            marked[id(unstable)] = Point(Type.LPC, unstable, False)
    return replace(family, points=[marked[id(c)] for c in cycles if id(c) in marked])
