"""Ill-conditioned roots: points with a zero residual that does not fix them well.

Such a point may be a multiple root, a root passing through the boundary, one of a line of roots, or
no root at all but a place where rounding hides the rates. It is nudged in several directions, and
where Newton's method then takes it tells these apart.
"""

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.lists import joined
from jaxfish.numerics.linearisation import ALMOST_ZERO, MAX_STATE_ERROR, loses_a_term
from jaxfish.numerics.newton import Outcome
from jaxfish.numerics.stability import Trait
from jaxfish.solvers.equilibria.classify import classify
from jaxfish.solvers.equilibria.newton import POLISH, NewtonResult, iterate_newton
from jaxfish.solvers.equilibria.roots import Roots, first_occurrences
from jaxfish.solvers.problem import Problem

_MAX_SUSPECTS = 8  # for each task: on a line, every start ends at a point of its own
_UNFIXED = 0.99  # of the largest error that is reported; a point that reaches it may be anywhere
_LOOSE = 1e-5  # a point that its rates fix to this share is a root, whatever they have lost
_NUDGES = 6  # directions, so that a line shows at least three distinct points
_NUDGE = 0.02  # of a state: far beyond the radius of a root, and seldom as far as the next one


def examine(
    problem: Problem,
    points: Roots,
    ill_conditioned: np.ndarray,
    parameters: Parameters,
    known: Roots,
) -> Roots:
    """The roots among these points, of which the `ill_conditioned` ones are in doubt."""
    error = np.zeros_like(points.state)
    error[:, ill_conditioned] = problem.linearise(
        points.state[:, ill_conditioned], parameters[:, ill_conditioned]
    ).state_error
    points = points._replace(radius=np.fmax(points.radius, 4 * error))
    most = MAX_STATE_ERROR * np.maximum(problem.size(points.state), problem.scale)
    vagueness = np.max(error / most, axis=0)
    real = np.ones_like(ill_conditioned)
    loose = np.flatnonzero(np.any(error > _LOOSE * problem.size(points.state), axis=0))
    if loose.size:
        real[loose] = _are_roots(problem, points.state[:, loose], parameters[:, loose])

    def distinct(places: np.ndarray, at_most: int | None = None) -> tuple[Roots, np.ndarray]:
        places = places[first_occurrences(points.pick(places), at_most)]
        return points.pick(places), parameters[:, places]

    vague = np.flatnonzero(real & (vagueness > _UNFIXED))
    is_far = np.any(abs(points.state[:, vague]) > 10 * problem.scale, axis=0)
    # The first point of a line stands for it, and one of ordinary size serves best.
    suspects = distinct(vague[np.argsort(is_far, kind="stable")], _MAX_SUSPECTS)
    lines = suspects[0].pick(_on_line(problem, *suspects))
    lines.on_line[:] = True
    # Beside a line, any point that is vague or has a zero eigenvalue is more of the same.
    apart = ~np.isin(points.task, np.concatenate([lines.task, known.task[known.on_line]]))
    if not apart.all():
        _, traits = classify(problem, points.state[:, ~apart], parameters[:, ~apart])
        fixed = vagueness[~apart] <= _UNFIXED
        apart[~apart] = fixed & (traits & Trait.ZERO_EIGENVALUE.value == 0)

    order = np.argsort(vagueness, kind="stable")  # the better known of two points stands for both
    single, own = distinct(order[(real & ill_conditioned & apart)[order]])
    single = single._replace(state=_snapped_to_zero(problem, single, own))
    return joined(points.pick(~ill_conditioned & apart), lines, single)


def _are_roots(problem: Problem, state: States, parameters: Parameters) -> np.ndarray:
    """Where terms were lost, a small residual shows nothing. A root then draws nudges back."""
    real = ~problem.apply(loses_a_term, state, parameters)
    if (doubtful := np.flatnonzero(~real)).size:
        state = state[:, doubtful]
        reach = np.where(state == 0, problem.scale, abs(state))
        start, landed = _nudged(problem, state, reach, parameters[:, doubtful])
        home, reach = np.tile(state, _NUDGES), np.tile(reach, _NUDGES)
        before, after = (np.max(abs(x - home) / reach, axis=0) for x in (start, landed.state))
        back = (after <= before / 10) & (landed.outcome != Outcome.FAILED)
        real[doubtful] = back.reshape(_NUDGES, -1).all(axis=0)
    return real


def _on_line(problem: Problem, points: Roots, parameters: Parameters) -> np.ndarray:
    """Nudged, an isolated root is found again, while a line gives a new point each time."""
    own = points._replace(task=np.arange(points.size))
    copies = own.pick(np.tile(own.task, _NUDGES))
    reach = np.maximum(abs(points.state), problem.scale)
    _, landed = _nudged(problem, points.state, reach, parameters)
    others = joined(
        own, copies._replace(state=landed.state).pick(landed.outcome == Outcome.ILL_CONDITIONED)
    )
    return np.bincount(others.task[first_occurrences(others)], minlength=points.size) >= 3


def _nudged(
    problem: Problem, state: States, reach: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, NewtonResult]:
    """Several starts beside each point, on its face, and where Newton's method takes them."""
    shares = np.random.default_rng(0).uniform(0.1, 1, (problem.n, _NUDGES))
    shares[:, 0] = 1  # straight outward, as a line of points that rounding hides often runs
    reach = np.minimum(reach, problem.upper - problem.lower)
    nudge = _NUDGE * np.tile(reach, _NUDGES) * shares.repeat(state.shape[1], axis=1)
    state = np.tile(state, _NUDGES)
    nudge[problem.zero_bounded & (state <= ALMOST_ZERO)] = 0
    start = state + np.where(state + nudge < problem.upper, nudge, -nudge)
    return start, iterate_newton(problem, start, np.tile(parameters, _NUDGES), POLISH)


def _snapped_to_zero(problem: Problem, points: Roots, parameters: Parameters) -> np.ndarray:
    """Zero the states that cannot be told from it, as at a transcritical point."""
    doubtful = (abs(points.state) <= 2 * points.radius) & (problem.lower <= 0)
    doubtful &= (abs(points.state) > ALMOST_ZERO) & (problem.upper >= 0)
    # On the boundary a rate vanishes anyway, so only the way there is evidence.
    trial = np.where(
        doubtful, points.state * np.where(problem.zero_bounded, 0.5, 0.0), points.state
    )
    return np.where(doubtful & problem.at_rest(trial, parameters), 0.0, points.state)
