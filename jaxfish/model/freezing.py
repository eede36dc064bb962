"""Copies of a traced program that owe nothing more to the code that it was traced from.

A jaxpr shares its arrays with that code. It also holds each rule for a derivative as a Python
function, which JAX calls when it first needs it. A copy has its own arrays, and rules that are
traced programs too.
"""

import hashlib
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import linear_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun, primitives

from jaxfish.errors import JaxfishError
from jaxfish.programs.program import Step, all_equations

# A rule may call a function with a further rule, without end. A normal form takes three
# derivatives, and following it or bounding its error takes more.
_HIGHEST_DERIVATIVE = 5
_SINGLE = {np.dtype(f"{kind}8"): np.dtype(f"{kind}4") for kind in "fiu"}
_SINGLE[np.dtype(np.complex128)] = np.dtype(np.complex64)
_RULED = {"custom_jvp_call", "custom_vjp_call"}
# These read the bits of a float, or keep their types where a copy cannot change them.
_TIED_TO_A_WIDTH = {
    *("bitcast_convert_type", "pure_callback", "io_callback", "ffi_call", "call_hi_primitive"),
}
_CLOSED_OVER = "it reads a value from the field round it; pass that value as an argument"


class Rule:
    """A rule for a derivative, in the form in which an equation `custom_jvp_call` asks for it."""

    program: ClosedJaxpr  # from the operands and their tangents to the results and theirs

    def __init__(self, digest: bytes, still: Sequence[bool] = (), failure: str = "") -> None:
        self.digest, self.failure = digest, failure
        self.still = still  # for each result, whether the program leaves its tangent out as zero

    def __call__(self, *is_zero: bool) -> tuple[Jaxpr, Sequence[Any], Sequence[bool]]:
        if self.failure:
            raise JaxfishError(self.failure)
        program = _with_zeros(self.program, is_zero) if any(is_zero) else self.program
        return program.jaxpr, program.consts, self.still


def frozen(closed: ClosedJaxpr) -> ClosedJaxpr:
    return _Copier({}).whole(closed)


def in_single_precision(closed: ClosedJaxpr) -> ClosedJaxpr:
    """A frozen program of floats, in float32."""
    if not any(x.primitive.name in _TIED_TO_A_WIDTH for x in _equations_and_rules(closed)):
        return _Copier(_SINGLE).whole(closed)

    def widened(*values: jax.Array) -> list[jax.Array]:
        results = jaxpr_as_fun(closed)(*(x.astype(np.float64) for x in values))
        return [jax.lax.convert_element_type(x, np.float32) for x in results]

    with jax.enable_x64(True):
        return jax.make_jaxpr(widened)(*[np.float32(0)] * len(closed.in_avals))


def as_text(closed: ClosedJaxpr) -> str:
    """Without addresses in memory and places in files."""
    return re.sub(r" at 0x\w+| at \S+:\d+", "", str(closed.jaxpr))


def unprinted(closed: ClosedJaxpr) -> Iterator[bytes]:
    """What the text of a frozen program leaves out: its arrays, and a user's rules."""
    yield from _arrays(closed)
    for equation in _equations_and_rules(closed):
        if (rule := _rule_of(equation)) and not _is_of_jax(equation.params["call_jaxpr"]):
            yield rule.digest


