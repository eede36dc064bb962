"""Programs that are derived from a function once, and then called as one equation.

A solver asks for the slopes or the error bounds of a model in many places of many kernels. The
function that it passes is little more than a call of the model, so it is quick to trace, and what
it traces to tells whether the work has been done before.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr
from jax.tree_util import PyTreeDef

from jaxfish.programs.program import Builder, Program, flattened, run
from jaxfish.programs.scalars import Vector


def derived(
    derive: Callable[..., Any],
    function: Callable[[Vector], Any],
    values: Vector,
    further: Vector = (),
    options: tuple[Hashable, ...] = (),
) -> Any:
    """Evaluate the tree of values that `derive(builder, program, *options)` adds to a builder.

    `program` is that of `function`. The first arguments of both are `values` and then `further`.
    """
    arguments, count = [strongly_typed(x) for x in (*values, *further)], len(values)
    closed, shapes = jax.make_jaxpr(lambda *x: function(list(x[:count])), return_shape=True)(
        *arguments
    )
    source = _Source.of(closed, jax.tree.structure(shapes))
    return _compiled(derive, source, options)(*arguments, *map(strongly_typed, closed.consts))


def strongly_typed(value: Any, dtype: Any = None) -> Any:
    """JAX traces a function anew for each pattern of weak types among its arguments."""
    aval = jax.typeof(value)
    if not aval.weak_type:
        return value
    if isinstance(value, jax.core.Tracer):
        return jax.lax.convert_element_type(value, dtype or aval.dtype)
    return np.asarray(value, dtype or aval.dtype)


@dataclass(frozen=True)
class _Source:
    """A traced function, with what it closed over as its last arguments."""

    closed: ClosedJaxpr = field(compare=False)
    tree: PyTreeDef
    outline: Hashable  # its steps, in which a call is known by the identity of what it calls

    @classmethod
    def of(cls, closed: ClosedJaxpr, tree: PyTreeDef) -> "_Source":
        jaxpr = closed.jaxpr
        arguments, about = [*jaxpr.invars, *jaxpr.constvars], jaxpr.debug_info.with_unknown_names()
        opened = Jaxpr([], arguments, jaxpr.outvars, jaxpr.eqns, jaxpr.effects, about)
        program = flattened(closed := ClosedJaxpr(opened, []), inner=lambda _: None)
        outline = (
            tuple((x.shape, x.dtype) for x in program.types),
            tuple((n, x.tobytes()) for n, x in program.constants.items()),
            tuple((x.primitive, x.reads, x.writes, *x.options.items()) for x in program.steps),
            tuple(program.results),
        )
        return cls(closed, tree, outline)


@lru_cache(maxsize=256)
def _compiled(
    derive: Callable[..., Any], source: _Source, options: tuple[Hashable, ...]
) -> Callable[..., Any]:
    builder = Builder(source.closed.in_avals, keep_rules=True)
    with jax.enable_x64(True):  # under which each value keeps the type that it has
        program = builder.finished(source.tree.unflatten(builder.inline(source.closed)))
        return _as_call(builder.finished(derive(builder, program, *options)), derive.__name__)


def _as_call(program: Program, name: str) -> Callable[..., Any]:
    def evaluate(*arguments: jax.Array) -> Any:
        with jax.enable_x64(True):
            values = run(program.steps, program.constants | dict(enumerate(arguments)))
        return program.tree.unflatten([values[n] for n in program.results])

    evaluate.__name__ = name
    return jax.jit(evaluate)
