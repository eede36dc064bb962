"""What a small change of the control does at a steady state.

With the Hamiltonian H = rent + lambda f, a steady optimum has lambda (J - discount) = -rent_u and
dH/dc = 0 for the control c. That is the golden rule (Clark 1990). With no discount it gives the
maximum economic yield. The kind of model says how a discount enters its J.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device, PerLane
from jaxfish.engine.kernel import Kernel
from jaxfish.model.dynamics import Dynamics
from jaxfish.numerics.linear import solve_free
from jaxfish.numerics.linearisation import System
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.rounding import with_error
from jaxfish.programs.scalars import Scalar, Vector, choose, some, total
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.kinds.ode import Ode

# Of the size of its terms. Under open access they cancel, and the sign is rounding.
_NO_RENT = 1e-10


class Marginals(NamedTuple):
    harvest: PerLane
    rent: PerLane
    rent_sign: PerLane
    tangent: PerLane  # the derivative of the state
    harvest_slope: PerLane
    rent_slope: PerLane
    # Pontryagin's dH/du times the sign of det(J - discount), which takes out its poles.
    switching: PerLane
    orientation: PerLane  # the sign of det J, which turns at a fold
    invadable: PerLane

    @property
    def clean_rent(self) -> np.ndarray:
        """The rent, and exactly zero where it is only rounding."""
        return np.where(self.rent_sign == 0, 0.0, self.rent)


@lru_cache(maxsize=32)
def slopes_kernel(kind: Ode, control: int, device: Device) -> Kernel:
    """From (state, discount, axes) to the results of `_slopes`."""

    def discounted(state: jax.Array, discount: Scalar, *setting: jax.Array) -> Any:
        return _slopes(kind, control, list(state), parameters_of(*setting), discount)

    return Kernel(discounted, device)


def _earnings(dynamics: Dynamics, outputs: Vector) -> Vector:
    return [outputs[dynamics.outputs.names.index(name)] for name in ("harvest", "rent")]


def _slopes(
    kind: Ode, control: int, state: Vector, parameters: Vector, discount: Scalar | None
) -> Any:
    """The derivatives of the rates, the harvest and the rent, in the states and the control.

    Then comes what the `discount` takes off the Jacobian's diagonal.
    """
    n, steady = len(state), kind.steady

    def everything(values: Vector) -> Vector:
        own = [*parameters[:control], values[n], *parameters[control + 1 :]]
        if discount is None:
            results = [*steady.rates(values[:n], own), *steady.outputs(values[:n], own)]
        else:
            results = list(kind.discounted(values[:n], own, discount)[0])
        return [*results[:n], *_earnings(steady, results[n:])]

    shift = jnp.zeros(()) if discount is None else kind.discounted(state, parameters, discount)[1]
    return jacobian(everything, [*state, parameters[control]], n + 1), shift


def marginals(
    kind: Ode,
    system: System,
    control: int,
    state: Vector,
    parameters: Vector,
    discount: Scalar,
) -> Marginals:
    n, zero = len(state), jnp.zeros(())
    *rows, harvest_row, rent_row = _slopes(kind, control, state, parameters, None)[0]
    (*later, _, later_rent), shift = _slopes(kind, control, state, parameters, discount)
    absent = [u == 0 if b[0] == 0 else np.False_ for u, b in zip(state, system.bounds, strict=True)]
    matrix = [row[:n] for row in rows]
    weights = [
        total(abs(choose(absent[j], 0.0, row[j] * state[j])) for j in range(n)) for row in rows
    ]
    lasting, discounted = (
        solve_free([x[:n] for x in own], [rate] * n, absent, [-x[n] for x in own], weights)
        for own, rate in ((rows, zero), (later, shift))
    )

    def effect(row: Vector, change: Vector) -> Scalar:
        return row[n] + total(choose(absent[j], 0.0, row[j] * change[j]) for j in range(n))

    # Absent states only help each other in, so they decay if and only if this is positive.
    ones = [jnp.ones(())] * n
    decay = solve_free(matrix, [zero] * n, [~x for x in absent], [-x for x in ones], ones).value

    (harvest, rent), (_, size), _ = with_error(
        lambda x: _earnings(kind.steady, kind.steady.outputs(x[:n], x[n:])),
        [*state, *parameters],
        [abs(u) for u in state],
    )
    return Marginals(
        harvest,
        rent,
        jnp.where(abs(rent) > _NO_RENT * size, jnp.sign(rent), 0.0),
        list(lasting.value),
        effect(harvest_row, lasting.value),
        effect(rent_row, lasting.value),
        effect(later_rent, discounted.value) * jnp.sign(discounted.determinant),
        jnp.sign(lasting.determinant),
        some(~(x >= 0) for x in decay),
    )
