"""The one call of a user's function, recorded so that it can be played back in any setting.

The recording marks where the function reads the time and the past. Whoever plays it back decides
what those are: a further state, further parameters, or the present.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import (
    ClosedJaxpr,
    JaxprEqn,
    Literal,
    Primitive,
    set_current_trace,
    take_current_trace,
)

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.freezing import frozen
from jaxfish.programs.program import Step

Function = Callable[["Values", "Values"], Any]  # a user's: it returns a dict or a sequence
Named = dict[str, jax.Array]  # rates or outputs, by name
TIME = "t"  # unless the model has a state or a parameter of that name
MAX_DELAYS = 200  # uses of delay in one function; five for each state of the largest model
DELAY = "delay"  # unless the model has a state of that name

_REAL = jax.core.ShapedArray((), np.dtype(np.float64))
_CLOCK, _PAST = Primitive("clock"), Primitive("past")  # the second reads a lag
_CLOCK.def_abstract_eval(lambda: _REAL)
_PAST.def_abstract_eval(lambda _, states: [_REAL] * states)
_PAST.multiple_results = True
_ARRAY = Primitive("array")
_ARRAY.def_abstract_eval(lambda x: x)

# What Python's operators trace to. On a time that is a NumPy number they act at once instead.
_OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{"div": operator.truediv, "remainder": operator.mod, "floor_divide": operator.floordiv},
    **{"and": operator.and_, "or": operator.or_, "not": operator.invert},
}
_REFLECTED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


class Values:
    """What a field receives: `u.x`, `p["lambda"]` and `x, y = u` all work.

    `u.t` is the time, and `u.delay(lag)` holds the states as they were that long ago.
    """

    def __init__(
        self,
        what: str,
        values: Mapping[str, jax.Array],
        clock: Callable[[], Any] | None = None,
        past: Callable[[Any], Mapping[str, jax.Array]] | None = None,
    ) -> None:
        self.__what, self.__values, self.__clock, self.__past = what, values, clock, past

    def __getitem__(self, name: str) -> Any:
        if name in self.__values:
            return self.__values[name]
        if name == TIME and self.__clock:
            return self.__clock()
        if name == DELAY and self.__past:
            return self.__earlier
        raise JaxfishError(unknown(self.__what, name, self.__values))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[jax.Array]:
        return iter(self.__values.values())

    def __earlier(self, lag: Any) -> "Values":
        past, lag = self.__past, jnp.asarray(_scalar("a lag", lag), float)
        assert past
        return Values(self.__what, past(lag), lambda: self[TIME] - lag, lambda x: past(lag + x))


def as_dict(values: Values) -> Mapping[str, jax.Array]:
    """A method would hide a state or a parameter of the same name."""
    return vars(values)["_Values__values"]


def earlier(u: Values, lag: Any) -> Values:
    """As `u.delay(lag)`, even if a state has that name."""
    return u._Values__earlier(lag)


def as_array(value: Any) -> jax.Array:
    """`jnp.asarray`, which of itself leaves no mark, for a value that may come from the time."""
    return _ARRAY.bind(jnp.asarray(value))


class Recording:
    """It is called as the function was. `select` checks that one's result, and names its parts."""

    def __init__(
        self,
        function: Function,
        states: Sequence[str],
        parameters: Sequence[str],
        select: Callable[[Any], dict[str, Any]] = dict,
    ) -> None:
        self.states, self.parameters = tuple(states), tuple(parameters)
        self.names: tuple[str, ...] = ()
        self.reads_time, self.reads_past = False, 0

        def flat(*values: jax.Array) -> list[Any]:
            with take_current_trace() as outermost:
                pass  # The marks go there, even from inside a loop or a jitted helper.

            def clock() -> Any:
                self.reads_time = True
                with set_current_trace(outermost):
                    return _CLOCK.bind()

            def past(lag: Any) -> Mapping[str, jax.Array]:
                self.reads_past += 1
                if self.reads_past > MAX_DELAYS:
                    raise JaxfishError(f"delay is used more than the limit of {MAX_DELAYS} times")
                with set_current_trace(outermost):
                    return dict(zip(states, _PAST.bind(lag, states=len(states)), strict=True))

            own = dict(zip(states, values, strict=False))
            u = Values("state", own, None if TIME in parameters else clock, past)
            p = Values("parameter", dict(zip(parameters, values[len(states) :], strict=True)))
            results = select(function(u, p))
            self.names = tuple(results)
            return [_scalar(name, result) for name, result in results.items()]

        try:
            with jax.enable_x64(True):
                program = jax.make_jaxpr(flat)(*[_REAL] * (len(states) + len(parameters)))
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise JaxfishError(
                "the model's function needs a concrete number where JAX traces it: use jax.numpy "
                "in place of math or numpy, and jnp.where in place of if"
            ) from error
        self.program = frozen(program)

    @property
    def _is_plain(self) -> bool:
        """Whether its program has no marks, and computes each result as a float64."""
        jaxpr = self.program.jaxpr
        are_real = all(not isinstance(x, Literal) and x.aval == _REAL for x in jaxpr.outvars)
        return are_real and {_CLOCK, _PAST, _ARRAY}.isdisjoint(x.primitive for x in jaxpr.eqns)

    def at_rest(self) -> ClosedJaxpr:
        """The program of floats in which the past equals the present, and the time is NaN."""

        def played(u: Values, p: Values) -> Named:
            present = as_dict(u)
            still = Values("state", present, lambda: np.float64(np.nan), lambda _: present)
            return {k: jnp.asarray(x, float) for k, x in self(still, p, jnp.asarray).items()}

        return (self if self._is_plain else Recording(played, self.states, self.parameters)).program

    def __call__(
        self, u: Values, p: Values, as_array: Callable[[Any], jax.Array] = as_array
    ) -> dict[str, Any]:
        jaxpr = self.program.jaxpr
        arguments = [*(u[x] for x in self.states), *(p[x] for x in self.parameters)]
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        values.update(zip(jaxpr.constvars, self.program.consts, strict=True))

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            operands = list(map(read, equation.invars))
            if equation.primitive is _CLOCK:
                results = [u[TIME]]
            elif equation.primitive is _PAST:
                results = list(as_dict(earlier(u, *operands)).values())
            elif equation.primitive is _ARRAY:
                results = [as_array(*operands)]
            elif any(isinstance(x, np.generic) for x in operands):
                results = _at_a_known_time(equation, operands)
            else:
                results = Step(equation.primitive, equation.params, (), ())(*operands)
            values.update(zip(equation.outvars, results, strict=True))
        return dict(zip(self.names, map(read, jaxpr.outvars), strict=True))


def _at_a_known_time(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
    """What the function itself would have traced to, which the checksum of a model depends on."""
    name, options = equation.params.get("name", equation.primitive.name), equation.params
    if all(not isinstance(x, jax.core.Tracer) and np.ndim(x) == 0 for x in operands):
        numbers = [np.asarray(x)[()] for x in operands]
        with np.errstate(all="ignore"):
            if name == "integer_pow":
                return [numbers[0] ** options["y"]]
            if name == "convert_element_type":
                return [numbers[0].astype(options["new_dtype"])]
            if name in _OPERATORS:
                return [_OPERATORS[name](*numbers)]
    elif name in _REFLECTED and isinstance(operands[0], np.generic):
        return [getattr(jax.lax, _REFLECTED[name])(*operands[::-1])]
    return Step(equation.primitive, options, (), ())(*operands)


def _scalar(name: str, value: Any) -> Any:
    numeric = isinstance(value, int | float) or hasattr(value, "dtype")
    if not numeric or jnp.ndim(value) or jnp.iscomplexobj(value):
        raise JaxfishError(f"the value given for {name} must be one real number, not {value!r:.80}")
    return float(value) if isinstance(value, int) else value
