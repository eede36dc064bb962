"""What yearly maps and seasonal models share: a map P from the state to that one period later.

A steady state is a root of P(u) - u. Each eigenvalue m of DP is a multiplier, and has the exponent
ln(m) / T. It crosses the unit circle at -1 in a period doubling, and as one of a complex pair in a
Neimark-Sacker bifurcation (Kuznetsov 2004).
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import polynomial

from jaxfish.arrays import Parameters, PerLane, States
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.model import Model
from jaxfish.model.quantities import Parameter, value_of
from jaxfish.model.tracing import Named, Values
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.hurwitz import is_hurwitz
from jaxfish.numerics.implicit import abscissa
from jaxfish.numerics.linearisation import Point, System
from jaxfish.numerics.ode.sensitivities import Integrator, SolveSettings
from jaxfish.numerics.pencil import Linearised, Terms
from jaxfish.numerics.stability import spectral_traits
from jaxfish.programs.scalars import EPS, Scalar, Vector, total
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.kinds.ode import Ode, Path
from jaxfish.solvers.spectra import spectra

if TYPE_CHECKING:
    from jaxfish.solvers.problem import Problem

_TURNS = "turns()"  # the parameter of a repeated map. No name of a user's has brackets
_LOST = math.log(EPS)  # the logarithm of a multiplier that cannot be told from zero
_BLURRED = 0.5  # a radius so wide comes of a huge multiplier beside it
_HALF_TURN = math.pi * (1 - 1e-9)


def repeated(model: Model, turns: int) -> Model:
    """Its period is so many of the model's, so its steady states are the orbits of that length."""
    longer = copy.copy(model)
    longer._dynamics = model._dynamics.with_parameters((_TURNS,))
    longer._parameters = model._parameters | {_TURNS: Parameter(turns, 1.0, math.inf, "")}
    return longer


class Sums(Enum):
    """What is added up on the way. It is discounted at a rate that is the last parameter."""

    NOTHING = auto()
    RENT = auto()
    OUTPUTS = auto()


@dataclass(frozen=True)
class Equations:
    """A field in the states and then the time, followed by the terms of some sums."""

    dynamics: Dynamics
    sums: Sums

    def __call__(self, state: Vector, parameters: Vector) -> Vector:
        own, n = self.dynamics.explicit, len(state) - 1
        state, time = state[: len(own.rates.names)], state[-1]
        if self.sums == Sums.NOTHING:
            return own.rates(state, parameters)[:n]
        *parameters, discount = parameters
        outputs = zip(own.outputs.names, own.outputs(state, parameters), strict=True)
        terms = [x for name, x in outputs if self.sums == Sums.OUTPUTS or name == "rent"]
        return [*own.rates(state, parameters)[:n], *(x * jnp.exp(-discount * time) for x in terms)]

    @property
    def results(self) -> int:
        counts = {Sums.NOTHING: 0, Sums.RENT: 1, Sums.OUTPUTS: len(self.dynamics.outputs.names)}
        return len(self.dynamics.rates.names) + counts[self.sums]


