"""The map from a state to a later one, as an operation of JAX that knows its own derivatives.

Its first derivatives solve the variational equations, once for each argument, so that error
control covers them (Hairer et al. 1993). Higher ones are central differences of those. The solvers
can then treat a period map as they treat any formula.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import Scalar, Vector, total

NAME = "flow_map"
# Relative. It leaves errors of 1e-8 in a second derivative, and of 1e-6 in a third.
_DIFFERENCE = 1e-4
_NEGLIGIBLE = 1e-100  # an argument below this is zero, and has no size of its own
# In machine epsilons: the rounding that gathers in a value, and the error of a derivative.
_VALUE_ERROR, _SLOPE_ERROR = 256.0, 4096.0


class Scheme(Protocol):
    """A hashable way to advance. Its first arguments and results are the states."""

    @property
    def floors(self) -> Sequence[float]:
        """For each state, the size below which it counts as zero."""

    @property
    def results(self) -> int: ...

    def with_tangent(self, values: Vector, direction: Vector) -> tuple[Vector, Vector]:
        """The results and their derivatives along a direction."""


def flow_map(scheme: Scheme, values: Sequence[Any]) -> list[Scalar]:
    arguments = [jnp.asarray(x, float) for x in values]
    return _bound(scheme, tuple(range(len(scheme.floors))), arguments)[: scheme.results]


def error_bounds(
    scheme: Scheme, values: Vector, errors: dict[int, Scalar], results: Vector
) -> list[Scalar]:
    """Of the results of the operation, in machine epsilons as the `errors` of its arguments are."""
    m, sizes = scheme.results, _sizes(scheme, values)
    known = {j: error for j, error in errors.items() if j < len(scheme.floors)}
    spread = [sum(abs(results[m * (j + 1) + i]) * x for j, x in known.items()) for i in range(m)]
    shift = _SLOPE_ERROR + sum(x / sizes[j] for j, x in known.items())
    return [
        *(_VALUE_ERROR * abs(x) + more for x, more in zip(results, spread, strict=False)),
        *(shift * abs(x) for x in results[m:]),
    ]


def _bound(scheme: Scheme, columns: tuple[int, ...], values: Vector) -> list[Scalar]:
    """The results, and then their derivatives in each of the `columns` in turn."""
    return list(_OPERATION.bind(*values, scheme=scheme, columns=columns))


def _sizes(scheme: Scheme, values: Vector) -> list[Scalar]:
    floors = [*scheme.floors, *[0.0] * len(values)]
    sizes = (abs(x) + floor for x, floor in zip(values, floors, strict=False))
    return [jnp.where(size > _NEGLIGIBLE, size, 1.0) for size in sizes]


def computed(*values: Scalar, scheme: Scheme, columns: tuple[int, ...]) -> Vector:
    """What the operation does. Its arguments have one shape, and each element is a problem."""
    if shape := values[0].shape:
        each = partial(computed, scheme=scheme, columns=columns)
        return [x.reshape(shape) for x in mapped(each, *map(jnp.ravel, values))]
    sizes = _sizes(scheme, values)

    def along(column: Scalar) -> tuple[Vector, Vector]:
        # A direction is as long as its argument, so that one tolerance suits all of them.
        direction = [
            size * (column == j) if j in columns else jnp.zeros_like(size)
            for j, size in enumerate(sizes)
        ]
        return scheme.with_tangent(values, direction)

    results, tangents = mapped(along, np.array(columns))
    slopes = (x[k] / sizes[j] for k, j in enumerate(columns) for x in tangents)
    return [*(x[0] for x in results), *slopes]


def _differentiated(
    values: Vector, tangents: Sequence[Any], *, scheme: Scheme, columns: tuple[int, ...]
) -> tuple[Vector, Vector]:
    """What a caller does not use of this is never computed."""
    moving, m = [j for j, x in enumerate(tangents) if type(x) is not ad.Zero], scheme.results
    wider = tuple(sorted({*columns, *moving}))
    slopes = _bound(scheme, wider, values)[m:]
    first = [total(slopes[m * wider.index(j) + i] * tangents[j] for j in moving) for i in range(m)]
    steps = [_DIFFERENCE * jax.lax.stop_gradient(size) for size in _sizes(scheme, values)]
    shifted = [
        jnp.stack([x + sign * step * (j == k) for k in moving for sign in (1, -1)])
        for j, (x, step) in enumerate(zip(values, steps, strict=True))
    ]
    second = [
        total(
            (x[2 * k] - x[2 * k + 1]) / (2 * steps[j]) * tangents[j] for k, j in enumerate(moving)
        )
        for x in _bound(scheme, columns, shifted)[m:]
    ]
    return _bound(scheme, columns, values), [*first, *second]


def _mapped(values: Vector, axes: Sequence[int | None], **options: Any) -> tuple[Vector, list[int]]:
    size = next(x.shape[k] for x, k in zip(values, axes, strict=True) if k is not None)
    fronted = [batching.bdim_at_front(x, k, size) for x, k in zip(values, axes, strict=True)]
    results = _OPERATION.bind(*fronted, **options)
    return results, [0] * len(results)


def _types(*values: Any, scheme: Scheme, columns: tuple[int, ...]) -> list[Any]:
    result = jax.core.ShapedArray(values[0].shape, values[0].dtype)
    return [result] * (scheme.results * (1 + len(columns)))


_OPERATION = Primitive(NAME)
_OPERATION.multiple_results = True
_OPERATION.def_impl(jax.jit(_OPERATION.bind, static_argnames=("scheme", "columns")))
_OPERATION.def_abstract_eval(_types)
ad.primitive_jvps[_OPERATION] = _differentiated
batching.primitive_batchers[_OPERATION] = _mapped
mlir.register_lowering(_OPERATION, mlir.lower_fun(computed))
