"""Primitives that the engine takes as functions of simpler ones.

The factorisation is Gaussian elimination with partial pivoting (Higham 2002).
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive, jaxpr_as_fun
from jax.extend.random import threefry_prng_impl as threefry

from jaxfish.engine.storage import Storage
from jaxfish.programs import flow_map, mapping
from jaxfish.programs.array_rules import UnsupportedError
from jaxfish.programs.program import called

# Those of Equinox, Lineax and JAX whose own implementation can be traced.
_TRACEABLE = {
    *("select_if_vmap", "maybe_set", "unvmap_any", "unvmap_all", "unvmap_max", "vprim"),
    *("linear_solve", "custom_linear_solve", "custom_vmap_call"),
}
_MARKERS = ("nonbatchable", "nondifferentiable_backward", "nontraceable")
_LARGEST_LU = 96  # twice a model's most states, and more. LAPACK is far quicker on larger ones
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))  # of Threefry-2x32, which JAX's keys use


def expanded(equation: JaxprEqn) -> ClosedJaxpr | None:
    name = equation.primitive.name
    if name == "while" and not equation.params["cond_jaxpr"].out_avals[0].shape:
        return None
    if name in _DEFINITIONS or name in _TRACEABLE or name == "call_hi_primitive":
        avals = tuple(atom.aval for atom in equation.invars)
        # A lane lies on one device, and newer versions of JAX name a sharding for more operations.
        options = (x for x in equation.params.items() if x[0] != "out_sharding")
        return _traced(equation.primitive, avals, *options)
    return called(equation)


@lru_cache(maxsize=512)
def _traced(primitive: Primitive, avals: Sequence[Any], *options: Any) -> ClosedJaxpr:
    own = getattr(primitive, "impl" if primitive.name in _TRACEABLE else "to_lojax", None)
    function: Any = _DEFINITIONS.get(primitive.name, own)
    if primitive.name.startswith("random_"):
        if any(x.dtype != Storage.dtype_of(x) and x.dtype.name != "key<fry>" for x in avals):
            raise UnsupportedError("random numbers other than Threefry's")
        avals = [jax.ShapeDtypeStruct(x.shape, Storage.dtype_of(x)) for x in avals]
    with jax.enable_x64(True):
        return jax.make_jaxpr(partial(function, **dict(options)))(*avals)


def _over_leading(function: Callable[..., Any], rank: int, *arrays: jax.Array) -> Any:
    """Apply a function of the last `rank` axes."""
    if arrays[0].ndim == rank:
        return function(*arrays)
    return lax.map(lambda rows: _over_leading(function, rank, *rows), arrays)


def _mapped_while(*operands: jax.Array, **options: Any) -> Any:
    """`vmap` leaves a loop whose condition is an array, over the first axes of what it carries."""
    a, b = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]
    test = partial(jaxpr_as_fun(options["cond_jaxpr"]), *operands[:a])
    body = partial(jaxpr_as_fun(options["body_jaxpr"]), *operands[a:b])

    def step(carried: Any) -> Any:
        (running,), before = carried
        flags = (lax.broadcast_in_dim(running, x.shape, range(running.ndim)) for x in before)
        after = list(map(lax.select, flags, body(*before), before))
        return test(*after), after

    first = test(*operands[b:]), list(operands[b:])
    return lax.while_loop(lambda carried: carried[0][0].any(), step, first)[1]


def _place_of_extreme(extreme: Any, x: jax.Array, *, axes: Any, index_dtype: Any) -> jax.Array:
    is_it = (x == extreme(x, axes, keepdims=True)) | (x != x)
    places = lax.broadcasted_iota(index_dtype, x.shape, axes[0])
    return jnp.where(is_it, places, x.shape[axes[0]]).min(axes)


def _cumulative(combine: Any, x: jax.Array, *, axis: int, reverse: bool) -> jax.Array:
    def step(carry: Any, row: jax.Array) -> Any:
        so_far = jnp.where(carry[0], row, combine(carry[1], row))
        return (np.False_, so_far), so_far

    rows = jnp.moveaxis(x, axis, 0)
    first = np.True_, jnp.zeros(rows.shape[1:], x.dtype)
    return jnp.moveaxis(lax.scan(step, first, rows, reverse=reverse)[1], 0, axis)


def _sort(*arrays: jax.Array, dimension: int, num_keys: int, **_: Any) -> Any:
    """By insertion, which is stable, and quick for what is short or nearly in order."""

    def is_before(first: Any, second: Any) -> jax.Array:
        result: Any = np.False_
        for a, b in reversed(list(zip(first, second, strict=True))[:num_keys]):
            result = (a < b) | (a == a) & (b != b) | ((a == b) | (a != a) & (b != b)) & result
        return result

    def entry(rows: Any, k: jax.Array) -> Any:
        return [lax.dynamic_index_in_dim(x, k, keepdims=False) for x in rows]

    def insert(k: jax.Array, rows: Any) -> Any:
        def sink(now: Any) -> Any:
            j, rows = now
            pairs = map(jnp.stack, zip(entry(rows, j), entry(rows, j - 1), strict=True))
            return j - 1, [
                *map(partial(lax.dynamic_update_slice, start_indices=[j - 1]), rows, pairs)
            ]

        def goes_on(now: Any) -> jax.Array:
            return (now[0] > 0) & is_before(entry(now[1], now[0]), entry(now[1], now[0] - 1))

        return lax.while_loop(goes_on, sink, (k, rows))[1]

    def in_order(*rows: jax.Array) -> Any:
        return lax.fori_loop(1, len(rows[0]), insert, list(rows)) if len(rows[0]) > 1 else rows

    results = _over_leading(in_order, 1, *(jnp.moveaxis(x, dimension, -1) for x in arrays))
    return [jnp.moveaxis(x, -1, dimension) for x in results]


def _exchanged(rows: jax.Array, k: jax.Array, other: jax.Array) -> jax.Array:
    return rows.at[other].set(rows[k]).at[k].set(rows[other])


def _lu(matrix: jax.Array) -> Any:
    if len(matrix) > _LARGEST_LU:
        raise UnsupportedError("the factors of a large matrix")
    rows, columns = (jnp.arange(n, dtype=np.int32) for n in matrix.shape)

    def eliminate(carry: Any, k: jax.Array) -> Any:
        best = jnp.argmax(jnp.where(rows >= k, abs(carry[0][:, k]), -1)).astype(np.int32)
        a, order = (_exchanged(x, k, best) for x in carry)
        factors = (a[:, k] / jnp.where(a[k, k] == 0, 1, a[k, k]))[:, None]
        cleared = jnp.where(columns == k, factors, a - factors * a[k])
        return (jnp.where((rows[:, None] > k) & (columns >= k), cleared, a), order), best

    (factors, order), pivots = lax.scan(eliminate, (matrix, rows), rows[: len(columns)])
    return factors, pivots, order


def _cholesky(matrix: jax.Array) -> jax.Array:
    rows = jnp.arange(len(matrix))

    def eliminate(k: jax.Array, a: jax.Array) -> jax.Array:
        column = jnp.where(rows >= k, a[:, k] / jnp.sqrt(a[k, k]), 0)
        return jnp.where(rows > k, a - column[:, None] * column, a).at[:, k].set(column)

    factor = lax.fori_loop(0, len(matrix), eliminate, matrix)
    return jnp.where(jnp.isnan(factor).any(), jnp.nan, factor)


def _permutation(pivots: jax.Array, size: int) -> jax.Array:
    first = jnp.arange(size, dtype=np.int32)
    return lax.fori_loop(0, len(pivots), lambda k, x: _exchanged(x, k, pivots[k]), first)


def _triangular_solve(a: jax.Array, b: jax.Array, **options: bool) -> jax.Array:
    is_turned = options["transpose_a"] == options["left_side"]
    a, b = a.T if is_turned else a, b if options["left_side"] else b.T
    is_lower, rows = options["lower"] != is_turned, jnp.arange(len(a))

    def substitute(x: jax.Array, k: jax.Array) -> Any:
        known = x[k] if options["unit_diagonal"] else x[k] / a[k, k]
        is_later = (rows > k if is_lower else rows < k)[:, None]
        return jnp.where(is_later, x - a[:, k, None] * known, x).at[k].set(known), None

    x = lax.scan(substitute, b, rows, reverse=not is_lower)[0]
    return x if options["left_side"] else x.T


def _threefry(*words: jax.Array) -> Any:
    keys = [*words[:2], words[0] ^ words[1] ^ np.uint32(0x1BD11BDA)]
    x, y = words[2] + keys[0], words[3] + keys[1]
    for k in range(1, 6):
        for turn in _ROTATIONS[1 - k % 2]:
            x += y
            y = x ^ (y << turn | y >> 32 - turn)
        x, y = x + keys[k % 3], y + keys[(k + 1) % 3] + np.uint32(k)
    return x, y


def _packed(words: jax.Array, impl: Any = threefry) -> jax.Array:
    if impl is not threefry:
        raise UnsupportedError("random numbers other than Threefry's")
    return words[..., 0].astype(np.uint64) << 32 | words[..., 1].astype(np.uint64)


def _words(key: jax.Array) -> jax.Array:
    return jnp.stack([key >> 32, key], axis=-1).astype(np.uint32)


def _for_each_key(function: Callable[..., Any]) -> Callable[..., Any]:
    def each(*arrays: jax.Array, **options: Any) -> Any:
        return _over_leading(partial(function, **options), 0, *jnp.broadcast_arrays(*arrays))

    return each


def _platform_index(*, platforms: Sequence[Any]) -> np.int32:
    """The branch for any platform, which calls no library of one."""
    if None not in platforms:
        raise UnsupportedError("a function that is defined for some platforms only")
    return np.int32(platforms.index(None))


_DEFINITIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_MARKERS, lambda *x, **_: x),
    mapping.NAME: mapping.in_turn,
    flow_map.NAME: flow_map.computed,
    "remat2": lambda *x, jaxpr, **_: jaxpr_as_fun(ClosedJaxpr(jaxpr, ()))(*x),
    "empty": lambda shape, dtype, **_: jnp.zeros(shape, dtype),
    "while": _mapped_while,
    "platform_index": _platform_index,
    "argmax": partial(_place_of_extreme, jnp.max),
    "argmin": partial(_place_of_extreme, jnp.min),
    "cumsum": partial(_cumulative, jnp.add),
    "cumprod": partial(_cumulative, jnp.multiply),
    "cummax": partial(_cumulative, jnp.maximum),
    "cummin": partial(_cumulative, jnp.minimum),
    "sort": _sort,
    "lu": partial(_over_leading, _lu, 2),
    "cholesky": partial(_over_leading, _cholesky, 2),
    "lu_pivots_to_permutation": lambda x, permutation_size: _over_leading(
        partial(_permutation, size=permutation_size), 1, x
    ),
    "triangular_solve": lambda *x, **options: _over_leading(
        partial(_triangular_solve, **options), 2, *x
    ),
    "threefry2x32": _threefry,
    "iota_2x32_shape": lambda shape: jnp.unstack(
        _words(jnp.arange(math.prod(shape), dtype=np.uint64).reshape(shape)), axis=-1
    ),
    "random_wrap": _packed,
    "random_unwrap": _words,
    "random_clone": lambda key: key,
    "random_seed": _for_each_key(lambda seed, impl: _packed(threefry.seed(seed), impl)),
    "random_fold_in": _for_each_key(lambda key, x: _packed(threefry.fold_in(_words(key), x))),
    "random_split": _for_each_key(
        lambda key, shape, **_: _packed(threefry.split(_words(key), shape))
    ),
    "random_bits": _for_each_key(
        lambda key, bit_width, shape, **_: threefry.random_bits(_words(key), bit_width, shape)
    ),
}
