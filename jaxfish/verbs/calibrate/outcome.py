"""What one choice of controls leads to in one draw, as JAX functions."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import AnyArray, Array, PerLane
from jaxfish.model.expression import Expression
from jaxfish.model.tracing import Named
from jaxfish.numerics import moments
from jaxfish.solvers.differentiable.bifurcations import KnownBifurcations, carried
from jaxfish.solvers.differentiable.inputs import ModelStructure, tied_starts
from jaxfish.solvers.differentiable.steady_state import Seeds, margin, steady
from jaxfish.solvers.differentiable.trajectory import discounted_path, settings_for
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.verbs.calibrate.cycle_points import CycleTable
from jaxfish.verbs.calibrate.goals import Goals
from jaxfish.verbs.calibrate.risk import RiskTable

RTOL = 1e-8  # of the trajectory behind npv, as in `simulate`
_PATH_POINTS = 200  # enough for a smooth picture, and to see a requirement fail within a step


class ControlProblem(NamedTuple):
    """What is compiled."""

    structure: ModelStructure
    goals: Goals
    controls: tuple[str, ...]
    uncertain: tuple[str, ...]
    steps: int  # of the schedule, or 0 for constant controls
    noise: Kind
    ties: tuple[tuple[str, Expression], ...]
    tabled: tuple[str, ...] = ()  # the axes of the table of cycles

    @property
    def times(self) -> np.ndarray:
        """As shares of the horizon: the start, and the same number within each step."""
        steps = max(self.steps, 1)
        count = steps * -(-_PATH_POINTS // steps)
        return np.arange(count + 1) / count


class ProblemData(NamedTuple):
    """What is not."""

    inputs: AnyArray  # the model's initial state and parameters
    ranges: AnyArray  # (controls, 2)
    draws: AnyArray  # (draws, uncertain)
    weights: AnyArray  # of the draws, from the worst to the best
    targets: AnyArray
    discount: AnyArray
    until: AnyArray
    seeds: Seeds
    bifurcations: KnownBifurcations | None
    risk: RiskTable | None = None
    cycles: CycleTable | None = None
    end: AnyArray | None = (
        None  # the time to which the last controls are kept, for a terminal value
    )


class Outcome(NamedTuple):
    """On the host, each has the choices as its first axis, and the draws as its second."""

    objective: PerLane
    slack: PerLane  # (choices, draws, requirements, checkpoints)
    values: PerLane  # the states and outputs: at the steady state, or where a schedule ends
    margin: PerLane  # NaN if no goal reads it, until `margin_at` has filled it in
    path: PerLane  # (choices, draws, times, states and outputs)
    least_slack: PerLane  # of each requirement, anywhere on the path of a schedule
    own_slack: PerLane  # the least of each requirement, whatever share of the draws may fail


def controls_of(ranges: AnyArray, choice: Array) -> Array:
    """(controls, steps), with the ends of the ranges met exactly."""
    shares = choice.reshape(len(ranges), -1)
    return ranges[:, :1] * (1 - shares) + ranges[:, 1:] * shares


def outcome(
    problem: ControlProblem, data: ProblemData, choice: jax.Array, draw: jax.Array
) -> Outcome:
    return _outcome(problem, data, _inputs(problem, data, choice, draw), problem.times)


def with_slopes(
    problem: ControlProblem, data: ProblemData, choice: jax.Array, draw: jax.Array
) -> tuple[jax.Array, ...]:
    """The objective and the slacks. A last axis has each one's value, and then its derivatives."""
    shares = np.linspace(0, 1, max(problem.steps, 1) + 1)

    def twice(choice: jax.Array) -> Any:
        found = _outcome(problem, data, _inputs(problem, data, choice, draw), shares)
        return found[:2], found[:2]

    slopes, values = jax.jacfwd(twice, has_aux=True)(choice)
    return tuple(jnp.append(x[..., None], y, axis=-1) for x, y in zip(values, slopes, strict=True))


def margin_at(
    problem: ControlProblem, data: ProblemData, choice: jax.Array, draw: jax.Array, at_rest: Array
) -> jax.Array:
    """For a constant choice, given its `Outcome.values`.

    This is apart from the outcome, which can run on the engine as long as it calls no LAPACK.
    """
    inputs = list(_inputs(problem, data, choice, draw).values())
    return margin(problem.structure, at_rest[: problem.structure.n], inputs)


def _inputs(problem: ControlProblem, data: ProblemData, choice: jax.Array, draw: AnyArray) -> Named:
    controls = controls_of(data.ranges, choice)
    inputs = dict(zip(problem.structure.dynamics.rates.arguments, data.inputs, strict=True))
    inputs |= zip(problem.controls, controls if problem.steps else controls[:, 0], strict=True)
    inputs |= zip(problem.uncertain, draw, strict=True)
    return inputs | tied_starts(problem.ties, inputs, [*problem.controls, *problem.uncertain])


