"""The best control that is held constant for ever, by adaptive integration and a line search."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Listed, spans
from jaxfish.batch.lists import by_cell
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.quantities import State
from jaxfish.model.tracing import Named, Values
from jaxfish.solvers.control.problems import ControlProblems
from jaxfish.solvers.control.steady_states import SteadyStates
from jaxfish.solvers.integration.trajectories.integrate import Accuracy, Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import widest
from jaxfish.solvers.problem import Problem

# Further states. No name of a model has a space in it.
_VALUE, _WEIGHT, _DISCOUNT = "present value", "discount factor", "discount rate"
_HORIZON = 14.0  # over the discount rate; what follows weighs under 1e-6
_SAMPLES = 9
_NARROWINGS = 24  # enough for a best control at the edge of collapse, where the value has a cliff
_FLAT = 1e-6  # of the value, over the bracket


def best_constant(
    problems: ControlProblems, steady: SteadyStates, rent_scale: np.ndarray, executor: Executor
) -> tuple[np.ndarray, np.ndarray]:
    """The control and its value. Both are NaN if every control takes a state past its bounds."""
    (low, high), every = problems.ends, np.arange(problems.size)
    worth = partial(_values, problems, rent_scale, executor)
    even = np.tile(np.linspace(low, high, _SAMPLES), (problems.size, 1))
    # A fishery may live in a narrow part of the range, but a steady state's control lies there.
    tried = np.hstack([even, by_cell(steady.cell, steady.control, problems.size, low)])
    values = worth(every.repeat(tried.shape[1]), tried.ravel()).reshape(tried.shape)
    best, value = tried[every, values.argmax(axis=1)], values.max(axis=1)
    sides = []
    for sign in (-1, 1):
        gap = sign * (tried - best[:, None])
        nearest = np.where(gap > 0, gap, np.inf).argmin(axis=1)
        has_one = gap[every, nearest] > 0
        sides.append(
            np.where(has_one, (tried[every, nearest], values[every, nearest]), (best, value))
        )
    (left, at_left), (right, at_right) = sides

    for _ in range(_NARROWINGS):  # golden-section search
        is_open = value - np.minimum(at_left, at_right) > _FLAT * abs(value)
        if not (cell := np.flatnonzero(is_open & (right - left > 1e-6 * (high - low)))).size:
            break
        is_right = right - best > best - left
        trial = best + (3 - math.sqrt(5)) / 2 * (np.where(is_right, right, left) - best)
        found = np.full(problems.size, np.nan)
        found[cell] = worth(cell, trial[cell])
        is_better, is_worse = found > value, found <= value
        loser = np.where(is_better, (best, value), (trial, found))
        left, at_left = np.where(np.where(is_right, is_better, is_worse), loser, (left, at_left))
        right, at_right = np.where(
            np.where(is_right, is_worse, is_better), loser, (right, at_right)
        )
        best, value = np.where(is_better, (trial, found), (best, value))
    return np.where(np.isfinite(value), best, np.nan), np.where(np.isfinite(value), value, np.nan)


def _values(
    problems: ControlProblems,
    rent_scale: np.ndarray,
    executor: Executor,
    cell: np.ndarray,
    control: np.ndarray,
) -> np.ndarray:
    """Time is counted in units of 1/d, so that all lanes have one horizon."""
    model, discount = problems.model, problems.cases.discount[cell]
    further = {
        _WEIGHT: State(1.0, 0.0, math.inf, ""),
        _DISCOUNT: State(1.0, 0.0, math.inf, ""),
        _VALUE: State(0.0, -math.inf, math.inf, ""),
    }
    valued = model._with_states(_valued(model._dynamics), further)
    given = {name: x[cell] for name, x in problems.values.items()}
    # A tied start follows the control as it was given, and not the one that is tried.
    given |= {
        name: problems.cases.initial[j, cell]
        for j, name in enumerate(model.states)
        if name in model._ties
    }
    lanes = Listed(
        given | {problems.control: control, _DISCOUNT: discount, _WEIGHT: 1 / rent_scale[cell]}
    )
    atol = np.append(
        np.where(problems.lower < 0, 1e-9 * problems.scale, 1e-150), [1e-150, 1e-150, 1e-8]
    )
    problem, accuracy = Problem(valued, lanes, problems.device), Accuracy(1e-6, atol, 10**5, np.inf)
    paths = Trajectories(problem, lanes, np.array([_HORIZON]), accuracy)
    executor.map(paths.fill, spans(lanes.size, widest(problems.device)), "constant controls")
    value = paths.state[0, -1] * rent_scale[cell] / discount
    return np.where((paths.status == Status.OK) & np.isfinite(value), value, -np.inf)


@lru_cache(maxsize=16)
def _valued(dynamics: Dynamics) -> Dynamics:
    states = dynamics.rates.names
    parameters = dynamics.rates.arguments[len(states) :]
    field = partial(_field, dynamics, parameters)
    return Dynamics(field, None, [*states, _WEIGHT, _DISCOUNT, _VALUE], parameters)


def _field(dynamics: Dynamics, parameters: Sequence[str], u: Values, p: Values) -> Named:
    names, outputs = dynamics.rates.names, dynamics.outputs
    point = ([u[name] for name in names], [p[name] for name in parameters])
    rates = zip(names, dynamics.rates(*point), strict=True)
    return {name: rate / u[_DISCOUNT] for name, rate in rates} | {
        _WEIGHT: -u[_WEIGHT],
        _DISCOUNT: 0.0,
        _VALUE: u[_WEIGHT] * outputs(*point)[outputs.names.index("rent")],
    }
