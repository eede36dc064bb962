"""What one choice of controls leads to in every draw, as JAX functions."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics import moments
from jaxfish.solvers.differentiable.bifurcations import carried
from jaxfish.solvers.differentiable.inputs import Form
from jaxfish.solvers.differentiable.steady_state import Seeds, margin, steady
from jaxfish.solvers.differentiable.trajectory import discounted_path, plan_for
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.verbs.calibrate.goals import Goals

RTOL = 1e-8
_PATH_POINTS = 200

_Named = dict[str, jax.Array]


class Question(NamedTuple):
    """What is compiled."""

    form: Form
    goals: Goals
    controls: tuple[str, ...]
    uncertain: tuple[str, ...]
    steps: int  # of the schedule, or 0 for constant controls
    noise: Kind

    @property
    def times(self) -> np.ndarray:
        """As shares of the horizon: the start, and the same number within each step."""
        steps = max(self.steps, 1)
        count = steps * -(-_PATH_POINTS // steps)
        return np.arange(count + 1) / count


class Facts(NamedTuple):
    """What is not."""

    inputs: Any  # the model's initial state and parameters
    ranges: Any  # (controls, 2)
    draws: Any  # (draws, uncertain)
    weights: Any  # of the draws, from the worst to the best
    targets: Any
    discount: Any
    until: Any
    starts: Any
    scale: Any
    self_seeding: Any
    risk: Any
    landmarks: Any


class Outcome(NamedTuple):
    """Each has the choices as its first axis, and the draws as its second."""

    objective: Any
    slack: Any  # (choices, draws, requirements, checkpoints)
    values: Any  # the states and outputs: at the steady state, or where a schedule ends
    margin: Any
    path: Any  # (choices, draws, times, states and outputs)
    least_slack: Any  # of each requirement, anywhere on the path of a schedule


def controls_of(ranges: Any, choice: Any) -> Any:
    """(controls, steps), with the ends of the ranges met exactly."""
    shares = choice.reshape(len(ranges), -1)
    return ranges[:, :1] * (1 - shares) + ranges[:, 1:] * shares


def reading(question: Question, facts: Facts, choice: jax.Array) -> tuple[jax.Array, ...]:
    """The cost and the slacks, and then their derivatives."""

    def cost_and_slack(choice: jax.Array) -> Any:
        found = outcome(question, facts, choice, whole_path=False)
        cost = -jnp.sort(-question.goals.sign * found.objective) @ facts.weights
        return (cost, found.slack.ravel()), (cost, found.slack.ravel())

    slopes, values = jax.jacfwd(cost_and_slack, has_aux=True)(choice)
    return *values, *slopes


def outcome(
    question: Question, facts: Facts, choice: jax.Array, whole_path: bool = True
) -> Outcome:
    controls = controls_of(facts.ranges, choice)
    given = dict(zip(question.form.dynamics.rates.arguments, facts.inputs, strict=True))
    given |= zip(question.controls, controls if question.steps else controls[:, 0], strict=True)
    shares = question.times if whole_path else np.linspace(0, 1, max(question.steps, 1) + 1)

    def in_draw(draw: jax.Array) -> Outcome:
        inputs = given | dict(zip(question.uncertain, draw, strict=True))
        return _in_one_draw(question, facts, inputs, shares)

    return jax.vmap(in_draw)(facts.draws)


def _in_one_draw(question: Question, facts: Facts, inputs: _Named, shares: np.ndarray) -> Outcome:
    """`shares` of the horizon are the times of the path."""
    form, goals, steps = question.form, question.goals, max(question.steps, 1)
    names = (*form.dynamics.rates.names, *form.dynamics.outputs.names)
    stride = (len(shares) - 1) // steps
    each_step = {name: jnp.broadcast_to(value, steps) for name, value in inputs.items()}
    derived, path = {"margin": jnp.full(steps, jnp.nan)}, {name: jnp.zeros(0) for name in names}
    if "npv" in goals.derived:
        plan = plan_for(facts.until * shares, steps, facts.scale, RTOL)
        npv, path = discounted_path(form, list(inputs.values()), facts.discount, *plan)
        derived["npv"] = jnp.full(steps, npv)
    if "distance" in goals.derived:
        derived["distance"] = jax.vmap(partial(_distance, question, facts))(each_step)
    if "collapse_probability" in goals.derived:
        risk = facts.risk(jnp.stack([inputs[name] for name in question.controls]))
        derived["collapse_probability"] = risk[None]
    variances = {f"variance_{name}": k for k, name in enumerate(form.dynamics.rates.names)}
    if goals.derived & {"margin", *variances} or not question.steps:
        found, derived["margin"] = jax.vmap(partial(_at_rest, form, facts))(each_step)
    if wanted := goals.derived & variances.keys():
        each = jax.vmap(partial(_variances, question))(each_step | found)
        derived |= {name: each[:, variances[name]] for name in wanted}
    if question.steps:
        found = {name: series[stride::stride] for name, series in path.items()}

    values = derived | each_step | found
    last = {name: series[-1] for name, series in values.items()}
    slack = between = _slacks(goals, values, steps)
    if question.steps:
        finer = {name: series.repeat(stride) for name, series in values.items()}
        between = _slacks(goals, finer | {name: x[1:] for name, x in path.items()}, steps * stride)
    # An objective that names only parameters must still fail with the state.
    failure = 0 if "npv" in goals.derived else 0 * last[names[0]]
    return Outcome(
        goals.objective(last, facts.targets) + failure,
        slack,
        jnp.stack([last[name] for name in names]),
        derived["margin"].min(),
        jnp.stack([path[name] for name in names], axis=1),
        between.min(axis=1),
    )


def _at_rest(form: Form, facts: Facts, inputs: _Named) -> tuple[_Named, jax.Array]:
    """The steady states and outputs, and the margin."""
    ordered = [inputs[name] for name in form.dynamics.rates.arguments]
    state = steady(form, Seeds(facts.starts, facts.scale, facts.self_seeding), ordered)
    return form.named(list(state), ordered[form.n :]), margin(form, state, ordered)


def _variances(question: Question, values: _Named) -> jax.Array:
    """Of the linearisation at the steady state, or NaN if that is not stable in mean square."""
    rates = question.form.dynamics.rates
    jacobian = jnp.array(question.form.system.slopes([values[name] for name in rates.arguments]))
    amplitude, rest = (
        jnp.stack([values[f"{x}{name}"] for name in rates.names]) for x in ("noise_", "")
    )
    inflow, feedback = question.noise.linearised(amplitude, rest)
    matrix = moments.operator(jacobian, feedback)
    growth = jnp.linalg.eigvals(jnp.nan_to_num(jax.lax.stop_gradient(matrix))).real.max()
    return jnp.diagonal(moments.stationary(matrix, inflow)) * jnp.where(growth < 0, 1.0, jnp.nan)


def _distance(question: Question, facts: Facts, inputs: _Named) -> jax.Array:
    """From the first control to the nearest bifurcation along it, and at most its range."""
    form, name, most = question.form, question.controls[0], jnp.ptp(facts.ranges[0])
    if not len(facts.landmarks.point):
        return most
    names = form.dynamics.rates.arguments[form.n :]
    ordered = [inputs[x] for x in form.dynamics.rates.arguments]
    places = carried(form, names.index(name), facts.landmarks, ordered)
    gaps = jnp.where(jnp.isnan(places), most, abs(inputs[name] - jnp.nan_to_num(places)))
    return jnp.minimum(gaps.min(), most)


def _slacks(goals: Goals, values: Mapping[str, jax.Array], count: int) -> jax.Array:
    rows = [jnp.broadcast_to(r.slack(values), count) for r in goals.requirements]
    return jnp.array(rows).reshape(len(rows), count)
