"""The optimal policy in each cell of a block: which path is best, and whether to believe it."""

from functools import cached_property

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined, picked
from jaxfish.model.model import Model
from jaxfish.options.common import Ranges
from jaxfish.results.schema import Arrays
from jaxfish.solvers.control.constant import best_constant
from jaxfish.solvers.control.coordinates import Coordinates
from jaxfish.solvers.control.feedback import MOST_STATES, TOLERANCE, Feedback, feedback_rules
from jaxfish.solvers.control.paths import ATTEMPTS, Outcomes, PathFinder
from jaxfish.solvers.control.problems import ControlProblems
from jaxfish.solvers.control.steady_states import SteadyStates, controls_to_sweep, steady_states
from jaxfish.solvers.equilibria.sweep import Sweep
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.solvers.problem import Problem
from jaxfish.verbs.economics.roles import roles_of
from jaxfish.verbs.policy.result import VARIABLES, Regime, Status

_ACCURACY = 1e-4
_RULE_ACCURACY = {1: 3e-4, 2: 3e-3}  # beside its own estimate, by the number of states


class Solution:
    """With no `discount`, the cells have one as an axis. With no `kind` there is no noise."""

    def __init__(
        self,
        model: Model,
        cells: Grid,
        control: Ranges,
        discount: float | None,
        kind: Kind | None,
        executor: Executor,
    ) -> None:
        ((name, ends),) = control.items()
        self.kind, self.is_single = kind, not cells.axes
        values = cells.values(np.arange(cells.size))
        rates = values.pop("discount") if discount is None else np.full(cells.size, discount)
        problem = Problem(model, Grid({key: cells.axes[key] for key in values}), executor.device)
        self.problems = ControlProblems(problem, values, name, ends, rates, executor)
        # Cells that differ only in the discount or the start have the same equilibria.
        own = Grid({key: cells.axes[key] for key in values if key in model.parameters})
        lengths = [len(axis) if key in own.axes else 1 for key, axis in cells.axes.items()]
        source = np.broadcast_to(np.arange(own.size).reshape(lengths), cells.shape).ravel()
        sweep = Sweep(model, own, name, controls_to_sweep(ends), executor)
        self.steady = steady_states(self.problems, sweep, source)
        self.coordinates = Coordinates(self.problems, self.steady)
        self.finder = PathFinder(self.coordinates, self.is_single)

    @cached_property
    def constant(self) -> tuple[np.ndarray, np.ndarray]:
        return best_constant(self.coordinates)

    @cached_property
    def outcomes(self) -> Outcomes:
        """Cells are tried again from other guesses while something beats their best path."""
        control, problems, finder = self.constant[0], self.problems, self.finder
        is_open = np.isin(np.arange(problems.size), self.steady.cell) & ~self._is_huge
        found, best = [], np.full(problems.size, -np.inf)
        for attempt in range(ATTEMPTS if problems.is_exhaustible.any() else 1):
            if is_open.any():
                found.append(paths := finder.toward_steady_states(is_open, attempt))
                reached = np.where(paths.is_converged, paths.value, -np.inf)
                np.maximum.at(best, paths.cell, np.where(paths.is_unbounded, np.inf, reached))
                is_open &= self._is_beaten(best)
        if (cell := np.flatnonzero(self._is_beaten(best))).size:
            guess = np.nan_to_num(control[cell], nan=problems.ends[0])
            found.append(finder.from_constant(cell, guess))
        return finder.followed(joined(*found))

    @property
    def _is_huge(self) -> np.ndarray:
        return self.constant[1] * self.problems.cases.discount > 1e9 * self.coordinates.rent_scale

    @cached_property
    def winners(self) -> np.ndarray:
        """The place among the outcomes of each cell's best path. One that converged comes first."""
        found = self.outcomes
        order = np.lexsort(
            (-np.nan_to_num(found.value, nan=-np.inf), ~found.is_converged, found.cell)
        )
        return order[np.searchsorted(found.cell[order], np.arange(self.problems.size))]

    @cached_property
    def rule(self) -> Feedback:
        return self._rules(np.arange(self.problems.size))

    def _rules(self, cell: np.ndarray) -> Feedback:
        problems, names = self.problems, list(self.problems.model.parameters)
        noise = np.zeros((problems.n, 2, problems.size))
        for j, name in enumerate(problems.model._amplitudes):
            if self.kind and name in names:
                noise[j, int(self.kind == Kind.PROPORTIONAL)] = problems.cases.parameters[
                    names.index(name)
                ]
        return feedback_rules(problems, self.steady, noise, cell, self.is_single)

    def doubt_of(self, rule: Feedback, cell: np.ndarray | slice = slice(None)) -> np.ndarray:
        return 3 * rule.error + _RULE_ACCURACY[self.problems.n] * self.coordinates.typical(
            rule.value, cell
        )

    @cached_property
    def _global_bounds(self) -> np.ndarray:
        """The feedback rule is a global optimum, and so shows whether a better path was missed."""
        bounds, n = np.full(self.problems.size, -np.inf), self.problems.n
        if self.kind:
            return bounds
        if self.is_single and n <= MOST_STATES:
            return self.rule.value - self.doubt_of(self.rule)
        if n == 1 and (cell := np.flatnonzero(np.bincount(self.steady.cell) > 1)).size:
            rule = self._rules(cell)
            bounds[cell] = rule.value - self.doubt_of(rule, cell)
        return bounds

    def _is_beaten(self, value: np.ndarray) -> np.ndarray:
        rival = np.fmax(np.fmax(self.constant[1], self.finder.lower_bounds), self._global_bounds)
        slack = _ACCURACY * self.coordinates.typical(np.nan_to_num(value, posinf=0, neginf=0))
        return (value == -np.inf) | (rival > value + slack)

    def arrays(self) -> Arrays:
        """Every variable, with the cells last. An undecided cell has no value, and no path."""
        found = self._under_noise() if self.kind else self._along_paths()
        is_decided, arrays = found["status"] == Status.OK, {}
        for name, variable in VARIABLES.items():
            shape = (self.problems.n,) * len(variable.dimensions) + (self.problems.size,)
            is_code = variable.codes or name == "extinct"
            blank = np.int8(0) if is_code else np.nan
            array = np.broadcast_to(found.get(name, blank), shape).astype(
                np.int8 if is_code else float
            )
            is_kept = name in ("status", "residual", "error") or name.startswith("constant")
            arrays[name] = array if is_kept else np.where(is_decided, array, blank)
        return arrays

    def _under_noise(self) -> Arrays:
        rule = self.rule
        error = rule.error / self.coordinates.typical(rule.value)
        status = np.where(error < TOLERANCE, Status.OK, Status.NOT_CONVERGED)
        status[self._outgrows()] = Status.UNBOUNDED
        regime = np.array(Regime.RANDOM)
        return {
            "value": rule.value,
            "control": rule.control,
            "error": error,
            "regime": regime,
            "status": status,
        }

    def _outgrows(self) -> np.ndarray:
        """A grid has an edge, so only a path can tell that the value has no limit."""
        is_unbounded = self._is_huge
        is_unbounded[self.outcomes.cell[self.outcomes.is_unbounded]] = True
        return is_unbounded

    def _along_paths(self) -> Arrays:
        best = picked(self.outcomes, self.winners)
        constant_control, constant_value = self.constant
        is_best = best.is_converged & ~self._is_beaten(best.value)
        status = np.where(is_best, Status.OK, Status.NOT_CONVERGED)
        status[~best.is_feasible & np.isnan(constant_value)] = Status.INFEASIBLE
        is_unbounded = self._outgrows()
        status[is_unbounded] = Status.UNBOUNDED
        # Where the best control is constant, the two differ by their errors alone.
        is_tie = abs(constant_value - best.value) < 1e-6 * np.fmax(
            abs(best.value), self.coordinates.rent_scale / self.problems.cases.discount
        )
        value = np.where(is_tie & (constant_value == 0), 0, best.value)
        end = self._ends(best)
        return {
            "value": value,
            "control": best.control,
            "steady_control": end.control,
            "steady_state": end.state,
            "steady_rent": end.rent,
            "shadow_price": end.prices,
            "constant_control": np.where(is_unbounded, np.nan, constant_control),
            "constant_value": np.where(is_unbounded, np.nan, constant_value),
            "loss": np.where(is_tie, 0, np.maximum(value - constant_value, 0) / abs(value)),
            "residual": best.residual,
            "error": best.error,
            "status": status,
            **self._regimes(end),
        }

    def _ends(self, best: Outcomes) -> SteadyStates:
        """A path may come to rest at a steady state that was not foreseen, as on a line of them."""
        coordinates, after = self.coordinates, self.coordinates.states(best.late_point[-1])
        is_at_rest = coordinates.are_at_rest(best.cell, best.late_point)
        rent = self.problems.flows(after, best.late_control, best.cell)[-1]
        seen = (after, after * np.nan, best.late_control, rent)
        ends = [np.where(is_at_rest, x, np.nan) for x in seen]
        is_known = best.destination >= 0
        for column, known in zip(
            ends, picked(self.steady, best.destination[is_known])[1:], strict=True
        ):
            column[..., is_known] = known
        end = SteadyStates(best.cell, *ends)
        is_unsure = is_known & np.isnan(end.prices).all(axis=0) & np.isfinite(end.rent)
        return end._replace(control=np.where(is_unsure, np.nan, end.control))

    def _regimes(self, end: SteadyStates) -> Arrays:
        problems = self.problems
        fleets = roles_of(problems.model, problems.control).fleets
        is_stock = np.array([[name not in fleets] for name in problems.model.states])
        is_zero = (problems.lower == 0) & (end.state == 0)
        extinct = is_stock & is_zero & (problems.cases.initial > 0)
        is_held = ~is_zero & ((end.state == problems.lower) | (end.state == problems.upper))
        cases = {
            Regime.NO_STEADY_STATE: np.isnan(end.state[0]),
            Regime.EXTINCTION: extinct.any(axis=0),
            Regime.NO_FISHING: abs(end.rent) < 1e-12 * self.coordinates.rent_scale,
            Regime.HELD_AT_BOUND: is_held.any(axis=0),
            Regime.LOWEST_CONTROL: end.control == problems.ends[0],
            Regime.HIGHEST_CONTROL: end.control == problems.ends[1],
        }
        regime = np.select(list(cases.values()), list(cases), Regime.GOLDEN_RULE)
        return {"regime": regime, "extinct": extinct}
