"""Yearly maps, whose equations give the next state. Time counts their steps (Kuznetsov 2004)."""

from typing import Any

import jax.numpy as jnp

from jaxfish.numerics.flow_map import flow_map
from jaxfish.numerics.iteration import Iteration
from jaxfish.numerics.scalars import Scalar, Vector
from jaxfish.solvers.kinds.discrete import Discrete, Equations, Sums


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
