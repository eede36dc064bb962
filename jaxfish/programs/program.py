"""A JAX function as a flat list of steps, with no repeated and no unused work.

A call of a function that has its own rule for derivatives can be kept in two parts: the steps of
its body, which the analyses read, and then a step `RULE`, which passes the results of those on and
gives them the derivatives of the rule. That step reads the results and then the call's operands.
"""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, jaxprs_in_params
from jax.interpreters import ad
from jax.tree_util import PyTreeDef

Inner = Callable[[JaxprEqn], ClosedJaxpr | None]
Options = tuple[tuple[str, Any], ...]  # the items of a step's, which can be hashed
_CALLS = {"jit", "closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call"}
# A rule is often there because its function holds one of these, whose own derivative is no use.
_OPAQUE = {"while", "scan", "pure_callback", "io_callback", "ffi_call"}
RULE = Primitive("rule")  # only a name for steps; it is never bound


class Step(NamedTuple):
    """One primitive, reading and writing numbered values."""

    primitive: Primitive
    options: dict[str, Any]
    reads: tuple[int, ...]
    writes: tuple[int, ...]

    def __call__(self, *values: jax.Array) -> list[jax.Array]:
        if self.primitive is RULE:
            return list(self.options["attach"](*values))
        result = self.primitive.bind(*values, **self.primitive.get_bind_params(self.options))
        return list(result) if self.primitive.multiple_results else [result]

    def tangents(self, values: Sequence[Any], moving: Mapping[int, Any]) -> list[jax.Array]:
        """Those of the results, given those of the operands in some places."""

        def moved(changed: dict[int, Any]) -> list[jax.Array]:
            return self(*(changed.get(i, x) for i, x in enumerate(values)))

        return list(jax.jvp(moved, [{i: values[i] for i in moving}], [dict(moving)])[1])


@dataclass(eq=False)
class Program:
    """The arguments are the first values. `tree` rebuilds the function's result."""

    tree: PyTreeDef
    types: list[jax.ShapeDtypeStruct]
    constants: dict[int, Any] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    results: list[int] = field(default_factory=list)

    def steps_for(self, wanted: Iterable[int], known: Container[int] = ()) -> list[Step]:
        """The steps that compute the `wanted` values from the `known` ones."""
        needed, steps = set(wanted), []
        for step in reversed(self.steps):
            if any(n in needed and n not in known for n in step.writes):
                needed.update(step.reads)
                steps.append(step)
        return steps[::-1]

    @cached_property
    def without_rules(self) -> "Program":
        """The same values, for an analysis that takes no derivative."""
        same: dict[int, int] = {}
        steps = []
        for step in self.steps:
            reads = tuple(same.get(n, n) for n in step.reads)
            if step.primitive is RULE:
                same.update(zip(step.writes, reads, strict=False))
            else:
                steps.append(step._replace(reads=reads))
        return replace(self, steps=steps, results=[same.get(n, n) for n in self.results])


def run(steps: Iterable[Step], known: dict[int, jax.Array]) -> dict[int, jax.Array]:
    """Add what the steps write to `known`."""
    for step in steps:
        known.update(zip(step.writes, step(*[known[n] for n in step.reads]), strict=True))
    return known


def trace(function: Callable[..., Any], *arguments: Any, keep_rules: bool = False) -> Program:
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    builder = Builder(closed.in_avals, keep_rules)
    return builder.finished(jax.tree.unflatten(jax.tree.structure(shapes), builder.inline(closed)))


def called(equation: JaxprEqn) -> ClosedJaxpr | None:
    """The function that an equation calls, if it is a call."""
    if equation.primitive.name not in _CALLS:
        return None
    return equation.params.get("jaxpr") or equation.params["call_jaxpr"]


def flattened(closed: ClosedJaxpr, inner: Inner = called) -> Program:
    """`inner` gives the function whose steps are to take the place of an equation, if any."""
    builder = Builder(closed.in_avals, inner=inner)
    return builder.finished(builder.inline(closed))


def all_equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """With those of its calls, loops and branches, which count once however often they are used."""
    waiting, seen = [jaxpr], set[int]()
    for own in waiting:
        if id(own) not in seen:
            seen.add(id(own))
            for equation in own.eqns:
                yield equation
                waiting.extend(jaxprs_in_params(equation.params))


