"""What is kept of one cycle, and the test functions of its multipliers (Kuznetsov 2004)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.equations import Measures
from jaxfish.solvers.continuation.periodic.scaled_field import Field

TESTS = (Type.LPC, Type.PD, Type.NS)
NEUTRAL = 1e-7  # a multiplier this near the circle is within the error of the orbit
# A multiplier this large leaves too few digits in those near the unit circle.
_LARGEST_TESTED = 1e9


class Cycle(NamedTuple):
    value: float
    period: float
    extremes: np.ndarray  # (2, states)
    state: np.ndarray  # a point on it
    multipliers: np.ndarray
    amplitudes: np.ndarray  # in which to measure differences from it
    spread: float = 0.0  # its largest amplitude, relative to the sizes of the states
    least_speed: float = np.nan  # in amplitudes per period

    @property
    def stable(self) -> float:
        largest = abs(self.multipliers[0])
        return float(largest < 1) if abs(largest - 1) > NEUTRAL else np.nan

    def is_neutral(self, within: float) -> bool:
        return bool(np.any(abs(self.multipliers - 1) < within))

    def undecided(self) -> "Cycle":
        return self._replace(multipliers=self.multipliers * np.nan)


def cycles_of(
    field: Field, values: np.ndarray, measures: Measures
) -> tuple[np.ndarray, list[Cycle]]:
    """For each lane of a batch, the tests and the cycle."""
    multipliers = measures.monodromy.multipliers()
    if level := field.problem.level_set:  # those of the pull back to it are not the model's
        decay = np.minimum(level.pull * measures.period, 690)[:, None]
        own = np.argsort(abs(np.log(multipliers + 1e-300) + decay))[:, level.totals :]
        multipliers = np.take_along_axis(multipliers, np.sort(own), axis=1)
    cycles = map(
        Cycle,
        values.tolist(),
        measures.period.tolist(),
        np.moveaxis(measures.extremes, -1, 0).copy(),
        measures.state.T.copy(),
        multipliers,
        measures.amplitudes.T.copy(),
        measures.spread.tolist(),
        measures.least_speed.tolist(),
    )
    return _tests(multipliers), list(cycles)


def is_testable(multipliers: np.ndarray) -> np.ndarray:
    """Whether no multiplier swamps the others."""
    return (multipliers.shape[-1] == 1) | (abs(multipliers[..., 0]) < _LARGEST_TESTED)


def _tests(values: np.ndarray) -> np.ndarray:
    """They vanish with a multiplier at 1, one at -1, and two whose product is 1."""
    first, second = np.triu_indices(values.shape[1], 1)
    terms = ((values, -1), (values, 1), (values[:, first] * values[:, second], -1))
    tests = np.array([np.prod((x + shift) / (abs(x) + 1), axis=1).real for x, shift in terms])
    return np.where(is_testable(values), tests, np.nan).T


def are_between(
    line: Sequence[Cycle], cycles: Sequence[Cycle], slack: float, may_repeat: bool = False
) -> np.ndarray:
    """Whether each of some cycles lies between two neighbours of a line of them.

    Its period and its extremes may miss by the share `slack` of the period and the amplitudes.
    If it `may_repeat`, it may be several turns of a stable one.
    """
    (values, marks), (own_values, own) = _marks(line), _marks(cycles)
    sides = values[:, None] - own_values
    pair, which = np.nonzero(sides[:-1] * sides[1:] <= 0)
    own, (least, most) = own[:, which], np.sort([marks[:, pair], marks[:, pair + 1]], axis=0)
    if may_repeat:
        is_stable = np.array([1 in (line[k].stable, line[k + 1].stable) for k in pair.tolist()])
        own[0] /= np.maximum(np.round(2 * own[0] / (least[0] + most[0])) * is_stable, 1)
    amplitudes = np.array([cycle.amplitudes for cycle in cycles]).T[:, which]
    room = slack * np.vstack([own[:1], amplitudes, amplitudes])
    inside = np.all((least <= own + room) & (own - room <= most), axis=0)
    return np.bincount(which[inside], minlength=len(cycles)) > 0


def are_alike(first: Cycle, second: Cycle, unit: float) -> bool:
    """Whether two located cycles are one, to well within the distance between distinct ones."""
    return bool(
        abs(first.value - second.value) < 1e-4 * unit
        and abs(first.period - second.period) < 2e-3 * first.period
        and np.all(abs(first.extremes - second.extremes) < 0.01 * first.amplitudes)
    )


def _marks(cycles: Sequence[Cycle]) -> tuple[np.ndarray, np.ndarray]:
    values, periods, extremes, *_ = zip(*cycles, strict=True)
    return np.array(values), np.vstack([periods, np.reshape(extremes, (len(cycles), -1)).T])
