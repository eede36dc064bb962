"""Yearly maps, whose equations give the next state. Time counts their steps (Kuznetsov 2004)."""

from functools import lru_cache
from typing import Any

import jax.numpy as jnp

from jaxfish.model.dynamics import Dynamics
from jaxfish.model.kinds import Timing
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named, Values
from jaxfish.numerics.iteration import Iteration
from jaxfish.programs.flow_map import flow_map
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.kinds.discrete import Discrete, Equations, Sums


def by_years(model: Model) -> Model:
    """The map in which each year adds the rates of an ODE at its start."""
    return model._with_states(_by_years(model._dynamics), {})


@lru_cache(maxsize=32)
def _by_years(dynamics: Dynamics) -> Dynamics:
    states, outputs = dynamics.rates.names, dynamics.outputs

    def following(u: Values, p: Values) -> Named:
        return dict(zip(states, map(jnp.add, u, dynamics.rates(list(u), list(p))), strict=True))

    def shown(u: Values, p: Values) -> Named:
        return dict(zip(outputs.names, outputs(list(u), list(p)), strict=True))

    return Dynamics(
        following, shown, states, outputs.arguments[len(states) :], Timing(is_discrete=True)
    )


class YearlyMap(Discrete):
    def advance(
        self, state: Vector, parameters: Vector, start: Any, end: Any, sums: Sums = Sums.NOTHING
    ) -> Vector:
        equations = Equations(self.dynamics, sums)
        scheme = Iteration(equations, self.space.floors, equations.results)
        return flow_map(scheme, [*state, *parameters, start, end])

    def following(self, state: Vector, parameters: Vector) -> Vector:
        if self.is_repeated:
            return super().following(state, parameters)
        return self.dynamics.rates(state, parameters)  # a formula, whose rounding can be bounded

    def continuous_rate(self, discount: Scalar) -> Scalar:
        """A year discounts by 1 / (1 + discount)."""
        return jnp.log1p(discount)
