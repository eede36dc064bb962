"""Signs in the last cycles of a family that it has come to an end."""

import numpy as np

from jaxfish.numerics.pseudo_arclength import Step
from jaxfish.solvers.continuation.periodic.boundary_value import PeriodicProblem
from jaxfish.solvers.continuation.periodic.cycle import Cycle, are_between
from jaxfish.solvers.continuation.periodic.family import End, Family
from jaxfish.solvers.continuation.periodic.infinite_period import LINGERS

# How far the parameter may move, of the way that it has come, while the period grows by _LONGER.
_STILL, _STILL_AT_A_STALL, _LONGER = 1e-7, 1e-4, 1.3
# Below this least speed the orbit has reached a saddle. The parameter's noise then grows with the
# period, so it need only be still to some tolerances of the mesh.
_AT_REST, _TOLERANCES = 1e-5, 10
_NOISE = 1e-9  # of the parameter on a family, relative to its size
_MOST_SHORTFALL, _MOST_IN_A_CANARD = 3.2, 2.0  # past the second, the error exceeds the noise
NEUTRAL_DRIFT = 1e-6  # of a multiplier from 1, and of the parameter in units of its size
_GROWN = 30  # by that growth even a degenerate Hopf point shows its stability


def has_settled(family: Family, problem: PeriodicProblem, stillness: float = _STILL) -> bool:
    """Whether the period grows only because a settled orbit lingers ever longer at a point."""
    last = family.cycles[-1]
    if not last.least_speed < LINGERS or not (latest := _latest_growth(family)):
        return False
    before, noise = latest[0], _NOISE * problem.size[-1]
    # A period that is merely long at the end of the range is followed there.
    room = abs((problem.upper if last.value > before.value else problem.lower)[0] - last.value)
    allowed = stillness * _range_of(family.cycles)
    if last.least_speed < _AT_REST:
        allowed = max(allowed, resolution(problem))
    if _range_of(latest) > max(min(allowed, 0.01 * room), noise):
        return False
    settled = np.all(abs(last.extremes - before.extremes) < 0.02 * last.amplitudes)
    return bool(settled and last.least_speed < max(0.9 * before.least_speed, 1e-6))


def resolution(problem: PeriodicProblem) -> float:
    """Of the parameter, on a cycle of very long period."""
    return float(_TOLERANCES * problem.field.tolerance * problem.size[-1])


def latest_move(family: Family) -> float:
    """Of the parameter, while the period last grew. It bounds the error of an infinite period."""
    return _range_of(_latest_growth(family))


def has_outgrown_its_mesh(family: Family, problem: PeriodicProblem) -> bool:
    is_coarse = problem.shortfall > _MOST_IN_A_CANARD
    return problem.shortfall > _MOST_SHORTFALL or (is_coarse and _has_exploded(family))


def cause_of_stall(family: Family, problem: PeriodicProblem) -> End:
    if has_settled(family, problem, _STILL_AT_A_STALL):
        return End.INFINITE_PERIOD
    return End.CANARD_EXPLOSION if not family.neutral and _has_exploded(family) else End.STALLED


def closes(family: Family, step: Step[Cycle]) -> bool:
    """Whether a step passes the cycle that seeded the family again, the same way."""
    if family.start != End.NONE or len(family.cycles) < 3:
        return False
    first, second, ends = *family.cycles[:2], [step.first.facts, step.second.facts]
    way = second.value - first.value
    passes = (ends[0].value - first.value) * way < 0 <= (ends[1].value - first.value) * way
    return passes and bool(are_between(ends, [first], 0.01)[0])


def surrounds_a_centre(family: Family, problem: PeriodicProblem) -> bool:
    first, last, noise = family.cycles[1], family.cycles[-1], 10 * _NOISE * problem.size[-1]
    return (
        last.spread > _GROWN * first.spread
        and abs(last.value - first.value) < noise  # which spares the walk along a usual family
        and _range_of(family.cycles) < noise
        and all(cycle.is_neutral(NEUTRAL_DRIFT) for cycle in family.cycles[1:])
    )


def _has_exploded(family: Family) -> bool:
    """Whether the last cycles grew tenfold while the parameter all but stood still."""
    values = family.values
    amplitudes = np.array([np.ptp(cycle.extremes, axis=0) for cycle in family.cycles])
    moving = np.flatnonzero(abs(values - values[-1]) > 1e-3 * abs(values[-1] - values[0]))
    return bool(moving.size and np.any(amplitudes[-1] > 10 * amplitudes[moving[-1] + 1]))


def _latest_growth(family: Family) -> list[Cycle]:
    """The last cycles, over which the period grew by _LONGER, if it did."""
    shorter = family.cycles[-1].period / _LONGER
    for k in reversed(range(len(family.cycles))):
        if family.cycles[k].period < shorter:
            return family.cycles[k:]
    return []


def _range_of(cycles: list[Cycle]) -> float:
    values = [cycle.value for cycle in cycles]
    return max(values) - min(values)
