"""The trajectory and its present value."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import SIGNED_FLOOR, System
from jaxfish.numerics.ode.sensitivities import Plan, flow
from jaxfish.numerics.rounding import with_error
from jaxfish.numerics.scalars import Scalar, Vector
from jaxfish.options import checks
from jaxfish.solvers.differentiable.inputs import Form, Values, inputs_of, scales_of

MAX_STEPS = 100_000


def trajectory(
    model: Model, values: Values = None, *, times: Any, rtol: float = 1e-8
) -> dict[str, jax.Array]:
    """Each state and output at the `times`, from the initial state at time 0.

    `values` overrides parameters and initial values. A parameter given as a 1-D array is a
    schedule, whose entries hold for equal shares of the time up to the last. From where the
    integration fails or a state is pushed against a bound, values and derivatives are NaN.
    """
    inputs = inputs_of(model, values, stepwise=True)
    return _trajectory(Form.of(model), inputs, *_plan(model, inputs, times, rtol))


def present_value(
    model: Model, values: Values = None, *, discount: Any, until: Any, rtol: float = 1e-8
) -> jax.Array:
    """The integral of the output `rent`, discounted, from time 0 to `until`.

    `values` and failures are as for `trajectory`.
    """
    inputs = inputs_of(model, values, stepwise=True)
    checks.has_outputs(model, "rent")
    plan = _plan(model, inputs, [until], rtol)
    return discounted_path(Form.of(model), inputs, jnp.asarray(discount, float), *plan)[0]


@partial(jax.jit, static_argnums=0)
def discounted_path(
    form: Form, inputs: Vector, discount: Scalar, plan: Plan, asked: jax.Array
) -> tuple[Scalar, dict[str, jax.Array]]:
    """The present value at the last time asked for, and the trajectory."""
    field, n = _Discounting(form.dynamics, form.n), form.n
    system = System(field, (*form.system.bounds, (0.0, np.inf), (-np.inf, np.inf)))
    # The rent may be zero, so its error is measured against the size of its terms.
    typical = [atol / (plan.rtol * SIGNED_FLOOR) for atol in plan.atol]
    point = jax.lax.stop_gradient([*typical, *(x.mean() for x in inputs[n:])])
    size = with_error(field.rent, point, typical).error
    span = jax.lax.stop_gradient(plan.stops[-1] / (1 + abs(discount) * plan.stops[-1]))
    floor = plan.rtol * SIGNED_FLOOR * span * jnp.where(size < jnp.inf, size, 0.0) + 1e-100

    extended = [*inputs[:n], jnp.ones(()), jnp.zeros(()), *inputs[n:], discount]
    plan = plan._replace(atol=[*plan.atol, plan.rtol, floor])
    states = flow(form.engine._replace(system=system), extended, plan)
    states = states[asked] * _admissible(form, inputs)
    return states[-1, -1], _named(form, states[:, :n], inputs, plan.periods[asked])


@partial(jax.jit, static_argnums=0)
def _trajectory(form: Form, inputs: Vector, plan: Plan, asked: jax.Array) -> dict[str, jax.Array]:
    states = flow(form.engine, inputs, plan)[asked] * _admissible(form, inputs)
    return _named(form, states, inputs, plan.periods[asked])


def _named(form: Form, states: jax.Array, inputs: Vector, periods: jax.Array) -> Any:
    parameters = [x[periods] if x.ndim else jnp.full(len(states), x) for x in inputs[form.n :]]
    return jax.vmap(form.named)(list(states.T), parameters)


@dataclass(frozen=True)
class _Discounting:
    """A field with two more states, the discount factor and the value so far."""

    dynamics: Dynamics
    n: int

    def rent(self, values: Vector) -> jax.Array:
        outputs = self.dynamics.outputs
        return outputs(values[: self.n], values[self.n :])[outputs.names.index("rent")]

    def __call__(self, state: Vector, parameters: Vector) -> Vector:
        (*stocks, factor, _), (*own, discount) = state, parameters
        rent = self.rent([*stocks, *own])
        return [*self.dynamics.rates(stocks, own), -discount * factor, factor * rent]


def _admissible(form: Form, inputs: Vector) -> Scalar:
    """1, or NaN for a start outside the bounds. Unlike a `where`, a factor spoils the gradient."""
    (lower, upper), initial = np.array(form.system.bounds).T, jnp.stack(inputs[: form.n])
    return jnp.where(jnp.all((initial >= lower) & (initial <= upper)), 1.0, jnp.nan)


def _plan(model: Model, inputs: Vector, times: Any, rtol: float) -> tuple[Plan, jax.Array]:
    rtol, times = checks.number_in(rtol, "rtol", 1e-14, 0.1), jnp.asarray(times, float)
    if times.ndim != 1 or not times.size:
        raise JaxfishError("times must be a non-empty list of numbers")
    steps, *others = sorted({len(x) for x in inputs if x.ndim}) or [1]
    if others:
        raise JaxfishError(f"schedules must be equally long, not {steps} and {others[0]} steps")
    return plan_for(times, steps, scales_of(model), rtol)


def plan_for(times: jax.Array, steps: int, scales: Any, rtol: Any) -> tuple[Plan, jax.Array]:
    """Stops at the times and wherever a schedule changes, and the place of each time."""
    changes = times.max() * (np.arange(1, steps) / steps)
    stops = jnp.concatenate([times, changes])
    order = jnp.argsort(stops)
    # A time that is a change but for rounding still belongs to the period that it ends.
    periods = jnp.sum(stops[order, None] > changes * (1 + 1e-14), axis=1)
    atol = list(rtol * SIGNED_FLOOR * jnp.asarray(scales))
    plan = Plan(stops[order], periods, jnp.asarray(rtol), atol, jnp.asarray(float(MAX_STEPS)))
    return plan, jnp.argsort(order)[: len(times)]
