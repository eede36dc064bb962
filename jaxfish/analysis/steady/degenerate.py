"""A closer look at points with a zero residual that does not fix them well.

Such a point may be a multiple root, a root passing through a wall, one of a line of roots, or no
root at all but a place where the field has faded out.
"""

import numpy as np

from jaxfish.analysis.steady.problem import Problem
from jaxfish.analysis.steady.roots import Roots, first_occurrences, joined
from jaxfish.analysis.steady.settle import POLISH, settle
from jaxfish.numerics.local import ALMOST_ZERO, MAX_STATE_ERROR
from jaxfish.numerics.newton import Outcome

_MAX_EXAMINED = 12  # for each task: on a line, every start ends at a point of its own
_UNFIXED = 0.99  # of the largest error that is reported
_NUDGES = 6
_NUDGE = 0.02


def examine(problem: Problem, points: Roots, parameters: np.ndarray, known: Roots) -> Roots:
    error = problem.linearise(points.state, parameters).state_error
    points = points._replace(radius=np.fmax(points.radius, 4 * error))
    most = MAX_STATE_ERROR * np.maximum(problem.size(points.state), problem.scale)
    vagueness = np.max(error / most, axis=0).clip(max=_UNFIXED)
    # The better known of two points stands for both.
    order = np.argsort(vagueness, kind="stable")
    chosen = order[first_occurrences(points.pick(order), _MAX_EXAMINED)]
    chosen = chosen[~_faded(problem, points.state[:, chosen], parameters[:, chosen])]
    points, parameters = points.pick(chosen), parameters[:, chosen]

    unfixed = vagueness[chosen] == _UNFIXED
    lines = points.task[unfixed][_on_line(problem, points.pick(unfixed), parameters[:, unfixed])]
    # The test can miss, so beside a known line every point with an unfixed state is put on it.
    unfixed |= np.any(
        (points.state != 0) & (points.radius > abs(points.state)) & ~problem.walled, 0
    )
    on_line = unfixed & np.isin(points.task, np.concatenate([lines, known.task[known.on_line]]))
    state = np.where(on_line, points.state, _snapped_to_zero(problem, points, parameters))
    return points._replace(state=state, on_line=on_line)


def _faded(problem: Problem, state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Far out, exp(-x) underflows and x/(1 + x) rounds to 1; further out they still do."""
    far = abs(state) > 10 * problem.scale
    further = np.where(far, 2 * state, state)
    nearer = np.where(far, np.sign(state) * problem.scale, state)
    return problem.at_rest(further, parameters) & ~problem.at_rest(nearer, parameters)


def _on_line(problem: Problem, points: Roots, parameters: np.ndarray) -> np.ndarray:
    """Nudged, an isolated root is found again, while a line gives a new point each time."""
    own = points._replace(task=np.arange(points.size))
    copies = own.pick(np.tile(own.task, _NUDGES))
    shares = np.random.default_rng(0).uniform(0.1, 1, (problem.n, _NUDGES))
    reach = np.minimum(np.maximum(abs(copies.state), problem.scale), problem.upper - problem.lower)
    nudge = _NUDGE * reach * shares.repeat(points.size, axis=1)
    nudge[problem.walled & (copies.state <= ALMOST_ZERO)] = 0
    start = copies.state + np.where(copies.state + nudge < problem.upper, nudge, -nudge)
    landed = settle(problem, start, np.tile(parameters, _NUDGES), POLISH)
    others = joined(own, copies._replace(state=landed.state).pick(landed.outcome == Outcome.BLUNT))
    return np.bincount(others.task[first_occurrences(others)], minlength=points.size) >= 3


def _snapped_to_zero(problem: Problem, points: Roots, parameters: np.ndarray) -> np.ndarray:
    """Zero the states that cannot be told from it, as at a transcritical point."""
    doubtful = (abs(points.state) <= 2 * points.radius) & (problem.lower <= 0)
    doubtful &= (abs(points.state) > ALMOST_ZERO) & (problem.upper >= 0)
    # On a wall a rate vanishes anyway, so only the way there is evidence.
    trial = np.where(doubtful, points.state * np.where(problem.walled, 0.5, 0.0), points.state)
    return np.where(doubtful & problem.at_rest(trial, parameters), 0.0, points.state)
