"""ODEs with a periodic forcing. Their map is the solution over one period, found by shooting.

Its Jacobian is the monodromy matrix, whose eigenvalues are the Floquet multipliers
(Kuznetsov 2004).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp

from jaxfish.model.dynamics import Dynamics
from jaxfish.model.tracing import Named, Values, as_dict
from jaxfish.numerics.ode.extrapolation import EXACT, ROUGH, Care, Extrapolation
from jaxfish.programs.flow_map import flow_map
from jaxfish.programs.scalars import Scalar, Vector, total
from jaxfish.solvers.kinds.discrete import Discrete, Equations, Sums

_PHASES = 12  # in the average, which only has to lead Newton's method to the right place


@dataclass(frozen=True)
class Seasonal(Discrete):
    care: Care = EXACT

    effort = 1 / 8  # each evaluation costs as much as several hundred of an ODE

    def advance(
        self, state: Vector, parameters: Vector, start: Any, end: Any, sums: Sums = Sums.NOTHING
    ) -> Vector:
        equations, names = Equations(self.dynamics, sums), self.dynamics.rates.arguments[self.n :]
        period = self.one_period(dict(zip(names, parameters, strict=False)))
        scheme = Extrapolation(equations, self.space.floors, equations.results, self.care)
        return flow_map(scheme, [*state, *parameters, start, end, period])

    def misfit(self, state: Vector, following: Vector) -> Vector:
        """For a stock it is u ln(P / u), since growth over a period is nearly exponential."""
        misfits = []
        for u, after, (lower, _) in zip(state, following, self.space.bounds, strict=True):
            # Without a comparison, which would pass for a corner. A trace is zero in float32.
            is_stock = jnp.isfinite(jnp.log(after / u)) & (u.astype(jnp.float32) != 0)
            ratio = jnp.where(is_stock, after, 1.0) / jnp.where(is_stock, u, 1.0)
            misfits.append(
                jnp.where(is_stock, u * jnp.log(ratio), after - u) if lower == 0 else after - u
            )
        return misfits

    def mean_outputs(self, state: Vector, parameters: Vector) -> Vector:
        period = self.period(parameters)
        sums = self.advance(state, [*parameters, jnp.zeros(())], 0.0, period, Sums.OUTPUTS)
        return [x / period for x in sums[self.n :]]

    def discounted(
        self, state: Vector, parameters: Vector, discount: Scalar
    ) -> tuple[Vector, Scalar]:
        period, n = self.period(parameters), self.n
        results = self.advance(state, [*parameters, discount], 0.0, period, Sums.OUTPUTS)
        return [*map(jnp.subtract, results[:n], state), *results[n:]], jnp.expm1(discount * period)

    @cached_property
    def guides(self) -> tuple[Dynamics, ...]:
        """The average over a period finds very unstable solutions, and the other resonant ones."""
        return self._averaged(), replace(self, care=ROUGH).steady

    def _averaged(self) -> Dynamics:
        states, equations = self.dynamics.rates.names, Equations(self.dynamics, Sums.NOTHING)

        def field(u: Values, p: Values) -> Named:
            period = self.one_period(dict(as_dict(p)))
            times = (jnp.asarray(period * (k + 0.5) / _PHASES) for k in range(_PHASES))
            rates = zip(*(equations([*u, time], list(p)) for time in times), strict=True)
            return {name: total(own) / _PHASES for name, own in zip(states, rates, strict=True)}

        return Dynamics(field, None, states, self.dynamics.rates.arguments[self.n :])