class Discrete(Ode):
    is_flow, is_discrete = False, True

    @property
    def is_repeated(self) -> bool:
        return _TURNS in self.dynamics.rates.arguments

    def advance(
        self, state: Vector, parameters: Vector, start: Any, end: Any, sums: Sums = Sums.NOTHING
    ) -> Vector:
        """The state at the end, and then the sums."""
        raise NotImplementedError

    def continuous_rate(self, discount: Scalar) -> Scalar:
        """The d for which exp(-d t) discounts as a user's rate does."""
        return discount

    def one_period(self, values: dict[str, Any]) -> Any:
        return self.dynamics.period(values) if self.dynamics.period else 1.0

    def period(self, parameters: Vector) -> Scalar:
        values = dict(zip(self.dynamics.rates.arguments[self.n :], parameters, strict=False))
        return jnp.asarray(self.one_period(values) * values.get(_TURNS, 1.0))

    def periods(self, problem: "Problem", parameters: Parameters) -> np.ndarray:
        values, period = problem.values_at(parameters), self.dynamics.period
        own = value_of(period, values) if period else 1.0
        return np.broadcast_to(own * values.get(_TURNS, 1.0), parameters.shape[1])

    def following(self, state: Vector, parameters: Vector) -> Vector:
        """P itself."""
        return self.advance(state, parameters, 0.0, self.period(parameters))

    def following_point(self, _: System, point: Point) -> Vector:
        return self.following(point.state, point.parameters)

    def misfit(self, state: Vector, following: Vector) -> Vector:
        """It vanishes where the two agree, with the Jacobian DP - I there."""
        return [after - before for before, after in zip(state, following, strict=True)]

    def mean_outputs(self, state: Vector, parameters: Vector) -> Vector:
        return self.dynamics.outputs(state, parameters)

    @cached_property
    def steady(self) -> Dynamics:
        states, outputs = self.dynamics.rates.names, self.dynamics.outputs.names

        def field(u: Values, p: Values) -> Named:
            misfit = self.misfit(list(u), self.following(list(u), list(p)))
            return dict(zip(states, misfit, strict=True))

        def means(u: Values, p: Values) -> Named:
            return dict(zip(outputs, self.mean_outputs(list(u), list(p)), strict=True))

        return Dynamics(field, means, states, self.dynamics.rates.arguments[self.n :])

    def spectrum(
        self,
        problem: "Problem",
        point: tuple[States, Parameters],
        slopes: tuple[np.ndarray, np.ndarray],
        on_branch: bool,
    ) -> tuple[Discs, np.ndarray]:
        real, imaginary, radius = spectra(*slopes, problem.eigenvalue_discs)
        imaginary, radius = np.where(abs(imaginary) > radius, imaginary, 0.0), radius + EPS
        size, period = np.hypot(1 + real, imaginary), self.periods(problem, point[1])
        is_blurred = (radius > _BLURRED) & (size < 1 + radius) & np.any(size > 1 + radius, axis=0)
        is_lost = is_blurred | (size + radius < 1) & (size <= radius)
        growth = np.where(is_lost, _LOST, np.log(size))
        angle = np.where(is_lost, 0.0, np.arctan2(imaginary, 1 + real))
        radius = np.where(is_lost, 0.0, -np.log1p(-np.minimum(radius / size, 1 - EPS)))
        radius = np.where(size + radius * size < 1, np.minimum(radius, -growth / 2), radius)
        # A negative multiplier makes a node, but at -1 it is no zero eigenvalue.
        turning = np.where((imaginary != 0) | (abs(growth) <= radius), angle, 0.0)
        traits = spectral_traits(Discs(growth, turning, radius))
        if on_branch:  # a multiplier that passes through zero would else look about to cross
            growth, radius = np.maximum(growth, -1.0), np.where(growth < -1, 0.0, radius)
            radius[is_blurred] = np.inf
        return Discs(growth / period, angle / period, radius / period), traits

    def eigenvalues(
        self, problem: "Problem", exponents: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        logarithms = exponents * self.periods(problem, parameters)
        multipliers = np.where(logarithms.real < _LOST + 1e-9, 0, np.exp(logarithms))
        return np.where(abs(logarithms.imag) > _HALF_TURN, multipliers.real, multipliers)

    def oscillation(
        self, problem: "Problem", frequency: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return np.where(
            frequency * self.periods(problem, parameters) > _HALF_TURN, Type.PD, Type.NS
        )

    def coefficient_unit(
        self, problem: "Problem", frequency: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        is_doubling = self.oscillation(problem, frequency, parameters) == Type.PD
        return np.where(is_doubling, 6, 2) / self.periods(problem, parameters)

    def linearisation(
        self, problem: "Problem", state: States, parameters: Parameters
    ) -> Linearised:
        slopes = problem.linearise(state, parameters, on_branch=True).jacobian
        identity = np.broadcast_to(np.eye(self.n)[..., None], slopes.shape)
        return Linearised(
            -identity, slopes + identity, np.tile(self.periods(problem, parameters), (self.n, 1))
        )

    @property
    def terms(self) -> Terms:
        return Terms(tuple(range(self.n)), (0,) * self.n, inertia=0.0)

    def lagged(self, values: Vector, parameters: Vector) -> Vector:
        return list(map(jnp.subtract, self.following(values[self.n :], parameters), values))

    def lags(self, parameters: Vector) -> Vector:
        return [self.period(parameters)] * self.n

    def _has_stable_roots(self, coefficients: Vector) -> PerLane:
        """With m - 1 = 2 w / (1 - w), the unit disc becomes the left half of the plane of w."""
        n = self.n
        rows = [
            2.0 ** (n - k) * np.r_[np.zeros(n - k), polynomial.polypow([1, -1], k)]
            for k in range(n + 1)
        ]
        first, *rest = (
            total(w * x for w, x in zip(column, [jnp.ones(()), *coefficients], strict=True))
            for column in np.transpose(rows)[::-1]
        )
        return is_hurwitz([x / first for x in rest])

    def abscissa(
        self, system: System, state: jax.Array, parameters: Vector, modes: Callable[..., Any] | None
    ) -> Scalar:
        def logarithm(values: jax.Array) -> jax.Array:
            return jnp.log(values.imag**2 + (1 + values.real) ** 2 + EPS**2) / 2

        return abscissa(system, state, parameters, modes, logarithm) / self.period(parameters)

    def path(
        self,
        integrator: Integrator,
        inputs: Vector,
        settings: SolveSettings,
        discount: Scalar | None,
    ) -> Path:
        n, (lower, upper) = self.n, np.array(self.space.bounds).T
        rate = [] if discount is None else [self.continuous_rate(discount)]
        advance = partial(self.advance, sums=Sums.RENT if rate else Sums.NOTHING)

        def leg(state: jax.Array, span: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            start, end, entry = span
            parameters = [x[entry] if x.ndim else x for x in inputs[n:]]
            row = jnp.stack(advance(list(state), [*parameters, *rate], start, end))
            # Unlike a `where`, a factor spoils the gradient too.
            row *= jnp.where(jnp.all((row[:n] >= lower) & (row[:n] <= upper)), 1.0, jnp.nan)
            return row[:n], row

        times = settings.origin + jnp.append(0.0, jax.lax.stop_gradient(settings.stops))
        rows = jax.lax.scan(leg, jnp.stack(inputs[:n]), (times[:-1], times[1:], settings.periods))[
            1
        ]
        return Path(rows[:, :n], times[1:, None], rows[:, -1].sum())

    def outputs_on_path(self, state: Vector, context: Vector, parameters: Vector) -> Vector:
        own = self.dynamics.explicit
        return own.outputs([*state, *context][: len(own.rates.names)], parameters)