class Builder:
    """Adds steps to a program whose arguments have these types. A value is known by its number.

    This is many times quicker than tracing, which `apply` does only once for each kind of step.
    """

    def __init__(
        self, types: Sequence[Any], keep_rules: bool = False, inner: Inner = called
    ) -> None:
        self.types, self.arguments = list(types), range(len(types))
        self._keep_rules, self._inner = keep_rules, inner
        self._constants: dict[int, Any] = {}
        self._steps: list[Step] = []
        self._seen: dict[Hashable, tuple[int, ...]] = {}

    def finished(self, results: Any) -> Program:
        """The program that computes a tree of values. The builder can go on afterwards."""
        numbers, tree = jax.tree.flatten(results)
        program = Program(tree, self.types, self._constants, self._steps, numbers)
        program.steps = program.steps_for(numbers)
        return program

    def constant(self, value: Any, aval: Any) -> int:
        key: Hashable = id(value)
        if not isinstance(value, jax.core.Tracer):  # which the function may have closed over
            value = np.asarray(value, aval.dtype)
            key = (value.dtype, value.shape, value.tobytes())
        if key not in self._seen:
            self._seen[key] = self._new_values([aval])
            self._constants[self._seen[key][0]] = value
        return self._seen[key][0]

    def add(
        self, primitive: Primitive, options: dict[str, Any], reads: Sequence[int], types: list[Any]
    ) -> Sequence[int]:
        if primitive.name == "mul" and (kept := self._other_than_one(reads)):
            return kept  # differentiation leaves many of these
        key = (primitive, *reads, *options.items())
        writes = self._seen.get(key)
        if writes is None:
            writes = self._seen[key] = self._new_values(types)
            self._steps.append(Step(primitive, options, tuple(reads), writes))
        return writes

    def inline(self, closed: ClosedJaxpr, arguments: Sequence[int] | None = None) -> list[int]:
        """The results of a jaxpr, by default at the builder's own arguments."""

        def read(atom: Any) -> int:
            is_literal = isinstance(atom, Literal)
            return self.constant(atom.val, atom.aval) if is_literal else numbers[atom]

        jaxpr = closed.jaxpr
        given = self.arguments if arguments is None else arguments
        numbers = dict(zip(jaxpr.invars, given, strict=True))
        for atom, value in zip(jaxpr.constvars, closed.consts, strict=True):
            numbers[atom] = self.constant(value, atom.aval)
        for equation in jaxpr.eqns:
            writes = self._equation(equation, tuple(map(read, equation.invars)))
            numbers.update(zip(equation.outvars, writes, strict=True))
        return list(map(read, jaxpr.outvars))

    def splice(self, program: Program, arguments: Sequence[int]) -> Any:
        """The tree of another program's results."""
        numbers, types = dict(enumerate(arguments)), program.types
        for n, value in program.constants.items():
            numbers[n] = self.constant(value, types[n])
        for primitive, options, reads, writes in program.steps:
            own = [numbers[n] for n in reads]
            added = self.add(primitive, options, own, [types[n] for n in writes])
            numbers.update(zip(writes, added, strict=True))
        return program.tree.unflatten([numbers[n] for n in program.results])

    def apply(self, function: Callable[..., Any], step: Step, *arguments: Any) -> Any:
        """`function(step, *arguments)`, a JAX function of trees, for trees of values."""
        return self.splice(self.traced(function, step, *arguments), jax.tree.leaves(arguments))

    def traced(self, function: Callable[..., Any], step: Step, *arguments: Any) -> Program:
        """What `apply` would splice."""
        numbers, tree = jax.tree.flatten(arguments)
        types = tuple([(self.types[n].shape, self.types[n].dtype) for n in numbers])
        return _traced(function, step.primitive, tuple(step.options.items()), tree, types)

    def _equation(self, equation: JaxprEqn, reads: tuple[int, ...]) -> Sequence[int]:
        name, types = equation.primitive.name, [atom.aval for atom in equation.outvars]
        if name == "custom_jvp_call" and self._keep_rules:
            if attach := _attaching(equation.primitive, tuple(equation.params.items())):
                results = self.inline(equation.params["call_jaxpr"], reads)
                return self.add(RULE, {"attach": attach}, (*results, *reads), types)
        elif body := self._inner(equation):
            return self.inline(body, reads)
        elif name == "optimization_barrier":
            return reads
        return self.add(equation.primitive, equation.params, reads, types)

    def _new_values(self, types: list[Any]) -> tuple[int, ...]:
        self.types += types
        return tuple(range(len(self.types) - len(types), len(self.types)))

    def _other_than_one(self, factors: Sequence[int]) -> list[int]:
        for one, other in (factors, factors[::-1]):
            value = self._constants.get(one)
            if isinstance(value, np.ndarray) and value.shape == () and value == 1:
                return [other]
        return []


@lru_cache(maxsize=4096)
def _traced(
    function: Callable[..., Any],
    primitive: Primitive,
    options: Options,
    tree: PyTreeDef,
    types: tuple[tuple[Any, Any], ...],
) -> Program:
    step = Step(primitive, dict(options), (), ())
    arguments = tree.unflatten([jax.ShapeDtypeStruct(*x) for x in types])
    return trace(lambda *x: function(step, *x), *arguments, keep_rules=True)


@lru_cache(maxsize=4096)
def _attaching(primitive: Primitive, options: Options) -> Callable[..., Any] | None:
    """What a call's step `RULE` does. None if the call must stay whole."""
    call = Step(primitive, dict(options), (), ())
    body = call.options["call_jaxpr"].jaxpr
    if not all(map(_is_transparent, all_equations(body))):
        return None
    count = len(body.outvars)

    @jax.custom_jvp
    def with_rule(*values: jax.Array) -> list[jax.Array]:
        return list(values[:count])

    def rule(values: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        moving = {i: x for i, x in enumerate(tangents[count:]) if not isinstance(x, SymbolicZero)}
        return attach(*values), call.tangents(values[count:], moving)

    with_rule.defjvp(rule, symbolic_zeros=True)
    attach = jax.jit(with_rule)  # so that all uses are one kind of step
    return attach


def _is_transparent(equation: JaxprEqn) -> bool:
    primitive = equation.primitive
    has_slope = primitive in ad.primitive_jvps or primitive.name in _CALLS or not equation.invars
    return has_slope and primitive.name not in _OPAQUE