def _outcome(
    problem: ControlProblem, data: ProblemData, inputs: Named, shares: np.ndarray
) -> Outcome:
    """`shares` of the horizon are the times of the path."""
    structure, goals, steps = problem.structure, problem.goals, max(problem.steps, 1)
    names = (*structure.dynamics.rates.names, *structure.dynamics.outputs.names)
    stride = (len(shares) - 1) // steps
    each_step = {name: jnp.broadcast_to(value, steps) for name, value in inputs.items()}
    derived, path = {"margin": jnp.full(steps, jnp.nan)}, {name: jnp.zeros(0) for name in names}
    if "npv" in goals.derived:
        settings, asked = settings_for(data.until * shares, steps, data.seeds.scale, RTOL)
        if data.end is not None:
            periods = jnp.append(settings.periods, steps - 1)
            settings = settings._replace(
                stops=jnp.append(settings.stops, data.end), periods=periods
            )
        npv, path = discounted_path(
            structure, list(inputs.values()), data.discount, settings, asked
        )
        derived["npv"] = jnp.full(steps, npv)
    if "distance" in goals.derived:
        derived["distance"] = jax.vmap(partial(_distance, problem, data))(each_step)
    if data.cycles is not None:
        tabled = [each_step[name] for name in problem.tabled]
        gaps = jax.vmap(data.cycles.gaps)(each_step[problem.controls[0]], tabled)
        derived["cycle_distance"] = jnp.minimum(
            gaps.min(axis=1, initial=jnp.inf), jnp.ptp(data.ranges[0])
        )
    if data.risk is not None:
        risk = data.risk(jnp.stack([inputs[name] for name in problem.controls]))
        derived["collapse_probability"] = risk[None]
    variances = {f"variance_{name}": k for k, name in enumerate(structure.dynamics.rates.names)}
    if goals.derived & {"margin", *variances} or not problem.steps:
        found, least = jax.vmap(partial(_at_rest, structure, data))(each_step)
        if problem.steps or "margin" in goals.derived:
            derived["margin"] = least
    if wanted := goals.derived & variances.keys():
        each = jax.vmap(partial(_variances, problem))(each_step | found)
        derived |= {name: each[:, variances[name]] for name in wanted}
    if problem.steps:
        found = {name: series[stride::stride] for name, series in path.items()}

    values = derived | each_step | found
    last = {name: series[-1] for name, series in values.items()}
    slack = between = _slacks(goals, values, steps)
    if problem.steps:
        finer = {name: series.repeat(stride) for name, series in values.items()}
        between = _slacks(goals, finer | {name: x[1:] for name, x in path.items()}, steps * stride)
    # An objective that names only parameters must still fail with the state.
    failure = 0 if "npv" in goals.derived else 0 * last[names[0]]
    return Outcome(
        goals.objective(last, data.targets) + failure,
        slack,
        jnp.stack([last[name] for name in names]),
        derived["margin"].min(),
        jnp.stack([path[name] for name in names], axis=1),
        between.min(axis=1),
        slack.min(axis=1),
    )


def _at_rest(
    structure: ModelStructure, data: ProblemData, inputs: Named
) -> tuple[Named, jax.Array]:
    """The steady states and outputs, and the margin."""
    ordered = [inputs[name] for name in structure.dynamics.rates.arguments]
    state = steady(structure, data.seeds, ordered)
    return structure.named(list(state), ordered[structure.n :]), margin(structure, state, ordered)


def _variances(problem: ControlProblem, values: Named) -> jax.Array:
    """Of the linearisation at the steady state, or NaN if that is not stable in mean square."""
    rates = problem.structure.dynamics.rates
    jacobian = jnp.array(
        problem.structure.system.slopes([values[name] for name in rates.arguments])
    )
    amplitude, rest = (
        jnp.stack([values[f"{x}{name}"] for name in rates.names]) for x in ("noise_", "")
    )
    inflow, feedback = problem.noise.linearised(amplitude, rest)
    matrix = moments.operator(jacobian, feedback)
    growth = jnp.linalg.eigvals(jnp.nan_to_num(jax.lax.stop_gradient(matrix))).real.max()
    return jnp.diagonal(moments.stationary(matrix, inflow)) * jnp.where(growth < 0, 1.0, jnp.nan)


def _distance(problem: ControlProblem, data: ProblemData, inputs: Named) -> jax.Array:
    """From the first control to the nearest bifurcation along it, and at most its range."""
    structure, name, most = problem.structure, problem.controls[0], jnp.ptp(data.ranges[0])
    if data.bifurcations is None or not len(data.bifurcations.point):
        return most
    names = structure.dynamics.rates.arguments[structure.n :]
    ordered = [inputs[x] for x in structure.dynamics.rates.arguments]
    places = carried(structure, names.index(name), data.bifurcations, ordered)
    gaps = jnp.where(jnp.isnan(places), most, abs(inputs[name] - jnp.nan_to_num(places)))
    return jnp.minimum(gaps.min(), most)


def _slacks(goals: Goals, values: Mapping[str, jax.Array], count: int) -> jax.Array:
    rows = [jnp.broadcast_to(r.slack(values), count) for r in goals.requirements]
    return jnp.array(rows).reshape(len(rows), count)
