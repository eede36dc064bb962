"""Delay equations. Their steady states are those of the ODE in which the past is the present.

The exponents are the roots of the characteristic equation, which are infinitely many, with only a
few right of any line (Hale and Verduyn Lunel 1993).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.model.delays import Delays
from jaxfish.model.expression import parse
from jaxfish.model.tracing import TIME
from jaxfish.numerics.characteristic import collocation_matrices, count_roots, root_spacing
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.numerics.linearisation import ALMOST_ZERO, Point, System
from jaxfish.numerics.ode.method_of_steps import Memory
from jaxfish.numerics.ode.sensitivities import Integrator, SolveSettings
from jaxfish.numerics.pencil import Linearised, Terms
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.kinds.characteristic_roots import MAX_GROWING, count_growing, leading_roots
from jaxfish.solvers.kinds.ode import Ode, Path

if TYPE_CHECKING:
    from jaxfish.solvers.problem import Problem

LISTED_ROOTS = 8  # or one for each state, if that is more
_SPARE_ROOTS = 6  # beyond those that grow anywhere on a branch, as further ones may between samples
# Of the collocation behind a traced margin, which cannot adapt. It resolves some 8 turns in a lag.
_TRACED_ORDER = 32
_TRACED_STEPS = 1024  # likewise: those that a traced trajectory can remember


@lru_cache(maxsize=256)
def _history(text: str) -> Callable[[jax.Array], jax.Array]:
    formula = parse(text, [TIME], "a history")
    return lambda time: formula({TIME: time})


class Delay(Ode):
    is_flow = False

    @property
    def delays(self) -> Delays:
        assert self.dynamics.delays
        return self.dynamics.delays

    @property
    def terms(self) -> Terms:
        return Terms(self.delays.states, self.delays.groups)

    def lagged(self, values: Vector, parameters: Vector) -> Vector:
        assert self.dynamics.delayed
        return self.dynamics.delayed.rates(values[: self.n], [*parameters, *values[self.n :]])

    def lags(self, parameters: Vector) -> Vector:
        return self.delays.lags([], parameters)

    def discounted(
        self, state: Vector, parameters: Vector, discount: Scalar
    ) -> tuple[Vector, Scalar]:
        """What a change does through a lag comes later, and is worth less."""
        assert self.dynamics.delayed
        rest, own = jax.lax.stop_gradient(state), self.dynamics.delayed
        terms = zip(self.terms.states, self.lags(parameters), strict=True)
        past = [rest[i] + jnp.exp(-discount * lag) * (state[i] - rest[i]) for i, lag in terms]
        return [
            x for f in (own.rates, own.outputs) for x in f(state, [*parameters, *past])
        ], discount

    def count_modes(self, whole: bool) -> int:
        return max(self.n, LISTED_ROOTS) if whole else 1

    def modes_on_branches(
        self, problem: "Problem", points: Callable[[], tuple[States, Parameters]]
    ) -> int:
        counts = count_growing(problem, self.terms, self.linearisation(problem, *points()))
        growing = int(np.nan_to_num(counts).clip(max=MAX_GROWING).max(initial=0))
        return growing + _SPARE_ROOTS + -growing % 8  # few lengths, since each is compiled

    def spectrum(
        self,
        problem: "Problem",
        point: tuple[States, Parameters],
        slopes: tuple[np.ndarray, np.ndarray],
        on_branch: bool,
    ) -> tuple[Discs, np.ndarray]:
        return leading_roots(problem, self.linearisation(problem, *point), slopes[1], on_branch)

    def linearisation(
        self, problem: "Problem", state: States, parameters: Parameters
    ) -> Linearised:
        linear = problem.apply(self._at_point, state, parameters)
        # Where x sqrt(x) is zero, autodiff has no slope, but there is one just beside.
        if not (finite := np.isfinite(linear.now.sum((0, 1)) + linear.past.sum((0, 1)))).all():
            beside = problem.apply(self._at_point, state + ALMOST_ZERO * (state == 0), parameters)
            return Linearised(
                *(np.where(finite, *pair) for pair in zip(linear, beside, strict=True))
            )
        return linear

    def _at_point(self, _: System, point: Point) -> Linearised:
        return self.linearised(point.state, point.parameters)

    def stability(self, system: System, values: Vector) -> tuple[Scalar, Scalar]:
        linear = Linearised(*map(jnp.array, self.linearised(values[: self.n], values[self.n :])))
        is_finite = jnp.isfinite(linear.now.sum() + linear.past.sum())
        # Starts that found no root may have huge slopes, and must not hold up the count.
        return count_roots(self.terms, linear, jnp.zeros(()), 400) == 0, is_finite

    def abscissa(
        self, system: System, state: jax.Array, parameters: Vector, modes: Callable[..., Any] | None
    ) -> Scalar:
        linear = Linearised(*map(jnp.array, self.linearised(list(state), parameters)))
        usable = jnp.isfinite(linear.now.sum() + linear.past.sum()) & (linear.lags.min() >= 0)
        linear = jax.tree.map(lambda x: jnp.where(usable, x, 1.0), linear)
        fixed = jax.lax.stop_gradient(linear)
        lane = jax.tree.map(lambda x: x[..., None], fixed)
        spacing = root_spacing(self.terms, lane, jnp)
        length = jnp.maximum(lane.lags.max(axis=0), 1e-3 / spacing)
        roots = jnp.linalg.eigvals(
            collocation_matrices(self.terms, lane, length, _TRACED_ORDER, jnp)[0]
        )
        root = roots[
            jnp.argmax(jnp.where(abs(roots) * length < 2 * _TRACED_ORDER, roots.real, -jnp.inf))
        ]
        root = self.terms.nearby_root(linear, self.terms.nearby_root(fixed, root))
        line = jax.lax.stop_gradient(root.real) + 1e-4 * spacing
        usable &= count_roots(self.terms, fixed, line[0]) == 0
        return root.real + jnp.where(usable, 0.0, jnp.nan) * state.sum()

    @property
    def motion(self) -> System:
        """In the states and any clock. The terms are its last parameters."""
        rates = self.dynamics.explicit.rates
        return System(rates, (*self.space.bounds, (-np.inf, np.inf))[: len(rates.names)])

    def memory(self, steps: int) -> Memory:
        history = tuple(_history(text) if text else None for text in self.space.history)
        return Memory(self.terms.states, self.terms.groups, history, steps)

    def path(
        self,
        integrator: Integrator,
        inputs: Vector,
        settings: SolveSettings,
        discount: Scalar | None,
    ) -> Path:
        parameters = jnp.broadcast_arrays(*inputs[self.n :])
        lags = (
            jax.vmap(self.lags)(parameters)
            if any(x.ndim for x in parameters)
            else self.lags(parameters)
        )
        integrator = integrator._replace(system=self.motion, memory=self.memory(_TRACED_STEPS))
        return super().path(integrator, [*inputs, *lags], settings, discount)
