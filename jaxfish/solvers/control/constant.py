"""The best control that is held constant for ever, by adaptive integration and a line search."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from jaxfish.batch.grid import Listed, spans
from jaxfish.batch.lists import by_cell
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.quantities import State
from jaxfish.model.tracing import Named, Values
from jaxfish.solvers.control.coordinates import Coordinates
from jaxfish.solvers.control.problems import NEARLY_ZERO
from jaxfish.solvers.integration.trajectories.integrate import Accuracy, Status, Trajectories
from jaxfish.solvers.integration.trajectories.kernels import tile_length
from jaxfish.solvers.problem import Problem

# Further states. No name of a model has a space in it.
_VALUE, _WEIGHT, _DISCOUNT = "present value", "discount factor", "discount rate"
_FURTHER = {
    _WEIGHT: State(1.0, 0.0, math.inf, ""),
    _DISCOUNT: State(1.0, 0.0, math.inf, ""),
    _VALUE: State(0.0, -math.inf, math.inf, ""),
}
# Over the discount rate. The rent is taken as steady after the last, which weighs 2e-5.
_LEGS = (0.1, 0.3, 0.8, 1.8, 3.0, 5.0)
_SAMPLES = 9
# Where to look next, as shares of the way from the best control to each end of its bracket. The
# best constant is often very near the control of a steady state.
_NEAR_FIRST, _THIRDS = (0.1, 0.01), (2 / 3, 1 / 3)
_NARROWINGS = 12  # enough for a best control at the edge of a collapse
_FLAT = 2e-5  # of the value, over a bracket


def best_constant(coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
    """The control and its value. Both are NaN if every control takes a state past its bounds."""
    problems, steady = coordinates.problems, coordinates.steady
    (low, high), every = problems.ends, np.arange(problems.size)
    even = np.tile(np.linspace(low, high, _SAMPLES), (problems.size, 1))
    # A fishery may live in a narrow part of the range, but a steady state's control lies there.
    tried = np.sort(np.hstack([even, by_cell(steady.cell, steady.control, problems.size, low)]))
    cells = every.repeat(tried.shape[1])
    rough = _values(coordinates, cells, tried.ravel(), _LEGS[:-2], 1e-3)
    middle = tried[every, rough.reshape(tried.shape).argmax(axis=1)]
    left = np.max(tried, axis=1, where=tried < middle[:, None], initial=low)
    right = np.min(tried, axis=1, where=tried > middle[:, None], initial=high)
    bracket, values = np.array([left, middle, right]), np.full((3, problems.size), -np.inf)
    values[1], cell = _values(coordinates, every, middle, _LEGS, 1e-5), every
    for shares in (_NEAR_FIRST, *[_THIRDS] * _NARROWINGS):
        points = np.empty((7, len(cell)))
        points[::3], found = bracket[:, cell], values[:, cell].repeat(3, axis=0)[:7]
        new = [1, 2, 4, 5]
        points[new] = (
            points[3] + (points[[0, 0, 6, 6]] - points[3]) * np.c_[[*shares, *shares[::-1]]]
        )
        found[new] = _values(
            coordinates, np.tile(cell, 4), points[new].ravel(), _LEGS, 1e-5
        ).reshape(4, -1)
        # The middle wins a tie, so that a bracket at an end of the range closes on it.
        best = np.where(found[3] >= found[1:6].max(axis=0), 3, 1 + found[1:6].argmax(axis=0))
        around = best + np.arange(-1, 2)[:, None]
        bracket[:, cell], values[:, cell] = (
            np.take_along_axis(x, around, 0) for x in (points, found)
        )
        # A concave value rises to one side no faster than it falls to the other.
        gaps, drops = (abs(np.diff(x[:, cell], axis=0)) for x in (bracket, values))
        rise = np.fmax.reduce(np.where(gaps > 0, drops / gaps * gaps[::-1], np.nan))
        drop = np.fmax(rise, drops.max(axis=0))
        if not (cell := cell[drop > _FLAT * coordinates.typical(values[1, cell], cell)]).size:
            break
    best, value = np.where(np.isfinite(values[1]), (bracket[1], values[1]), np.nan)
    return best, value


def _values(
    coordinates: Coordinates,
    cell: np.ndarray,
    control: np.ndarray,
    legs: Sequence[float],
    tolerance: float,
) -> np.ndarray:
    """Time is counted in units of 1/d, so that all lanes have one horizon."""
    problems, n = coordinates.problems, coordinates.problems.n
    model, scale = problems.model, coordinates.rent_scale[cell]
    valued = model._with_states(_valued(model._dynamics), _FURTHER)
    given = {name: x[cell] for name, x in problems.values.items()} | {problems.control: control}
    discount = problems.cases.discount[cell]
    state = np.vstack([problems.cases.initial[:, cell], 1 / scale, discount, 0 * scale])
    rtol = tolerance / 100  # or the jitter of the steps would hide that a path is at rest
    floors = np.where(problems.lower < 0, 1e-3 * rtol * problems.scale, 1e-150)
    accuracy = Accuracy(rtol, np.append(floors, [1e-150, 1e-150, 1e-2 * rtol]), 10**5, np.inf)
    left = np.arange(len(cell))
    for leg in legs:
        if not left.size:
            break
        starts = dict(zip([*model.states, *_FURTHER], state, strict=True))
        lanes = Listed({name: x[left] for name, x in (given | starts).items()})
        problem = Problem(valued, lanes, problems.device)
        paths = Trajectories(problem, lanes, np.array([0.6, 1]) * leg, accuracy)
        problems.executor.map(
            paths.fill,
            spans(lanes.size, tile_length(lanes.size, problems.device)),
            "constant controls",
        )
        state[:, left] = np.where(paths.status == Status.OK, paths.state[1], np.nan)
        before, after = paths.state[:, :n]
        is_gone = (abs(after) <= abs(before)) & (
            abs(after) < 1e-9 * coordinates.size[:, cell[left]]
        )
        is_at_rest = np.all(is_gone | (abs(after - before) < tolerance * leg * abs(after)), axis=0)
        left = left[(paths.status == Status.OK) & ~is_at_rest]
    last = np.where(state[:n] == 0, NEARLY_ZERO, state[:n])
    flows = problems.flows(last, control, cell)
    value = (state[-1] + state[n] * flows[-1]) * scale / discount
    size = coordinates.size[:, cell]
    is_exhausted = (last - problems.lower < 1e-9 * size) & (flows[:n] < -1e-6 * size * discount)
    return np.where(np.isfinite(value) & ~is_exhausted.any(axis=0), value, -np.inf)


@lru_cache(maxsize=16)
def _valued(dynamics: Dynamics) -> Dynamics:
    states = dynamics.rates.names
    parameters = dynamics.rates.arguments[len(states) :]
    field = partial(_field, dynamics, parameters)
    return Dynamics(field, None, [*states, *_FURTHER], parameters)


def _field(dynamics: Dynamics, parameters: Sequence[str], u: Values, p: Values) -> Named:
    names, outputs = dynamics.rates.names, dynamics.outputs
    point = ([u[name] for name in names], [p[name] for name in parameters])
    rates = zip(names, dynamics.rates(*point), strict=True)
    return {name: rate / u[_DISCOUNT] for name, rate in rates} | {
        _WEIGHT: -u[_WEIGHT],
        _DISCOUNT: 0 * u[_DISCOUNT],
        _VALUE: u[_WEIGHT] * outputs(*point)[outputs.names.index("rent")],
    }
