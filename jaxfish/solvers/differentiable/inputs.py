"""From a model and the values that override its own, to what the numerics take."""

from collections.abc import Callable, Container, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.expression import Expression
from jaxfish.model.level_set import LevelSet
from jaxfish.model.model import Model
from jaxfish.model.timing import check_timing
from jaxfish.numerics.linearisation import System
from jaxfish.numerics.ode.sensitivities import Integrator, SolveSettings
from jaxfish.options import checks
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.kinds import kind_of
from jaxfish.solvers.kinds.ode import Ode, Path

if TYPE_CHECKING:
    from jaxfish.numerics.ode.diffrax_choice import Method

_Result = TypeVar("_Result")
Values = Mapping[str, Any] | None


class ModelStructure(NamedTuple):
    """What is compiled: a model without its values."""

    kind: Ode
    stiff: bool = True
    level_set: LevelSet | None = None
    ramps: bool = False  # whether steady states are sought on them too
    method: "Method | None" = None

    @classmethod
    def of(cls, model: Model) -> "ModelStructure":
        return cls(untraced(partial(_prepared_kind, model)), level_set=model._level_set)

    @property
    def dynamics(self) -> Dynamics:
        """That of the steady states."""
        return self.kind.steady

    @property
    def system(self) -> System:
        return self.kind.system

    @property
    def n(self) -> int:
        return len(self.system.bounds)

    def path(self, inputs: Vector, settings: SolveSettings, discount: Scalar | None = None) -> Path:
        integrator = Integrator(self.system, self.stiff, self.method)
        return self.kind.path(integrator, inputs, settings, discount)

    def at_rest(self, inputs: Vector) -> tuple[System, Vector]:
        """The system whose roots are the steady states, and its parameters."""
        if self.level_set is None:
            return self.system, inputs[self.n :]
        system = self.system._replace(field=self.level_set.dynamics.rates)
        return system, [*inputs[self.n :], *inputs[: self.n]]

    def named(
        self, state: Vector, parameters: Vector, context: Vector | None = None
    ) -> dict[str, jax.Array]:
        """The states and outputs, at rest or with the `context` of a path.

        An output fails with the state, even if it depends on none.
        """
        if context is None:
            outputs = self.dynamics.outputs(state, parameters)
        else:
            outputs = list(self.kind.outputs_on_path(state, context, parameters))
        outputs = [x + 0 * state[0] for x in outputs]
        names = (*self.dynamics.rates.names, *self.dynamics.outputs.names)
        return dict(zip(names, [*state, *outputs], strict=True))


def _prepared_kind(model: Model) -> Ode:
    """With its systems traced, which must not happen inside the caller's trace."""
    kind = kind_of(model)
    _ = kind.steady, kind.guides
    return kind


def scales_of(model: Model) -> np.ndarray:
    return np.array([state.scale for state in model._states.values()])


@lru_cache(maxsize=32)
def _check_timing(model: Model) -> None:
    check_timing(model._dynamics, scales_of(model).tolist(), model.parameters)


def inputs_of(who: str, model: Model, values: Values, stepwise: bool = False) -> list[jax.Array]:
    """The initial state, then the parameters. With `stepwise`, those may be 1-D arrays."""
    checks.require(model, who)
    untraced(partial(_check_timing, model))
    if not jax.config.values["jax_enable_x64"]:
        raise JaxfishError(
            'this function needs float64: first call jax.config.update("jax_enable_x64", True)'
        )
    if not isinstance(values, Mapping | None):
        raise JaxfishError(f"values must be a dict from names to numbers, not {values!r:.80}")
    merged: dict[str, Any] = {**model.states, **model.parameters}
    for name, value in (values or {}).items():
        model._check_known(name)
        try:
            merged[name] = array = jnp.asarray(value, float)
        except (TypeError, ValueError):
            raise JaxfishError(f"{name} must be a number, not {value!r:.80}") from None
        if array.ndim > (stepwise and name in model.parameters) or not array.size:
            raise JaxfishError(f"{name} has the shape {array.shape}; for many values, use jax.vmap")
    merged |= tied_starts(model._ties.items(), merged, values or ())
    return [jnp.asarray(value, float) for value in merged.values()]


def tied_starts(
    ties: Iterable[tuple[str, Expression]], values: Mapping[str, Any], given: Container[str]
) -> dict[str, jax.Array]:
    """For the states that are not `given`. A parameter with a schedule has its first value."""
    return {
        name: tie({key: jnp.ravel(values[key])[0] for key in tie.names})
        for name, tie in ties
        if name not in given
    }


def with_totals(model: Model, names: Iterable[str], conserved: bool | str) -> Model:
    """On its level set, for any values of these names. Those are traced, and cannot be read."""
    return untraced(partial(_with_totals, model, tuple(names), conserved))


@lru_cache(maxsize=32)
def _with_totals(model: Model, names: tuple[str, ...], conserved: bool | str) -> Model:
    own = {**model.states, **model.parameters}
    ranges = {name: (own[name] or 1.0) * np.array([0.7, 1.3]) for name in names}
    return on_level_set(model, conserved, ranges, None)


def untraced(work: Callable[[], _Result]) -> _Result:
    """Do concrete work while the caller is being traced. A new thread is inside no trace."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()
