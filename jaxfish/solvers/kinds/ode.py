"""Ordinary differential equations, and the operations that the other kinds replace.

A steady state is a root of f(u), and its exponents are the eigenvalues of the Jacobian
(Perko 2001).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Parameters, PerLane, States
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.model import Model
from jaxfish.numerics.eigenvalues import Discs, characteristic_coefficients
from jaxfish.numerics.hessenberg import balancing, characteristic_polynomial
from jaxfish.numerics.hurwitz import is_hurwitz
from jaxfish.numerics.implicit import abscissa
from jaxfish.numerics.linearisation import SIGNED_FLOOR, System
from jaxfish.numerics.ode.sensitivities import Integrator, SolveSettings, flow
from jaxfish.numerics.pencil import Linearised, Terms
from jaxfish.numerics.stability import spectral_traits
from jaxfish.programs.derivatives import jacobian
from jaxfish.programs.rounding import with_error
from jaxfish.programs.scalars import MAX_UNROLLED, Scalar, Vector, total
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.spectra import spectra

if TYPE_CHECKING:
    from jaxfish.solvers.problem import Problem


class StateSpace(NamedTuple):
    """What a kind compiles of the states. Each field has an entry for each."""

    bounds: tuple[tuple[float, float], ...]
    floors: tuple[float, ...]  # of a signed state's size; a power of ten, to be shared by models
    history: tuple[str | None, ...]

    @classmethod
    def of(cls, model: Model) -> "StateSpace":
        states = model._states.values()
        return cls(
            tuple((x.lower, x.upper) for x in states),
            tuple((x.lower < 0) * 10.0 ** round(math.log10(x.scale) - 2) for x in states),
            tuple(x.history for x in states),
        )


class Path(NamedTuple):
    """A trajectory, with a row for each stop."""

    states: jax.Array
    context: jax.Array  # what else the outputs read: the time, or the past
    value: Scalar  # the present value of the rent at the last stop, if a discount was given


@dataclass(frozen=True)
class Ode:
    dynamics: Dynamics
    space: StateSpace

    is_flow = True  # the Jacobian of `steady` alone decides stability and motion
    is_discrete = False  # it has multipliers, and its orbits are sequences
    effort = 1.0  # the share of the usual starts that its searches can afford

    @property
    def n(self) -> int:
        return len(self.space.bounds)

    # Steady states.

    @cached_property
    def steady(self) -> Dynamics:
        """Its rates vanish at the steady states, and its outputs are theirs."""
        return self.dynamics

    @property
    def system(self) -> System:
        return System(self.steady.rates, self.space.bounds)

    @cached_property
    def guides(self) -> tuple[Dynamics, ...]:
        """If `steady` is costly: systems with roots near its own. The first is a formula."""
        return ()

    def discounted(
        self, state: Vector, parameters: Vector, discount: Scalar
    ) -> tuple[Vector, Scalar]:
        """Rates and then outputs, and the shift of their Jacobian, that give the golden rule."""
        return [
            *self.steady.rates(state, parameters),
            *self.steady.outputs(state, parameters),
        ], discount

    # Their spectra, for a batch on the host.

    def count_modes(self, whole: bool) -> int:
        """The length of a spectrum that is to be kept `whole`, or else only judged."""
        return self.n

    def modes_on_branches(
        self, problem: "Problem", points: Callable[[], tuple[States, Parameters]]
    ) -> int:
        """The length that shows every crossing on the branches through these points."""
        return self.n

    def spectrum(
        self,
        problem: "Problem",
        point: tuple[States, Parameters],
        slopes: tuple[np.ndarray, np.ndarray],
        on_branch: bool,
    ) -> tuple[Discs, np.ndarray]:
        """The exponents and the traits, given the finite Jacobians of `steady` and their errors.

        `on_branch`, exponents far left of the axis may be cut off at a level that varies smoothly.
        """
        discs = spectra(*slopes, problem.eigenvalue_discs)
        return discs, spectral_traits(discs)

    def eigenvalues(
        self, problem: "Problem", exponents: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """What a result shows of the exponents."""
        return exponents

    def oscillation(
        self, problem: "Problem", frequency: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """The Type of a crossing whose exponent is not real."""
        return np.full(len(frequency), Type.HB)

    def coefficient_unit(
        self, problem: "Problem", frequency: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """What the cubic term of a normal form is divided by, in Kuznetsov's convention."""
        return 2 * frequency

    def linearisation(
        self, problem: "Problem", state: States, parameters: Parameters
    ) -> Linearised:
        now = problem.linearise(state, parameters, on_branch=True).jacobian
        return Linearised(now, now[:, :0], now[0, :0])

    # The same for one point, as functions that JAX can differentiate.

    @property
    def terms(self) -> Terms:
        return Terms()

    def lagged(self, values: Vector, parameters: Vector) -> Vector:
        """The equations, in the states and then the `terms`."""
        return self.steady.rates(values, parameters)

    def lags(self, parameters: Vector) -> Vector:
        return []

    def linearised(self, state: Vector, parameters: Vector) -> Linearised:
        values, n = [*state, *(state[i] for i in self.terms.states)], self.n
        count = len(values)
        rows = jacobian(lambda x: self.lagged(x[:count], x[count:]), [*values, *parameters], count)
        return Linearised([x[:n] for x in rows], [x[n:] for x in rows], self.lags(parameters))

    def stability(self, system: System, values: Vector) -> tuple[Scalar, Scalar]:
        """At these states and parameters: whether it is stable, and whether it has a Jacobian.

        Without eigenvalues, for which a GPU would call a library once for each tiny matrix.
        """
        slopes = system.slopes(values)
        if len(slopes) <= MAX_UNROLLED:
            coefficients = characteristic_coefficients(slopes)
        else:
            units = balancing(matrix := jnp.array(slopes))
            coefficients = list(characteristic_polynomial(matrix * units / units[:, None]))
        return self._has_stable_roots(coefficients), jnp.isfinite(total(map(total, slopes)))

    def _has_stable_roots(self, coefficients: Vector) -> PerLane:
        return is_hurwitz(coefficients)

    def abscissa(
        self, system: System, state: jax.Array, parameters: Vector, modes: Callable[..., Any] | None
    ) -> Scalar:
        """The largest rate of growth, or NaN. `modes` picks the eigenvalues that count."""
        return abscissa(system, state, parameters, modes)

    # Trajectories.

    def path(
        self,
        integrator: Integrator,
        inputs: Vector,
        settings: SolveSettings,
        discount: Scalar | None,
    ) -> Path:
        """From the initial state and the parameters, of which any may be stepwise."""
        n, extended = self.n, [*inputs]
        if discount is not None:
            bounds = (*integrator.system.bounds, (0.0, np.inf), (-np.inf, np.inf))
            integrator = integrator._replace(
                system=System(_Discounting(self.dynamics.explicit), bounds)
            )
            extended[n:n] = jnp.ones(()), jnp.zeros(()), discount
            floor = self._rent_tolerance(inputs[n:], settings, discount)
            settings = settings._replace(atol=[*settings.atol, settings.rtol, floor])
        rows = flow(integrator, extended, settings)
        width = len(integrator.system.bounds)
        return Path(rows[:, :n], rows[:, width:], rows[-1, width - 1])

    def outputs_on_path(self, state: Vector, context: Vector, parameters: Vector) -> Vector:
        return self.dynamics.explicit.outputs(state, [*parameters, *context])

    def _rent_tolerance(
        self, parameters: Vector, settings: SolveSettings, discount: Scalar
    ) -> Scalar:
        """The rent may be zero, so its error is measured against the size of its terms."""
        outputs, n = self.dynamics.outputs, self.n
        typical = [atol / (settings.rtol * SIGNED_FLOOR) for atol in settings.atol]
        means = [x.mean() for x in parameters[: len(outputs.arguments) - n]]
        point = jax.lax.stop_gradient([*typical, *means])
        size = with_error(lambda x: outputs(x[:n], x[n:]), point, typical).error
        size = size[outputs.names.index("rent")]
        span = jax.lax.stop_gradient(settings.stops[-1] / (1 + abs(discount) * settings.stops[-1]))
        return settings.rtol * SIGNED_FLOOR * span * jnp.where(size < jnp.inf, size, 0.0) + 1e-100


@dataclass(frozen=True)
class _Discounting:
    """A field with two more states, the discount factor and the value so far."""

    dynamics: Dynamics

    def __call__(self, state: Vector, parameters: Vector) -> Vector:
        (*stocks, factor, _), (discount, *own) = state, parameters
        rent = self.dynamics.outputs(stocks, own)[self.dynamics.outputs.names.index("rent")]
        return [*self.dynamics.rates(stocks, own), -discount * factor, factor * rent]
