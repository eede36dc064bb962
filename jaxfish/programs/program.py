"""A JAX function as a flat list of steps, with no repeated and no unused work."""

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Primitive
from jax.tree_util import PyTreeDef

from jaxfish.programs.scalars import is_zero

_Tree = TypeVar("_Tree")
Inner = Callable[[JaxprEqn], ClosedJaxpr | None]
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call"}


class Step(NamedTuple):
    """One primitive, reading and writing numbered values."""

    primitive: Primitive
    options: dict[str, Any]
    reads: tuple[int, ...]
    writes: tuple[int, ...]

    def __call__(self, *values: jax.Array) -> list[jax.Array]:
        result = self.primitive.bind(*values, **self.options)
        return list(result) if self.primitive.multiple_results else [result]


@dataclass
class Program:
    """The arguments are the first values. `tree` rebuilds the function's result."""

    tree: PyTreeDef
    types: list[jax.ShapeDtypeStruct]
    constants: dict[int, Any] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    results: list[int] = field(default_factory=list)
    cuts: list[tuple[int, ...]] = field(default_factory=list)

    def steps_for(self, wanted: Iterable[int], known: Container[int] = ()) -> list[Step]:
        """The steps that compute the `wanted` values from the `known` ones."""
        needed, steps = set(wanted), []
        for step in reversed(self.steps):
            if any(n in needed and n not in known for n in step.writes):
                needed.update(step.reads)
                steps.append(step)
        return steps[::-1]


def run(
    steps: Iterable[Step], known: dict[int, jax.Array], divide: Callable[..., Any] | None = None
) -> dict[int, jax.Array]:
    """Add what the steps write to `known`. `divide` replaces the division of floats."""
    for step in steps:
        operands = [known[n] for n in step.reads]
        if divide and step.primitive.name == "div" and operands[0].dtype.kind == "f":
            known[step.writes[0]] = divide(*operands)
        else:
            known.update(zip(step.writes, step(*operands), strict=True))
    return known


def cut(values: _Tree) -> _Tree:
    """Mark values at which a program too long for one loop is best divided."""
    leaves, tree = jax.tree.flatten(values)
    marked = iter(jax.lax.optimization_barrier([x for x in leaves if not is_zero(x)]))
    return jax.tree.unflatten(tree, [x if is_zero(x) else next(marked) for x in leaves])


def trace(function: Callable[..., Any], *arguments: Any) -> Program:
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return replace(flattened(closed), tree=jax.tree.structure(shapes))


def called(equation: JaxprEqn) -> ClosedJaxpr | None:
    """The function that an equation calls, if it is a call."""
    if equation.primitive.name not in _CALLS:
        return None
    return equation.params.get("jaxpr") or equation.params["call_jaxpr"]


def flattened(closed: ClosedJaxpr, inner: Inner = called) -> Program:
    """`inner` gives the function whose steps are to take the place of an equation, if any."""
    tree = jax.tree.structure([0] * len(closed.jaxpr.outvars))
    program = Program(tree, [atom.aval for atom in closed.jaxpr.invars])
    program.results = _inline(program, closed, range(len(program.types)), {}, inner)
    program.steps = program.steps_for(program.results)
    return program


def _inline(
    program: Program, closed: Any, arguments: Sequence[int], seen: dict[Hashable, Any], inner: Inner
) -> list[int]:
    def new_value(aval: Any) -> int:
        program.types.append(aval)
        return len(program.types) - 1

    def constant(value: Any, aval: Any) -> int:
        key: Hashable = id(value)
        if not isinstance(value, jax.core.Tracer):  # which the function may have closed over
            value = np.asarray(value, aval.dtype)
            key = (value.dtype, value.shape, value.tobytes())
        if key not in seen:
            seen[key] = new_value(aval)
            program.constants[seen[key]] = value
        return int(seen[key])

    def read(atom: Any) -> int:
        return constant(atom.val, atom.aval) if isinstance(atom, Literal) else numbers[atom]

    jaxpr = closed.jaxpr
    numbers = dict(zip(jaxpr.invars, arguments, strict=True))
    for atom, value in zip(jaxpr.constvars, closed.consts, strict=True):
        numbers[atom] = constant(value, atom.aval)
    for equation in jaxpr.eqns:
        reads, options = tuple(map(read, equation.invars)), equation.params
        if body := inner(equation):
            writes = _inline(program, body, reads, seen, inner)
        elif equation.primitive.name == "optimization_barrier":
            program.cuts.append(reads)
            writes = list(reads)
        elif equation.primitive.name == "mul" and (kept := _other_than_one(program, reads)):
            writes = kept  # differentiation leaves many of these
        else:
            key = (equation.primitive, reads, *options.items())
            if key not in seen:
                seen[key] = tuple(new_value(atom.aval) for atom in equation.outvars)
                program.steps.append(Step(equation.primitive, options, reads, seen[key]))
            writes = seen[key]
        numbers.update(zip(equation.outvars, writes, strict=True))
    return list(map(read, jaxpr.outvars))


def _other_than_one(program: Program, factors: tuple[int, ...]) -> list[int]:
    for one, other in (factors, factors[::-1]):
        value = program.constants.get(one)
        if isinstance(value, np.ndarray) and value.shape == () and value == 1:
            return [other]
    return []
