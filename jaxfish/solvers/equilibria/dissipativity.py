"""Evidence that the flow on a face points inward, at its bounds and far from the origin.

Far out, some weighted sum of the states must fall. The weights are fitted to a set of probes, and
further probes then look for a direction in which the sum rises after all. The index theorem of
`index_sum.py` holds only for such a dissipative flow (Hofbauer and Sigmund 1998).
"""

import numpy as np

from jaxfish.arrays import Indices, States
from jaxfish.batch.grid import spans
from jaxfish.programs.scalars import EPS
from jaxfish.solvers.equilibria.root_table import RootTable
from jaxfish.solvers.problem import Problem

# In each round. Later rounds close in on the worst, so few are needed.
_PROBES = 32
_FAR = 1e13  # times the scale, which is beyond every start
_SPREADS = (6, 3, 1, 1, 0.3, 0.3, 0.1, 0.1, 0.03, 0.01)  # decades round the worst probe, in turn
_MARGIN = 1e-3  # of the terms in the sum, which must fall clearly and not by cancellation
# For each state. Each divides a weight by 3, so they span over five decades.
_REFITS = 12
_TASKS_AT_ONCE = 512  # each holds all its probes in memory


def is_dissipative(root_table: RootTable, tasks: Indices) -> np.ndarray:
    result = np.zeros(len(tasks), bool)
    for span in spans(len(tasks), _TASKS_AT_ONCE):
        lanes = span.start + np.flatnonzero(_enters_at_bounds(_Field(root_table, tasks[span])))
        result[lanes] = _falls_far_out(root_table, tasks[lanes])
    return result


def _as_formula(problem: Problem) -> Problem:
    """A trajectory cannot be computed from so far out, and its average over a period stands in."""
    return next(iter(problem.guides), problem)


class _Field:
    """On the faces of some tasks. Arrays are (states, probes, tasks)."""

    def __init__(self, root_table: RootTable, tasks: Indices) -> None:
        self.problem: Problem = _as_formula(root_table.problem)
        self.problem.zero_is_invariant = root_table.problem.zero_is_invariant
        cells, face = np.divmod(tasks, len(root_table.faces))
        self.present = ~root_table.faces.flags(face)[:, None]
        self._zero, self._parameters = (
            root_table.faces.zero[face],
            self.problem.parameters(root_table.grid, cells),
        )

    def __call__(self, state: States) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and the size of the terms in them."""
        state = np.where(self.present, state, self._zero)
        rate, rounding = self.problem.residual(
            state.reshape(len(state), -1), np.tile(self._parameters, state.shape[1])
        )
        rate, terms = (np.where(self.present, x.reshape(state.shape), 0) for x in (rate, rounding))
        return rate, terms / (4 * EPS)


def _enters_at_bounds(field: _Field) -> np.ndarray:
    problem = field.problem
    # A state with no lower bound could also escape downward, which the weighted sum cannot show.
    enters = ~np.any(field.present[:, 0] & np.isinf(problem.lower), axis=0)
    for bounds, inward in ((problem.lower, 1), (problem.upper, -1)):
        for i in np.flatnonzero(np.isfinite(bounds) & ~(problem.zero_is_invariant & (inward > 0))):
            state = problem.starts.table[:, : 8 * _PROBES, None].copy()
            state[i] = bounds[i]
            enters &= np.all(inward * field(state)[0][i] >= 0, axis=0)
    return enters


def _falls_far_out(root_table: RootTable, tasks: Indices) -> np.ndarray:
    problem, random = _as_formula(root_table.problem), np.random.default_rng(0)
    unbounded = np.isinf(problem.upper)[:, None] & _Field(root_table, tasks).present
    result = ~unbounded.any(axis=(0, 1))
    lanes: Indices = np.flatnonzero(~result)
    unbounded, scale = unbounded[..., lanes], problem.scale[..., None]
    weight, worst = unbounded / scale, np.zeros(unbounded.shape)
    rates, terms, places = np.zeros((3, problem.n, 0, len(lanes)))
    for k, spread in enumerate((20, 20, *_SPREADS)):
        if not lanes.size:
            break
        decades = worst + spread * random.uniform(-1, 1, (problem.n, _PROBES, 1))
        decades -= np.max(np.where(unbounded, decades, -np.inf), axis=0)
        ordinary = problem.starts.table[:, k * _PROBES : (k + 1) * _PROBES, None]
        far = problem.lower[..., None] + _FAR * scale * 10**decades
        rate, size = _Field(root_table, tasks[lanes])(np.where(unbounded, far, ordinary))
        rates, terms, places = (
            np.concatenate(pair, axis=1)
            for pair in ((rates, rate), (terms, size), (places, decades))
        )
        falls, closest = _fit(weight, rates, terms)
        worst = np.take_along_axis(places, closest[None, None], axis=1)
        if k == 0:
            worst = 0 * worst
        lanes, unbounded, weight, worst, rates, terms, places = (
            x[..., falls] for x in (lanes, unbounded, weight, worst, rates, terms, places)
        )
    result[lanes] = True
    return result


def _fit(weight: np.ndarray, rates: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower the weights of rising states in place. Whether the sum falls, and its worst probe."""
    for _ in range(_REFITS * len(weight)):
        rise = np.sum(weight * rates, axis=0) / np.sum(weight * terms, axis=0)
        worst = np.argmax(np.nan_to_num(rise, nan=1), axis=0)
        falls = np.all(rise < -_MARGIN, axis=0)
        at_worst = np.take_along_axis(weight * rates, worst[None, None], axis=1)
        hopeless = ~(at_worst.min(axis=(0, 1)) < 0)
        if np.all(falls | hopeless):
            break
        weight /= np.where(~falls & (at_worst > -_MARGIN * abs(at_worst).max(axis=0)), 3, 1)
    return falls, worst
