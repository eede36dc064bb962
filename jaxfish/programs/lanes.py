"""`vmap` for scalar code, compiled to one vector loop on a CPU.

XLA's CPU back end gives each output of a function a loop of its own, and computes shared work
again in each. A Newton step then takes several times as long to run and to compile. The
one operation it compiles to a single loop with many outputs is a variadic reduction. So the
scalar program becomes the body of a reduction over two copies of its input, a body that ignores
the running value. `fusion_works` checks that this XLA runs it so.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from jaxfish.programs.program import Program, Step, run, trace

# XLA divides a body of 2,000 operations into functions that call each other exponentially often.
_MAX_OPERATIONS = 1800
# LLVM stops vectorising a loop over many more arrays than this.
_MAX_ARRAYS = 100
_VECTOR = 8  # values of float64 in a register of 512 bits
# Primitives that lower to one operation.
_FUSIBLE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "square"),
    *("sqrt", "rsqrt", "pow", "integer_pow", "exp", "expm1", "log", "log1p", "sin", "cos", "tanh"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "xor", "not", "select_n", "is_finite"),
    *("convert_element_type", "bitcast_convert_type", "copy", "stop_gradient", "clamp"),
    "floor",
}


def lanewise(function: Callable[..., Any], fuse: bool, join: bool = False) -> Callable[..., Any]:
    """Map `function` over the first axis of its arguments.

    With `fuse` it becomes one loop if it fits, or else one for each `cut` that does. With
    `join`, cuts that fit together share a loop.
    """

    def mapped(*arguments: Any) -> Any:
        values = dict(enumerate(jax.tree.leaves(arguments)))
        lanes = len(values[0])
        one_lane = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), arguments)
        program = trace(function, *one_lane)
        narrow = max(len(values), len(program.results)) <= _MAX_ARRAYS
        if fuse and not (narrow and _fits(program, program.steps)):
            waiting: list[int] = []
            for wanted in program.cuts:
                if not (join and _fits_narrowly(program, [*waiting, *wanted], values)):
                    _compute(program, waiting, values, fuse)
                    waiting.clear()
                waiting.extend(wanted)
            _compute(program, waiting, values, fuse)
        _compute(program, program.results, values, fuse)
        return program.tree.unflatten(
            values[n]
            if n in values
            else jnp.broadcast_to(program.constants[n], (lanes, *program.types[n].shape))
            for n in program.results
        )

    return mapped


def differentiable_lanewise(function: Callable[..., Any], fuse: bool) -> Callable[..., Any]:
    """`lanewise` for use under `jvp`, which cannot see through a fused loop."""
    mapped = jax.custom_jvp(lanewise(function, fuse, join=True))
    mapped.defjvp(lanewise(partial(jax.jvp, function), fuse, join=True))
    return mapped


def apart(function: Callable[..., Any], fuse: bool) -> Callable[..., Any]:
    """Compute a function of arrays once, before anything that uses its result.

    On a CPU, XLA would compute it again for each entry of a larger array that reads it. Nothing is
    moved out of a conditional, whereas barriers are gone by the time that XLA decides.
    """

    def called(*arrays: jax.Array) -> Any:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arrays))
        always = jax.lax.optimization_barrier(jnp.asarray(True))
        return jax.lax.cond(always, function, lambda *_: blank, *arrays)

    return called if fuse else function


def merging_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of lanes on the first axis: under `vmap` it runs once, on more of them."""
    merged = custom_vmap(function)

    @merged.def_vmap
    def rule(size: int, mapped: Any, *arguments: Any) -> Any:
        def flat(is_mapped: bool, x: jax.Array) -> jax.Array:
            x = x if is_mapped else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(size * x.shape[1], *x.shape[2:])

        result = merged(*jax.tree.map(flat, tuple(mapped), arguments))
        result = jax.tree.map(lambda x: x.reshape(size, len(x) // size, *x.shape[1:]), result)
        return result, jax.tree.map(lambda _: True, result)

    return merged


def in_whole_vectors(function: Callable[..., Any]) -> Callable[..., Any]:
    """Repeat the last lane to fill a vector register: a short loop is otherwise left scalar."""

    def padded(*arguments: Any) -> Any:
        lanes = len(jax.tree.leaves(arguments)[0])
        places = np.arange(lanes + -lanes % _VECTOR).clip(max=lanes - 1)
        result = function(*jax.tree.map(lambda x: x[places], arguments))
        return jax.tree.map(lambda x: x[:lanes], result)

    return padded


@cache
def fusion_works() -> bool:
    x, y = np.arange(3, dtype=np.float32), np.arange(3, 6, dtype=np.float32)
    with jax.default_device(jax.devices("cpu")[0]):
        result = jax.jit(lanewise(lambda a, b: (a + b, a * b), fuse=True))(x, y)
    return np.array_equal(result, (x + y, x * y))


def _compute(
    program: Program, wanted: Sequence[int], values: dict[int, jax.Array], fuse: bool
) -> None:
    """Add the `wanted` values to those already known for all lanes."""
    steps = program.steps_for(wanted, known=values)
    reads = sorted({n for step in steps for n in step.reads if n in values})
    writes = sorted({n for step in steps for n in step.writes}.intersection(wanted))
    if not writes:
        return

    def body(*arguments: jax.Array) -> list[jax.Array]:
        known = run(steps, program.constants | dict(zip(reads, arguments, strict=True)))
        return [known[n] for n in writes]

    inputs, lanes = [values[n] for n in reads], len(values[0])
    if fuse and _fits(program, steps):
        outputs = _one_loop(body, inputs, [program.types[n].dtype for n in writes], lanes)
    elif fuse and len(writes) > 1 and _fits(program, program.steps_for(writes[:1], values)):
        for half in (writes[: len(writes) // 2], writes[len(writes) // 2 :]):
            _compute(program, half, values, fuse)
        return
    else:
        outputs = jax.lax.optimization_barrier(jax.vmap(body, axis_size=lanes)(*inputs))
    values.update(zip(writes, outputs, strict=True))


def _fits(program: Program, steps: list[Step]) -> bool:
    values = {n for step in steps for n in step.reads + step.writes}
    arguments = len(values) - len(steps)  # each comes with a running value
    in_powers = sum(2 * step.options.get("y", 0).bit_length() for step in steps)
    return (
        len(values) + arguments + in_powers <= _MAX_OPERATIONS
        and all(step.primitive.name in _FUSIBLE for step in steps)
        and all(program.types[n].shape == () for n in values)
    )


def _fits_narrowly(program: Program, wanted: Sequence[int], values: dict[int, jax.Array]) -> bool:
    steps = program.steps_for(wanted, known=values)
    reads = {n for step in steps for n in step.reads if n in values}
    return len(reads) + len(wanted) <= _MAX_ARRAYS and _fits(program, steps)


def _one_loop(
    body: Callable[..., list[jax.Array]],
    inputs: list[jax.Array],
    dtypes: list[np.dtype],
    lanes: int,
) -> list[jax.Array]:
    # A reduction has one result for each operand, of the same type: give each output a place.
    operands, places = list(inputs), []
    for dtype in dtypes:
        free = (i for i, x in enumerate(operands) if x.dtype == dtype and i not in places)
        places.append(next(free, len(operands)))
        if places[-1] == len(operands):
            operands.append(jnp.zeros(lanes, dtype))

    def reducer(running: list[jax.Array], current: list[jax.Array]) -> list[jax.Array]:
        outputs = dict(zip(places, body(*current[: len(inputs)]), strict=True))
        return [outputs.get(i, value) for i, value in enumerate(running)]

    twice = [jax.lax.broadcast_in_dim(x, (lanes, 2), (0,)) for x in operands]
    results = jax.lax.reduce(twice, [np.zeros((), x.dtype) for x in operands], reducer, (1,))
    # The barrier keeps every result in use: pruning one takes XLA exponential time.
    results = jax.lax.optimization_barrier(results)
    return [results[i] for i in places]
