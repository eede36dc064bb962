"""The trajectory and its present value, as differentiable functions.

The present value is the integral of exp(-discount t) rent(t) (Clark 1990). It is one more state, so
the error control and the sensitivities of `numerics/ode/sensitivities.py` cover it too.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfish.arrays import AnyArray
from jaxfish.errors import JaxfishError
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.numerics.linearisation import SIGNED_FLOOR
from jaxfish.numerics.ode.sensitivities import SolveSettings
from jaxfish.options import checks
from jaxfish.programs.scalars import Scalar, Vector
from jaxfish.solvers.differentiable.inputs import ModelStructure, Values, inputs_of, scales_of
from jaxfish.solvers.kinds.ode import Path
from jaxfish.values import number_in, positive

MAX_STEPS = 100_000  # under `vmap` every lane waits for the slowest, so a hopeless one must end


def trajectory(
    model: Model,
    values: Values = None,
    *,
    times: Sequence[jax.Array | float] | AnyArray,
    rtol: float = 1e-8,
    solver: object = None,
    step: float | None = None,
) -> dict[str, jax.Array]:
    """The path from the initial state at time 0, as a differentiable function of the parameters.

    It works under `jax.jit`, `jax.vmap` and `jax.grad` (first derivatives only), and needs float64.

    Args:
        model: A model, as `load_model` or `Model` gives.
        values: Parameters and initial values to override, by name. A parameter given as a 1-D
            array is a schedule, whose entries hold for equal shares of the time.
        times: The times at which to report, in ascending order.
        rtol: The relative tolerance of each step.
        solver: A solver of diffrax, or its name, in place of jaxfish's own.
        step: For such a solver, the longest step, or the fixed one if it has no error estimate.

    Returns:
        An array over `times` for each state and output, by name. From where the integration fails
        or a state is pushed against a bound, the values and their derivatives are NaN.

    Example:
        >>> import jax, jaxfish as jf
        >>> def field(u, p):
        ...     return {"x": p.r * u.x * (1 - u.x) - p.E * u.x}
        >>> model = jf.Model(field, {"x": 0.5}, {"r": 1.0, "E": 0.0})
        >>> with jax.enable_x64(True):  # the logistic curve 1 / (1 + exp(-t))
        ...     print(*(f"{x:.4f}" for x in jf.trajectory(model, times=[0, 1, 2])["x"]))
        0.5000 0.7311 0.8808
    """
    inputs = inputs_of("trajectory", model, values, stepwise=True)
    structure = _structure(model, solver, step)
    return _trajectory(structure, inputs, *_settings(model, inputs, times, rtol))


def present_value(
    model: Model,
    values: Values = None,
    *,
    discount: jax.Array | float,
    until: jax.Array | float,
    rtol: float = 1e-8,
    solver: object = None,
    step: float | None = None,
) -> jax.Array:
    """The integral of the discounted output `rent`, as a differentiable function of the parameters.

    It works under `jax.jit`, `jax.vmap` and `jax.grad` (first derivatives only), and needs float64.

    Args:
        model: A model, as `load_model` or `Model` gives.
        values: Parameters and initial values to override, by name. A parameter given as a 1-D
            array is a schedule, whose entries hold for equal shares of the time.
        discount: The rate of discount, per unit of time.
        until: The end of the integral, which starts at time 0.
        rtol: The relative tolerance of each step.
        solver: A solver of diffrax, or its name, in place of jaxfish's own.
        step: For such a solver, the longest step, or the fixed one if it has no error estimate.

    Returns:
        A scalar. It is NaN if the integration fails or a state is pushed against a bound.

    Example:
        >>> import jax, jaxfish as jf
        >>> def field(u, p):
        ...     return {"x": u.x * (1 - u.x) - p.E * u.x}
        >>> outputs = {"rent": lambda u, p: p.E * u.x}
        >>> model = jf.Model(field, {"x": 0.5}, {"E": 0.5}, outputs=outputs)
        >>> with jax.enable_x64(True):  # a steady rent of 0.25 is worth 2.5 (1 - exp(-1))
        ...     print(f"{jf.present_value(model, discount=0.1, until=10):.4f}")
        1.5803
    """
    inputs = inputs_of("present_value", model, values, stepwise=True)
    checks.has_outputs(model, "rent")
    settings = _settings(model, inputs, [until], rtol)
    return discounted_path(
        _structure(model, solver, step), inputs, jnp.asarray(discount, float), *settings
    )[0]


def _structure(model: Model, solver: object, step: float | None) -> ModelStructure:
    if solver is None:
        if step is not None:
            raise JaxfishError("step is for a solver of diffrax; give solver too")
        return ModelStructure.of(model)
    checks.require(model, "a solver of diffrax", Need.AUTONOMOUS_FLOW)
    from jaxfish.numerics.ode.diffrax_choice import ode_method  # diffrax loads slowly

    method = ode_method(solver, None if step is None else positive(step, "step"), MAX_STEPS)
    return ModelStructure.of(model)._replace(method=method)


@partial(jax.jit, static_argnums=0)
def discounted_path(
    structure: ModelStructure,
    inputs: Vector,
    discount: Scalar,
    settings: SolveSettings,
    asked: jax.Array,
) -> tuple[Scalar, dict[str, jax.Array]]:
    """The present value at the last time asked for, and the trajectory."""
    path = structure.path(inputs, settings, discount)
    return path.value * _admissible(structure, inputs), _named(
        structure, path, inputs, settings, asked
    )


@partial(jax.jit, static_argnums=0)
def _trajectory(
    structure: ModelStructure, inputs: Vector, settings: SolveSettings, asked: jax.Array
) -> dict[str, jax.Array]:
    return _named(structure, structure.path(inputs, settings), inputs, settings, asked)


def _named(
    structure: ModelStructure, path: Path, inputs: Vector, settings: SolveSettings, asked: jax.Array
) -> Any:
    states, periods = path.states[asked] * _admissible(structure, inputs), settings.periods[asked]
    parameters = [x[periods] if x.ndim else jnp.full(len(states), x) for x in inputs[structure.n :]]
    return jax.vmap(structure.named)(list(states.T), parameters, list(path.context[asked].T))


def _admissible(structure: ModelStructure, inputs: Vector) -> Scalar:
    """1, or NaN for a start outside the bounds. Unlike a `where`, a factor spoils the gradient."""
    (lower, upper), initial = np.array(structure.system.bounds).T, jnp.stack(inputs[: structure.n])
    return jnp.where(jnp.all((initial >= lower) & (initial <= upper)), 1.0, jnp.nan)


def _settings(
    model: Model, inputs: Vector, times: Sequence[jax.Array | float] | AnyArray, rtol: float
) -> tuple[SolveSettings, jax.Array]:
    rtol, times = number_in(rtol, "rtol", 1e-14, 0.1), jnp.asarray(times, float)
    if times.ndim != 1 or not times.size:
        raise JaxfishError("times must be a non-empty list of numbers")
    steps, *others = sorted({len(x) for x in inputs if x.ndim}) or [1]
    if others:
        raise JaxfishError(f"schedules must be equally long, not {steps} and {others[0]} steps")
    return settings_for(times, steps, scales_of(model), rtol)


def settings_for(
    times: jax.Array, steps: int, scales: ArrayLike, rtol: jax.Array | float
) -> tuple[SolveSettings, jax.Array]:
    """Stops at the times and wherever a schedule changes, and the place of each time."""
    changes = times.max() * (np.arange(1, steps) / steps)
    stops = jnp.concatenate([times, changes])
    order = jnp.argsort(stops)
    # A time that is a change but for rounding still belongs to the period that it ends.
    periods = jnp.sum(stops[order, None] > changes * (1 + 1e-14), axis=1)
    atol = list(rtol * SIGNED_FLOOR * jnp.asarray(scales))
    settings = SolveSettings(
        stops[order], periods, jnp.asarray(rtol), atol, jnp.asarray(float(MAX_STEPS))
    )
    return settings, jnp.argsort(order)[: len(times)]
