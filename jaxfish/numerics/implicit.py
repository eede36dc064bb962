"""How an equilibrium and its eigenvalues move with the parameters.

At a root of f(u, p) = 0 the implicit function theorem gives du/dp = -J^-1 f_p, so the iteration
that found the root is never differentiated (Griewank and Walther 2008).
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.numerics.linearisation import System
from jaxfish.programs.scalars import Scalar, Vector


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_root(system: System, root: jax.Array, parameters: Vector) -> jax.Array:
    """The root, with its derivative by the implicit function theorem. That of NaN is NaN."""
    return root


def _root_slope(
    system: System, values: tuple[Vector, ...], tangents: tuple[Vector, ...]
) -> tuple[jax.Array, jax.Array]:
    root, parameters = at_root(system, *values), values[1]
    moving = {
        k: tangent
        for k, tangent in enumerate(tangents[1])
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
    }

    def rates(changed: dict[int, Scalar]) -> jax.Array:
        own = [changed.get(k, value) for k, value in enumerate(parameters)]
        return jnp.stack(system.field(list(root), own))

    _, push = jax.jvp(rates, [{k: parameters[k] for k in moving}], [moving])
    matrix = _jacobian(system, root, parameters)
    # A state that is absent, with a zero eigenvalue, stays so: it must not make the solve singular.
    idle = np.array([lower == 0 for lower, _ in system.bounds]) & jnp.all(matrix == 0, axis=1)
    return root, 0 * root * push - jnp.linalg.solve(matrix + jnp.diag(idle & (root == 0)), push)


at_root.defjvp(_root_slope, symbolic_zeros=True)


def abscissa(
    system: System,
    state: jax.Array,
    parameters: Vector,
    modes: Callable[[jax.Array], jax.Array] | None = None,
    growth: Callable[[jax.Array], jax.Array] = jnp.real,
) -> Scalar:
    """The largest `growth` of the eigenvalues, or NaN where there is no Jacobian.

    `modes` gives the places of those that count.
    """
    matrix = _jacobian(system, state, parameters)
    usable = jnp.isfinite(matrix).all() & jnp.isfinite(state).all()
    values = jnp.linalg.eigvals(jnp.where(usable, matrix, 0.0))
    values = values[modes(jax.lax.stop_gradient(values))] if modes else values
    return growth(values).max() + jnp.where(usable, 0.0, jnp.nan) * state.sum()


def _jacobian(system: System, state: jax.Array, parameters: Vector) -> jax.Array:
    return jnp.array(system.slopes([*state, *parameters]))
