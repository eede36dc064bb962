"""A user's function, traced once into a JAX program on a plain list of scalars."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.printing import formulas
from jaxfish.model.sigmoids import with_finite_sigmoids

Function = Callable[["Values", "Values"], Any]  # a user's: it returns a dict or a sequence
Named = dict[str, jax.Array]  # rates or outputs, by name
TIME = "t"  # unless the model has a state or a parameter of that name
MAX_DELAYS = 200  # uses of delay in one function; five for each state of the largest model
DELAY = "delay"  # unless the model has a state of that name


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
        past, lag = self.__past, _scalar("a lag", lag)
        assert past
        return Values(self.__what, past(lag), lambda: self[TIME] - lag, lambda x: past(lag + x))


def as_dict(values: Values) -> Mapping[str, jax.Array]:
    """A method would hide a state or a parameter of the same name."""
    return vars(values)["_Values__values"]


def earlier(u: Values, lag: Any) -> Values:
    """As `u.delay(lag)`, even if a state has that name."""
    return u._Values__earlier(lag)


class Traced:
    """One function of the states and parameters, with named scalar results.

    It sees a past that equals the present, as it is at an equilibrium.
    """

    def __init__(
        self,
        function: Function,
        states: Sequence[str],
        parameters: Sequence[str],
        select: Callable[[Any], dict[str, Any]],
        single: bool = False,
    ) -> None:
        self.arguments = (*states, *parameters)
        self.names: tuple[str, ...] = ()
        self.reads_time, self.reads_past = False, 0

        def clock() -> Any:
            self.reads_time = True
            return np.float64(np.nan)

        def flat(*values: jax.Array) -> list[jax.Array]:
            own = dict(zip(states, values, strict=False))

            def past(_: Any) -> Mapping[str, jax.Array]:
                self.reads_past += 1
                if self.reads_past > MAX_DELAYS:
                    raise JaxfishError(f"delay is used more than the limit of {MAX_DELAYS} times")
                return own

            u = Values("state", own, None if TIME in parameters else clock, past)
            p = Values("parameter", dict(zip(parameters, values[len(states) :], strict=True)))
            results = select(function(u, p))
            self.names = tuple(results)
            return [_scalar(name, result) for name, result in results.items()]

        try:
            with jax.enable_x64(not single):
                scalars = [jax.ShapeDtypeStruct((), jnp.result_type(float))] * len(self.arguments)
                self.program = jax.make_jaxpr(flat)(*scalars)
                self._finite = with_finite_sigmoids(self.program)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise JaxfishError(
                "the model's function needs a concrete number where JAX traces it: use jax.numpy "
                "in place of math or numpy, and jnp.where in place of if"
            ) from error

    def __call__(
        self, state: Sequence[jax.typing.ArrayLike], parameters: Sequence[jax.typing.ArrayLike]
    ) -> list[jax.Array]:
        return jaxpr_as_fun(self._finite)(*state, *parameters)

    @cached_property
    def fingerprint(self) -> str | None:
        """Equal only for functions that compute the same. None if its text might not show that.

        That text leaves out the values of arrays, and any custom rule for a derivative.
        """
        text = f"{self.program.jaxpr}{self._finite.jaxpr}"
        hides = re.search(r"custom_|callback|\[\d|\[\.\.\.]| at 0x|lambda [^;\s]", text)
        return None if hides else repr((self.arguments, self.names, text))

    @cached_property
    def formulas(self) -> dict[str, str]:
        return dict(zip(self.names, formulas(self.program, self.arguments), strict=True))

    @cached_property
    def sources(self) -> dict[str, set[str]]:
        """The states and parameters that each result is computed from."""
        jaxpr = self.program.jaxpr
        sources = {id(v): {name} for v, name in zip(jaxpr.invars, self.arguments, strict=True)}
        for equation in jaxpr.eqns:
            read = {name for v in equation.invars for name in sources.get(id(v), ())}
            sources.update({id(v): read for v in equation.outvars})
        results = zip(self.names, jaxpr.outvars, strict=True)
        return {name: sources.get(id(v), set()) for name, v in results}


def _scalar(name: str, value: Any) -> jax.Array:
    numeric = isinstance(value, int | float) or hasattr(value, "dtype")
    if not numeric or jnp.ndim(value) or jnp.iscomplexobj(value):
        raise JaxfishError(f"the value given for {name} must be one real number, not {value!r:.80}")
    return jnp.asarray(value, float)
