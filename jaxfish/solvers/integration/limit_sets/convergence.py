"""Whether a trajectory that has slowed down is at an equilibrium that holds it.

Newton's method finds the equilibrium beside it, and the linearisation says whether that attracts
(Perko 2001).
"""

from typing import NamedTuple

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.numerics.newton import Outcome
from jaxfish.numerics.ode.filippov import sliding_rates
from jaxfish.numerics.stability import CLEAR_GROWTH, INVASION
from jaxfish.solvers.conservation.projection import own_modes
from jaxfish.solvers.equilibria.newton import POLISH, iterate_newton
from jaxfish.solvers.equilibria.nonhyperbolic import fate_of_traces
from jaxfish.solvers.problem import Problem

# Of the size. A trajectory this close is in the range of the linearisation.
_NEAR = 1e-4
_NEUTRAL = 1e-11  # of the largest eigenvalue; a smaller real part may be rounding


class Root(NamedTuple):
    """The equilibrium beside a state. The growth is NaN if there is none, or no Jacobian."""

    state: States
    growth: np.ndarray
    attracts: np.ndarray
    repels: np.ndarray


def root_beside(
    problem: Problem, state: States, fading: np.ndarray, parameters: Parameters
) -> Root:
    start = np.where(fading, 0.0, state)
    root, outcome, *_ = iterate_newton(problem, start, parameters, POLISH)
    found = (outcome == Outcome.CONVERGED) | (outcome == Outcome.ILL_CONDITIONED)
    found &= np.all(abs(root - start) <= _NEAR * problem.size(start), axis=0)
    root = np.where(found, root, start)

    # A state that is exactly zero stays so, whether or not it could invade.
    present = ~(problem.zero_bounded & (state == 0))
    matrix = np.where(present & present[:, None], problem.linearise(root, parameters).jacobian, 0)
    found &= np.isfinite(matrix).all(axis=(0, 1)) & present.any(axis=0)
    matrix = np.where(found, matrix, 0).T
    size = abs(np.linalg.eigvals(matrix)).max(axis=1) if not present.all() else 0
    matrix[:, range(problem.n), range(problem.n)] -= (2 * size * ~present).T
    values: np.ndarray = np.linalg.eigvals(matrix)
    if problem.level_set:
        values = np.take_along_axis(values, own_modes(problem.level_set, values.T).T, 1)
    growth, doubt = np.where(found, values.real.max(axis=1), np.nan), _NEUTRAL * abs(values).max(1)
    return Root(root, growth, growth < -doubt, growth > doubt)


def is_pushed(
    problem: Problem, state: States, lost: np.ndarray, parameters: Parameters, time: np.ndarray
) -> np.ndarray:
    """Whether a state that does not move has a rate all the same, and no bound in its way."""
    rate, rounding = problem.residual(state, parameters)
    if problem.switches.sliding:
        rate = problem.apply(sliding_rates, state, parameters)
    held = lost | (state >= problem.upper) | (state <= problem.lower)
    calm = abs(rate) <= CLEAR_GROWTH * rounding + _NEAR * problem.size(state) / time
    return np.any(~calm & ~held, axis=0)


def would_recover(
    problem: Problem, state: States, lost: np.ndarray, parameters: Parameters
) -> np.ndarray:
    """Whether a trace of some lost state grows, which a zero eigenvalue does not show."""
    recovers, without = np.zeros(state.shape[1], bool), np.where(lost, 0.0, state)
    for i in np.flatnonzero(lost.any(axis=1)):
        trial = without.copy()
        trial[i] = INVASION * problem.scale[i]
        rate, rounding = problem.residual(trial, parameters)
        recovers |= lost[i] & (state[i] > 0) & (rate[i] > CLEAR_GROWTH * rounding[i])
    # Alone it may grow, and yet be held down by the traces of the others.
    if (lanes := np.flatnonzero(recovers)).size:
        gap = np.log(np.where(lost, state, 0)[:, lanes] / problem.scale)
        gap -= gap.max(axis=0)
        recovers[lanes] = ~fate_of_traces(problem, gap, without[:, lanes], parameters[:, lanes])[1]
    return recovers