class _Copier:
    """`types` are those to replace. What the original shares, the copy shares too."""

    def __init__(self, types: dict[np.dtype, np.dtype]) -> None:
        self._types, self._order = types, 1
        self._copies: dict[ClosedJaxpr, ClosedJaxpr] = {}
        self._bodies: dict[Jaxpr, Jaxpr] = {}
        self._rules: dict[bytes, Rule] = {}
        self._waiting: list[tuple[Rule, ClosedJaxpr]] = []

    def whole(self, closed: ClosedJaxpr) -> ClosedJaxpr:
        with jax.enable_x64(True):
            copy = self._option(closed)
            while self._waiting:
                waiting, self._waiting, self._order = self._waiting, [], self._order + 1
                for rule, program in waiting:
                    rule.program = self._option(program)
        return copy

    def _option(self, value: Any) -> Any:
        if isinstance(value, ClosedJaxpr):
            if value not in self._copies and not self._types and _is_immutable(value):
                self._copies[value] = value
            if value not in self._copies:
                types = (atom.aval for atom in value.jaxpr.constvars)
                constants = list(map(self._constant, value.consts, types))
                self._copies[value] = ClosedJaxpr(self._jaxpr(value.jaxpr), constants)
            return self._copies[value]
        if isinstance(value, Jaxpr):
            return self._jaxpr(value)
        # Such as branches. In a mixed tuple, a library may know a jaxpr by its identity.
        if isinstance(value, tuple) and all(isinstance(x, ClosedJaxpr | None) for x in value):
            return getattr(type(value), "_make", tuple)(map(self._option, value))
        return self._types.get(value, value) if isinstance(value, np.dtype) else value

    def _jaxpr(self, jaxpr: Jaxpr) -> Jaxpr:
        variables: dict[Var, Var] = {}

        def atom(old: Any) -> Any:
            aval = old.aval
            if self._types and aval.dtype in self._types:
                aval = aval.update(dtype=self._types[aval.dtype], weak_type=False)
            if isinstance(old, Literal):
                return Literal(self._constant(old.val, old.aval), aval)
            return old if aval is old.aval else variables.setdefault(old, type(old)(aval))

        def equation(old: JaxprEqn) -> JaxprEqn:
            primitive, options = old.primitive, {k: self._option(x) for k, x in old.params.items()}
            if primitive.name in _RULED:
                primitive = primitives.custom_jvp_call_p
                options = self._call(old, options["call_jaxpr"], jaxpr.constvars)
            reads, writes = list(map(atom, old.invars)), list(map(atom, old.outvars))
            return old.replace(invars=reads, outvars=writes, primitive=primitive, params=options)

        if jaxpr not in self._bodies:
            self._bodies[jaxpr] = Jaxpr(
                list(map(atom, jaxpr.constvars)),
                list(map(atom, jaxpr.invars)),
                list(map(atom, jaxpr.outvars)),
                list(map(equation, jaxpr.eqns)),
                jaxpr.effects,
                jaxpr.debug_info,
            )
        return self._bodies[jaxpr]

    def _constant(self, value: Any, aval: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            raise JaxfishError(
                "the model's function reads a value that JAX is tracing; make it a parameter"
            )
        if aval.dtype in self._types:
            with np.errstate(over="ignore"):
                return np.asarray(value).astype(self._types[aval.dtype])
        if isinstance(value, int | float):
            return value
        copy = np.array(value, aval.dtype)
        is_python_number = aval.weak_type and not aval.shape and aval.dtype in _SINGLE
        return copy.item() if is_python_number else copy

    def _call(self, call: JaxprEqn, body: ClosedJaxpr, constants: Sequence[Var]) -> dict[str, Any]:
        """The options of a `custom_jvp_call` that stands for either kind of call."""
        original = call.params.get("jvp_jaxpr_fun")
        about = original.debug_info if original else body.jaxpr.debug_info
        return {
            "call_jaxpr": body,
            "jvp_jaxpr_fun": linear_util.wrap_init(self._rule(call, constants), debug_info=about),
            "num_consts": call.params["num_consts"] if original else 0,
            "symbolic_zeros": call.params["symbolic_zeros"],
        }

    def _rule(self, call: JaxprEqn, constants: Sequence[Var]) -> Rule:
        body = call.params["call_jaxpr"]
        try:
            if self._order > _HIGHEST_DERIVATIVE:
                raise JaxfishError(f"only {_HIGHEST_DERIVATIVE} derivatives of it are kept")
            program, still = _traced_rule(call, constants)
            parts = (x for own in (body, program) for x in (as_text(own).encode(), *_arrays(own)))
            digest = hashlib.sha256(b"".join(parts) + bytes(still)).digest()
        except Exception as error:  # the rule is the user's code
            reason = _CLOSED_OVER if isinstance(error, jax.errors.UnexpectedTracerError) else error
            name = body.jaxpr.debug_info.func_name
            failure = f"the derivative rule of {name} cannot be used: {reason!s:.300}"
            # It may never be asked for: some rules are there only to refuse a derivative.
            return Rule(b"", failure=failure)
        # Most rules call their own function. Knowing it again closes that circle.
        if digest not in self._rules:
            self._rules[digest] = Rule(digest, still)
            self._waiting.append((self._rules[digest], program))
        return self._rules[digest]


def _traced_rule(call: JaxprEqn, constants: Sequence[Var]) -> tuple[ClosedJaxpr, Sequence[bool]]:
    count = call.params["num_consts"]
    # JAX would take no derivative in what the function closes over.
    captured: list[Any] = [x for x in call.invars[:count] if isinstance(x, Var)]
    if any(not x.aval.shape and x not in constants for x in captured):
        raise JaxfishError(_CLOSED_OVER)
    if call.primitive.name == "custom_vjp_call":
        return _transposed_rule(call)
    is_zero = [False] * (len(call.invars) - count)
    jaxpr, values, still = call.params["jvp_jaxpr_fun"].call_wrapped(*is_zero)
    if any(isinstance(x, jax.core.Tracer) for x in values):
        raise JaxfishError(_CLOSED_OVER)
    return ClosedJaxpr(jaxpr, values), still


def _transposed_rule(call: JaxprEqn) -> tuple[ClosedJaxpr, Sequence[bool]]:
    """A rule for reverse mode is linear in its cotangents. Its transpose is the forward one."""
    step, count = Step(call.primitive, call.params, (), ()), call.params["num_consts"]
    types: list[Any] = [atom.aval for atom in call.invars]
    moving = [i for i, x in enumerate(types) if i >= count and x.dtype.kind == "f"]

    def forward(values: list[jax.Array], tangents: list[jax.Array]) -> list[jax.Array]:
        def moved(changed: dict[int, jax.Array]) -> list[jax.Array]:
            return step(*(changed.get(i, x) for i, x in enumerate(values)))

        results, pull = jax.vjp(moved, {i: values[i] for i in moving})
        try:
            (pushed,) = jax.linear_transpose(pull, results)(({i: tangents[i] for i in moving},))
        except (NotImplementedError, AssertionError) as error:
            raise JaxfishError(
                "its backward pass is not linear in the cotangent; write a jax.custom_jvp"
            ) from error
        return [*results, *pushed]

    program = jax.make_jaxpr(forward)(types, [x.to_tangent_aval() for x in types])
    return program, [False] * len(call.outvars)


def _with_zeros(rule: ClosedJaxpr, is_zero: Sequence[bool]) -> ClosedJaxpr:
    """Without the tangents that are zero among its arguments."""
    types, is_given = rule.in_avals, [True] * len(is_zero) + [not x for x in is_zero]

    def filled(*given: jax.Array) -> list[jax.Array]:
        rest, pairs = iter(given), zip(types, is_given, strict=True)
        return jaxpr_as_fun(rule)(
            *(next(rest) if k else np.zeros(x.shape, x.dtype) for x, k in pairs)
        )

    return jax.make_jaxpr(filled)(*(x for x, k in zip(types, is_given, strict=True) if k))


def _constants(closed: ClosedJaxpr) -> Iterator[tuple[Any, bool]]:
    """At any depth, but for those of rules, and whether the program's text shows each."""

    def literals(atoms: Sequence[Any]) -> Iterator[tuple[Any, bool]]:
        return ((x.val, not np.ndim(x.val)) for x in atoms if isinstance(x, Literal))

    yield from ((x, False) for x in closed.consts)
    yield from literals(closed.jaxpr.outvars)
    for equation in all_equations(closed.jaxpr):
        yield from literals(equation.invars)
        for option in equation.params.values():
            for inner in option if isinstance(option, tuple) else [option]:
                if isinstance(inner, ClosedJaxpr):
                    yield from ((x, False) for x in inner.consts)
                    yield from literals(inner.jaxpr.outvars)


def _arrays(closed: ClosedJaxpr) -> Iterator[bytes]:
    hidden = (x for x, is_shown in _constants(closed) if not is_shown)
    # A library may keep a jaxpr with the spent tracers that it now passes as operands.
    return (np.asarray(x).tobytes() for x in hidden if not isinstance(x, jax.core.Tracer))


def _is_immutable(closed: ClosedJaxpr) -> bool:
    has_rules = any(x.primitive.name in _RULED for x in all_equations(closed.jaxpr))
    return not has_rules and all(isinstance(x, int | float) for x, _ in _constants(closed))


def _rule_of(equation: JaxprEqn) -> Rule | None:
    function = equation.params.get("jvp_jaxpr_fun")
    return function.f if function and isinstance(function.f, Rule) else None


def _equations_and_rules(closed: ClosedJaxpr) -> Iterator[JaxprEqn]:
    waiting = [closed]
    for program in waiting:
        for equation in all_equations(program.jaxpr):
            yield equation
            if (rule := _rule_of(equation)) and not rule.failure and rule.program not in waiting:
                waiting.append(rule.program)


def _is_of_jax(body: ClosedJaxpr) -> bool:
    """Whether JAX itself gave the function its rule, as it did `relu`. Its name then says all."""
    about = body.jaxpr.debug_info
    return any(
        isinstance(vars(module).get(about.func_name), jax.custom_jvp)
        for name, module in list(sys.modules.items())
        if name.startswith("jax.") and vars(module).get("__file__") == about.func_filename
    )
