"""Many small problems inside one lane, such as the starts of a search.

XLA runs them side by side, as `vmap` would. The engine, whose registers are full of lanes already,
takes them in turn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import batching, mlir

NAME = "mapped"


def mapped(function: Callable[..., Any], *arguments: Any) -> Any:
    """`jax.vmap(function)(*arguments)`, for a result that is not differentiated."""
    leaves = jax.tree.leaves(arguments)
    rows = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), arguments)
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*rows)
    # What the function has taken from an enclosing trace must become operands.
    traced = [k for k, x in enumerate(closed.consts) if isinstance(x, jax.core.Tracer)]
    outer = [closed.consts[k] for k in traced]

    def of_operands(values: Sequence[Any], *row: Any) -> Any:
        given = dict(enumerate(closed.consts)) | dict(zip(traced, values, strict=True))
        return jax.core.eval_jaxpr(closed.jaxpr, list(given.values()), *row)

    body = jax.make_jaxpr(of_operands)(outer, *closed.in_avals) if traced else closed
    axes = (None,) * len(outer) + (0,) * len(leaves)
    results = _OPERATION.bind(*outer, *leaves, body=body, axes=axes)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def in_turn(*operands: jax.Array, body: ClosedJaxpr, axes: tuple[int | None, ...]) -> Any:
    def one(rows: dict[int, jax.Array]) -> Any:
        return jaxpr_as_fun(body)(*(rows.get(k, x) for k, x in enumerate(operands)))

    return jax.lax.map(one, {k: x for k, x in enumerate(operands) if axes[k] == 0})


def _side_by_side(*operands: jax.Array, body: ClosedJaxpr, axes: tuple[int | None, ...]) -> Any:
    return jax.vmap(jaxpr_as_fun(body), axes)(*operands)


def _types(*operands: Any, body: ClosedJaxpr, axes: tuple[int | None, ...]) -> list[Any]:
    count = operands[-1].shape[0]
    return [jax.core.ShapedArray((count, *x.shape), x.dtype) for x in body.out_avals]


def _merged(
    operands: Sequence[jax.Array], outer: Sequence[int | None], *, body: Any, axes: Any
) -> tuple[list[jax.Array], list[int]]:
    """Under `vmap` it runs once, on more problems."""
    size = next(x.shape[k] for x, k in zip(operands, outer, strict=True) if k is not None)
    count = batching.bdim_at_front(operands[-1], outer[-1], size).shape[1]
    flat = list(operands)
    for k, x in enumerate(operands):
        if axes[k] == 0 or outer[k] is not None:
            x = batching.bdim_at_front(x, outer[k], size)
            x = x if axes[k] == 0 else jnp.broadcast_to(x[:, None], (size, count, *x.shape[1:]))
            flat[k] = x.reshape(size * count, *x.shape[2:])
    axes = tuple(a if b is None else 0 for a, b in zip(axes, outer, strict=True))
    results = _OPERATION.bind(*flat, body=body, axes=axes)
    return [x.reshape(size, count, *x.shape[1:]) for x in results], [0] * len(results)


_OPERATION = Primitive(NAME)
_OPERATION.multiple_results = True
_OPERATION.def_impl(_side_by_side)
_OPERATION.def_abstract_eval(_types)
batching.primitive_batchers[_OPERATION] = _merged
mlir.register_lowering(_OPERATION, mlir.lower_fun(_side_by_side))
