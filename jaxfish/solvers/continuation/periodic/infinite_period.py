"""What a cycle tends to as its period grows without bound (Kuznetsov 2004).

It lingers ever longer at some points. If they are all one saddle, the limit is a homoclinic orbit
(HOM). If they are several, or one lies where a stock is absent, it is a heteroclinic cycle (HET).
If it lingers where two equilibria are about to be born, it is a saddle-node on the cycle (SNIC).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxfish.batch.lockstep import ask, together
from jaxfish.numerics.backends import solved
from jaxfish.numerics.linearisation import ALMOST_ZERO
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.conservation.projection import own_modes
from jaxfish.solvers.continuation.periodic.boundary_value import PeriodicProblem
from jaxfish.solvers.continuation.periodic.cycle import Cycle
from jaxfish.solvers.continuation.periodic.scaled_field import DEEPEST, Field

LINGERS = 0.3  # amplitudes per period; an ellipse moves at about 3
_NEAR = 0.05  # of the amplitude: how far from the orbit a saddle or a fold may be
_NEWTON_STEPS, _CONVERGED = 8, 1e-8  # from so near, a simple root takes four
_ABSENT = 1e-12  # of its peak on the cycle, a stock at a saddle; Newton's method leaves far less
_VANISHING = 1e-6  # the same, where the orbit lingers at a point that is no simple root
_SAME_VALUE = 1e-4  # of the parameter's size; a family ends far nearer to its fold


class Fold(NamedTuple):
    """Of equilibria."""

    state: np.ndarray
    value: float
    refined: bool


class Rest(NamedTuple):
    """A point at which a cycle lingers. It has eigenvalues only if it is a saddle."""

    state: np.ndarray
    eigenvalues: np.ndarray  # by falling real part

    @property
    def leading(self) -> tuple[float, float]:
        """The real parts that are nearest to zero, below it and above it."""
        real = self.eigenvalues.real
        return (real[real < 0][0], real[real > 0][-1]) if real.size else (np.nan, np.nan)

    @property
    def saddle_quantity(self) -> float:
        return sum(self.leading)


class Limit(NamedTuple):
    type: Type
    value: float
    rests: list[Rest]  # the saddles first
    refined: bool = True

    @property
    def attracts(self) -> bool:
        """Whether the cycles beside it are stable, as far as its saddles tell."""
        ratio = np.prod(
            [-stable / unstable for stable, unstable in (x.leading for x in self.rests)]
        )
        return not ratio < 1 and all(np.sum(x.eigenvalues.real > 0) <= 1 for x in self.rests)


async def limit_of(
    problem: PeriodicProblem, y: np.ndarray, cycle: Cycle, folds: Sequence[Fold] = ()
) -> Limit | None:
    """Of a cycle whose period is long. None if it lingers at no saddle, fold or boundary."""
    frame, coordinates, value = problem.frame, problem.coordinates, float(y[-1])
    amplitude, peak = cycle.amplitudes, cycle.extremes[1]
    setting = (amplitude * coordinates.present[:, 0], frame.scalars(y)[1], frame.axes)
    rests = await together(
        _rest_near(problem.field, x, *setting) for _, x in lingering(problem, y, cycle)
    )

    for fold in folds:
        is_near = any(
            not x.eigenvalues.size and np.all(abs(x.state - fold.state) < _NEAR * amplitude)
            for x in rests
        )
        if is_near and abs(fold.value - value) < _SAME_VALUE * problem.size[-1]:
            return Limit(Type.SNIC, fold.value, [Rest(fold.state, np.zeros(0))], fold.refined)
    distinct: list[Rest] = []
    for rest in sorted(rests, key=lambda rest: not rest.eigenvalues.size):
        is_lost = abs(rest.state) < (_ABSENT if rest.eigenvalues.size else _VANISHING) * peak
        state = np.where(is_lost & (coordinates.logarithmic[:, 0] > 0), 0, rest.state)
        if not any(np.all(abs(x.state - state) < 1e-6 * amplitude) for x in distinct):
            distinct.append(rest._replace(state=state))
    if any(np.any((x.state == 0) * coordinates.logarithmic[:, 0]) for x in distinct):
        return Limit(Type.HET, value, distinct)
    if distinct and all(x.eigenvalues.size for x in distinct):
        return Limit(Type.HOM if len(distinct) == 1 else Type.HET, value, distinct)
    return None


def lingering(
    problem: PeriodicProblem, y: np.ndarray, cycle: Cycle
) -> list[tuple[float, np.ndarray]]:
    """The least speed, and the state there, of each slow stretch of an orbit. The slowest first."""
    states = problem.coordinates.state(problem.frame.orbit(y)[0], DEEPEST)
    chords = (np.roll(states, -1, axis=1) - states) / cycle.amplitudes[:, None]
    speed = np.linalg.norm(chords, axis=0) * cycle.period / problem.frame.times(y)
    order = np.roll(np.arange(len(speed)), -int(speed.argmax()))
    stretches = np.split(order, np.flatnonzero(np.diff(speed[order] < LINGERS)) + 1)[1::2]
    slowest = sorted((int(x[speed[x].argmin()]) for x in stretches), key=speed.__getitem__)
    return [(speed[k], states[:, k]) for k in slowest]


async def _rest_near(field: Field, *question: np.ndarray) -> Rest:
    return await ask(_Saddles(field), question)


@dataclass(frozen=True)
class _Saddles:
    """By Newton's method. A question is a state, its amplitudes, the parameters and the axes."""

    field: Field

    def __call__(self, questions: list[tuple[np.ndarray, ...]]) -> list[Rest]:
        start, amplitude, values, axes = (np.array(x).T for x in zip(*questions, strict=True))
        problem, present, state = self.field.problem, amplitude > 0, start
        least = np.where(problem.zero_bounded, ALMOST_ZERO, -np.inf)
        for _ in range(_NEWTON_STEPS):
            state = np.maximum(state, least)
            rates, slopes = self.field.linearised(np.vstack([state, values]), axes)
            matrix = np.where(
                present[:, None] & present, slopes[:, : problem.n], np.eye(problem.n)[..., None]
            )
            step = solved(matrix, (rates * present)[:, None], pivoting=True)[:, 0]
            state = state - step
        found = (abs(step) <= _CONVERGED * amplitude) & (abs(state - start) <= _NEAR * amplitude)
        found = np.all(found | ~present, axis=0) & np.isfinite(matrix).all(axis=(0, 1))
        rests = [Rest(x, np.zeros(0)) for x in start.T]
        for k in np.flatnonzero(found):
            roots = np.linalg.eigvals(matrix[..., k][np.ix_(present[:, k], present[:, k])])
            roots = roots[own_modes(problem.level_set, roots)] if problem.level_set else roots
            if roots.real.min() < 0 < roots.real.max():
                rests[k] = Rest(state[:, k] * present[:, k], np.sort(roots.astype(complex))[::-1])
        return rests
