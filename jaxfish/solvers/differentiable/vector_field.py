"""A model's equations in the form that diffrax takes."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.model.tracing import Named
from jaxfish.options import checks

VectorField = Callable[[ArrayLike, Mapping[str, ArrayLike], Mapping[str, ArrayLike] | None], Named]


def vector_field(model: Model) -> VectorField:
    """The model's equations as a function `f(t, y, args)`, for `diffrax.ODETerm`.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`. It computes in float64 if JAX has that
    enabled, and otherwise in float32. It does not hold the states within their bounds.

    Args:
        model: A model, as `load_model` or `Model` gives. Its equations may depend on the time.

    Returns:
        A function of the time `t`, a dict `y` with a scalar for each state, and `args`, which is a
        dict of parameters to override, or None. It returns a dict with the rate of each state.

    Example:
        >>> import diffrax, jaxfish as jf
        >>> model = jf.Model(lambda u, p: {"x": p.r * u.x * (1 - u.x)}, {"x": 0.5}, {"r": 1.0})
        >>> term = diffrax.ODETerm(jf.vector_field(model))
        >>> start = dict(model.states)
        >>> path = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 1, 0.1, start, args={"r": 2.0})
        >>> print(f"{path.ys['x'][0]:.4f}")  # 1 / (1 + exp(-2))
        0.8808
    """
    checks.require(model, "vector_field", Need.VECTOR_FIELD)
    dynamics = model._dynamics.clocked or model._dynamics

    def field(
        t: ArrayLike, y: Mapping[str, ArrayLike], args: Mapping[str, ArrayLike] | None = None
    ) -> Named:
        if not isinstance(y, Mapping) or y.keys() != model.states.keys():
            raise JaxfishError(f"y must be a dict with the states {', '.join(model.states)}")
        if not isinstance(args, Mapping | None):
            raise JaxfishError(f"args must be a dict of parameters or None, not {args!r:.80}")
        for name in (args or {}).keys() - model.parameters.keys():
            raise JaxfishError(f"args has an {unknown('parameter', name, model.parameters)}")
        state = {name: y[name] for name in model.states}
        clock = [_scalar("the time", t)] if model._dynamics.clocked else []
        parameters = {**model.parameters, **(args or {})}
        rates = dynamics.rates if jax.config.values["jax_enable_x64"] else dynamics.single_rates
        found = rates(
            [*map(_scalar, state, state.values()), *clock],
            [*map(_scalar, parameters, parameters.values())],
        )
        return dict(zip(model.states, found, strict=False))  # without the clock's rate

    return field


def _scalar(name: str, value: ArrayLike) -> jax.Array:
    array = jnp.asarray(value, jnp.result_type(float))
    if array.ndim:
        raise JaxfishError(f"{name} has the shape {array.shape}; for many values, use jax.vmap")
    return array
