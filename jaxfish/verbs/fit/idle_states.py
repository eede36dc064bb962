"""States that start at zero and stay there, such as the effort of a fleet that never fishes.

How fast one would grow is of no account to a fit, yet in other units it can be so fast that the
integrator takes the model for stiff. So its rate is replaced by zero.
"""

from collections.abc import Collection
from functools import lru_cache

from jaxfish.model.dynamics import Dynamics
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values
from jaxfish.programs.structure import traced, vanishing
from jaxfish.solvers.kinds import kind_of


def idle_states(model: Model, varied: Collection[str]) -> frozenset[str]:
    """`varied` are the names that are estimated, driven or tied."""
    if not kind_of(model).is_flow:
        return frozenset()
    values, n = {**model.states, **model.parameters}, len(model.states)
    program = traced(model._dynamics.rates, n, len(model.parameters))
    zero = {k for k, (name, value) in enumerate(values.items()) if not value and name not in varied}
    while leaking := {i for i, stays in enumerate(vanishing(program, zero)) if not stays} & zero:
        zero -= leaking
    return frozenset(name for k, name in enumerate(model.states) if k in zero)


def without_rates(model: Model, idle: frozenset[str]) -> Model:
    return model._with_states(_stilled(model._dynamics, idle), {}) if idle else model


@lru_cache(maxsize=32)
def _stilled(dynamics: Dynamics, idle: frozenset[str]) -> Dynamics:
    states = dynamics.rates.names

    def field(u: Values, p: Values) -> Named:
        rates = zip(
            states, dynamics.rates([u[x] * (x not in idle) for x in states], list(p)), strict=True
        )
        return {name: 0 * u[name] if name in idle else rate for name, rate in rates}

    def outputs(u: Values, p: Values) -> Named:
        return dict(zip(dynamics.outputs.names, dynamics.outputs(list(u), list(p)), strict=True))

    return Dynamics(field, outputs, states, dynamics.rates.arguments[len(states) :])
