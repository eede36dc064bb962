"""Picking up families of cycles beyond the places where continuation loses them.

In a canard explosion the cycles run along a repelling curve (Krupa and Szmolyan 2001), for which no
mesh of bounded size serves. The relaxation cycles beyond it attract, so simulation finds them.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.attracting_cycle import attracting_cycle
from jaxfish.solvers.continuation.periodic.boundary_value import Cycle, amplitudes_of, is_testable
from jaxfish.solvers.continuation.periodic.cycle_continuation import MAX_STEPS, CycleContinuation
from jaxfish.solvers.continuation.periodic.family import End, Family

_LOST = (End.CANARD_EXPLOSION, End.STALLED)
# For each family. Each is a simulation, and spike adding has explosions without end.
_MAX_TRIES = 8
# In units of the parameter's size. The far offset clears the mixed modes that may come first.
_OFFSETS, _SAME_VALUE = (1e-3, 0.03), 1e-4
_ALIKE = 0.05  # of the amplitude and the period: less than neighbours on one family differ by


def completed(families: list[Family], continuations: list[CycleContinuation]) -> list[Family]:
    """The families, joined across canard explosions, and those found beyond their lost ends."""
    pending = list(zip(families, continuations, strict=True))[::-1]
    for _ in range(_MAX_TRIES * len(families)):
        if not pending:
            break
        family, continuation = pending.pop()
        if family not in families or not _is_lost(family):
            continue
        others = [other for other in families if other is not family]
        facing = [(other, side) for other in others for side in (other, other.reversed())]
        if met := next((x for x in facing if _meet(family, x[1], continuation.unit)), None):
            other, onward = met
            inside = family.cycles[-1] if family.end == End.CANARD_EXPLOSION else onward.cycles[0]
            whole = family + Family([], gaps=[inside.value]) + onward
            families = [whole if x is family else x for x in families if x is not other]
            pending.append((whole, continuation))
        elif found := _found_beyond(family, families, continuation):
            # One that reaches a Hopf point has retraced the family that was born there.
            families = [x for x in families if not x.hopf_points & found.hopf_points] + [found]
            pending += [(found, continuation), (family, continuation)]
    return [_with_hidden_folds(family) for family in families]


def _is_lost(family: Family) -> bool:
    """One that has used up its steps would do so again."""
    return family.end in _LOST and not family.neutral and 1 < len(family.cycles) < MAX_STEPS


def _found_beyond(
    family: Family, known: list[Family], continuation: CycleContinuation
) -> Family | None:
    last, (low, high) = family.cycles[-1], continuation.limits[:, -1]
    heading = np.sign(last.value - family.cycles[0].value) or 1.0
    for side in (heading, -heading):
        values = [last.value + side * offset * continuation.unit for offset in _OFFSETS]
        tries = (
            attracting_cycle(continuation, last, value) for value in values if low < value < high
        )
        periodic_problem, node = next(filter(None, tries), (None, None))
        if periodic_problem and node and not any(_holds(other, node.facts) for other in known):
            away = replace(node, tangent=side * node.tangent)
            back = replace(node, tangent=-away.tangent)
            before = continuation.extended(Family([node.facts]), periodic_problem, back).reversed()
            after = continuation.extended(Family([node.facts]), periodic_problem, away)
            whole = before + replace(after, cycles=after.cycles[1:])
            return whole.reversed() if whole.end == End.HOPF_POINT else whole
    return None


def _holds(family: Family, cycle: Cycle) -> bool:
    """Whether a cycle lies between two neighbours of a family."""
    slack = _ALIKE * np.append(cycle.period, np.tile(amplitudes_of(cycle.extremes), 2))
    own = np.append(cycle.period, cycle.extremes)
    for pair in pairwise(family.cycles):
        if (pair[0].value - cycle.value) * (pair[1].value - cycle.value) <= 0:
            least, most = np.sort([np.append(c.period, c.extremes) for c in pair], axis=0)
            if np.all((least - slack <= own) & (own <= most + slack)):
                return True
    return False


def _meet(first: Family, second: Family, unit: float) -> bool:
    """Whether one ends in the explosion in which the other starts, with one cycle in the other."""
    ends, reasons = (first.cycles[-1], second.cycles[0]), {first.end, second.start}
    nested = any(
        np.all(
            (inner.extremes - outer.extremes) * [[1], [-1]]
            > -_ALIKE * amplitudes_of(outer.extremes)
        )
        for inner, outer in (ends, ends[::-1])
    )
    together = abs(ends[0].value - ends[1].value) < _SAME_VALUE * unit
    return End.CANARD_EXPLOSION in reasons and reasons <= set(_LOST) and nested and together


def _with_hidden_folds(family: Family) -> Family:
    """Stability that is lost among cycles which could not be tested marks an unconfirmed fold."""
    cycles, marked = family.cycles, {id(point[1]): point for point in family.points}
    decided = [k for k, cycle in enumerate(cycles) if not np.isnan(cycle.stable)]
    for first, last in pairwise(decided):
        unstable, stable = sorted((cycles[first], cycles[last]), key=lambda cycle: cycle.stable)
        outside = unstable.multipliers[abs(unstable.multipliers) > 1]
        untested = (
            last > first + 1
            or unstable.value in family.gaps
            or not is_testable(unstable.multipliers)
        )
        explained = any(id(cycle) in marked for cycle in cycles[first : last + 1])
        if stable.stable and len(outside) == 1 and outside.real > 1 and untested and not explained:
            marked[id(unstable)] = Type.LPC, unstable, False
    return replace(family, points=[marked[id(c)] for c in cycles if id(c) in marked])
