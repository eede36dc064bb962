"""What a choice of controls leads to, over all draws: compiled, with and without gradients."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.analysis.calibration.goals import Goals
from jaxfish.analysis.differentiable.bifurcations import carried
from jaxfish.analysis.differentiable.inputs import Form
from jaxfish.analysis.differentiable.motion import discounted_path, plan_for
from jaxfish.analysis.differentiable.steady import Seeds, margin, steady
from jaxfish.batch.kernel import Kernel
from jaxfish.numerics.descent import Reading

RTOL = 1e-8
_PATH_POINTS = 200
_LANES = 32  # of choices times draws, when only values are wanted


class Question(NamedTuple):
    """What is compiled."""

    form: Form
    goals: Goals
    controls: tuple[str, ...]
    uncertain: tuple[str, ...]
    steps: int  # of the schedule, or 0 for constant controls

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
    landmarks: Any


class Outcome(NamedTuple):
    """Each has the choices as its first axis, and the draws as its second."""

    objective: Any
    slack: Any  # (choices, draws, requirements, checkpoints)
    values: Any  # the states and outputs: at the steady state, or where a schedule ends
    margin: Any
    path: Any  # (choices, draws, times, states and outputs)
    least_slack: Any  # of each requirement, anywhere on the path of a schedule


class Appraiser:
    """A choice is a point of the unit box, with a coordinate for each step of each control."""

    def __init__(self, question: Question, facts: Facts, device: Any) -> None:
        self.question, self.facts = (
            question,
            Facts._make([*map(np.asarray, facts[:-1]), facts.landmarks]),
        )
        self.device = device
        # Gradients start without the stiff method, and get it once a choice is seen to need it.
        self._stiff = "npv" not in question.goals.derived

    def outcomes(self, choices: np.ndarray) -> Outcome:
        lanes = -(-_LANES // len(self.facts.draws))
        return Outcome(*self._run(_outcome, self.question, choices, lanes))

    def read(self, choices: np.ndarray) -> Reading:
        question = self.question._replace(form=self.question.form._replace(stiff=self._stiff))
        reading = Reading(*self._run(_reading, question, choices, len(choices)))
        if not self._stiff and (failed := choices[np.isnan(reading.cost)]).size:
            self._stiff = bool(np.isfinite(self.cost(self.outcomes(failed).objective)).any())
            return self.read(choices) if self._stiff else reading
        return reading

    def cost(self, objective: np.ndarray) -> np.ndarray:
        return -np.sort(-self.question.goals.sign * objective, axis=-1) @ self.facts.weights

    def controls(self, choice: np.ndarray) -> np.ndarray:
        return _controls(self.facts.ranges, choice)

    def _run(self, function: Any, question: Question, choices: np.ndarray, lanes: int) -> Any:
        return _kernel(function, question, self.device).on_rows(lanes, choices, self.facts)


@lru_cache(maxsize=64)
def _kernel(function: Any, question: Question, device: Any) -> Kernel:
    def on_lanes(choices: jax.Array, *facts: jax.Array) -> Any:
        return jax.vmap(partial(function, question, Facts(*facts)), -1, -1)(choices)

    return Kernel(on_lanes, device)


def _controls(ranges: Any, choice: Any) -> Any:
    """(controls, steps), with the ends of the ranges met exactly."""
    shares = choice.reshape(len(ranges), -1)
    return ranges[:, :1] * (1 - shares) + ranges[:, 1:] * shares


def _reading(question: Question, facts: Facts, choice: jax.Array) -> tuple[jax.Array, ...]:
    def cost_and_slack(choice: jax.Array) -> Any:
        outcome = _outcome(question, facts, choice, whole_path=False)
        cost = -jnp.sort(-question.goals.sign * outcome.objective) @ facts.weights
        return (cost, outcome.slack.ravel()), (cost, outcome.slack.ravel())

    slopes, values = jax.jacfwd(cost_and_slack, has_aux=True)(choice)
    return *values, *slopes


def _outcome(
    question: Question, facts: Facts, choice: jax.Array, whole_path: bool = True
) -> Outcome:
    names, controls = question.form.dynamics.rates.arguments, _controls(facts.ranges, choice)
    given = dict(zip(names, facts.inputs, strict=True))
    given.update(
        zip(question.controls, controls if question.steps else controls[:, 0], strict=True)
    )

    def in_draw(draw: jax.Array) -> Outcome:
        inputs = given | dict(zip(question.uncertain, draw, strict=True))
        return _in_one_draw(question, facts, inputs, whole_path)

    return jax.vmap(in_draw)(facts.draws)


def _in_one_draw(
    question: Question, facts: Facts, inputs: dict[str, jax.Array], whole_path: bool
) -> Outcome:
    form, goals, steps = question.form, question.goals, max(question.steps, 1)
    names = (*form.dynamics.rates.names, *form.dynamics.outputs.names)
    derived: dict[str, Any] = {"npv": jnp.nan}
    path = {name: jnp.zeros(0) for name in names}
    if "npv" in goals.derived:
        shares = question.times if whole_path else np.arange(steps + 1) / steps
        plan = plan_for(facts.until * shares, steps, facts.scale, RTOL)
        derived["npv"], path = discounted_path(form, list(inputs.values()), facts.discount, *plan)

    def at_rest(inputs: dict[str, jax.Array]) -> tuple[dict[str, jax.Array], jax.Array]:
        ordered = [inputs[name] for name in form.dynamics.rates.arguments]
        state = steady(form, Seeds(facts.starts, facts.scale, facts.self_seeding), ordered)
        return form.named(list(state), ordered[form.n :]), margin(form, state, ordered)

    each_step = {name: jnp.broadcast_to(value, steps) for name, value in inputs.items()}
    if not question.steps:
        found, derived["margin"] = at_rest(inputs)
    else:
        stride = (len(path[names[0]]) - 1) // steps
        found = {name: series[stride::stride] for name, series in path.items()}
        derived["margin"] = (
            jax.vmap(at_rest)(each_step)[1] if "margin" in goals.derived else jnp.nan
        )
    if "distance" in goals.derived:
        distances = jax.vmap(partial(_distance, question, facts))
        derived["distance"] = distances(each_step)
    values = {k: jnp.broadcast_to(x, steps) for k, x in (derived | inputs | found).items()}

    last, slack = {name: x[-1] for name, x in values.items()}, _slacks(goals, values, steps)
    between = slack
    if question.steps:
        finer = {name: x.repeat(stride) for name, x in values.items()}
        between = _slacks(goals, finer | {name: x[1:] for name, x in path.items()}, steps * stride)
    return Outcome(
        # An objective that names only parameters must still fail with the state.
        goals.objective(last, facts.targets)
        + (0 if "npv" in goals.derived else 0 * last[names[0]]),
        slack,
        jnp.stack([last[name] for name in names]),
        jnp.min(derived["margin"]),
        jnp.stack([path[name] for name in names], axis=1),
        between.min(axis=1),
    )


def _distance(question: Question, facts: Facts, inputs: dict[str, jax.Array]) -> jax.Array:
    """From the first control to the nearest bifurcation along it, and at most its range."""
    form, name, most = question.form, question.controls[0], jnp.ptp(facts.ranges[0])
    if not len(facts.landmarks.point):
        return most
    names = form.dynamics.rates.arguments[form.n :]
    places = carried(form, names.index(name), facts.landmarks, [inputs[x] for x in names])
    gaps = jnp.where(jnp.isnan(places), most, abs(inputs[name] - jnp.nan_to_num(places)))
    return jnp.minimum(gaps.min(), most)


def _slacks(goals: Goals, values: Mapping[str, jax.Array], count: int) -> jax.Array:
    rows = [jnp.broadcast_to(r.slack(values), count) for r in goals.requirements]
    return jnp.array(rows).reshape(len(rows), count)
