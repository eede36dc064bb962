"""A user's functions, traced once into JAX programs on plain lists of scalars."""

import hashlib
import pickle
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.pickling import by_value
from jaxfish.model.printing import formulas
from jaxfish.model.quantities import check_name
from jaxfish.model.sigmoids import with_finite_sigmoids

Function = Callable[["Values", "Values"], Any]  # a user's: it returns a dict or a sequence
Named = dict[str, jax.Array]  # rates or outputs, by name
TIME = "t"  # unless the model has a state or a parameter of that name
_REVIVED: dict[str, "Dynamics"] = {}


class Values:
    """What a field receives: `u.x`, `p["lambda"]` and `x, y = u` all work. `u.t` is the time."""

    def __init__(
        self, what: str, values: Mapping[str, jax.Array], clock: Callable[[], Any] | None = None
    ) -> None:
        self.__what, self.__values, self.__clock = what, values, clock

    def __getitem__(self, name: str) -> jax.Array:
        if name in self.__values:
            return self.__values[name]
        if name == TIME and self.__clock:
            return self.__clock()
        raise JaxfishError(unknown(self.__what, name, self.__values))

    def __getattr__(self, name: str) -> jax.Array:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[jax.Array]:
        return iter(self.__values.values())


class Traced:
    """One function of the states and parameters, with named scalar results."""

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
        self.reads_time = False

        def clock() -> Any:
            self.reads_time = True
            return np.float64(np.nan)

        def flat(*values: jax.Array) -> list[jax.Array]:
            own = dict(zip(states, values, strict=False))
            u = Values("state", own, None if TIME in parameters else clock)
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


class Dynamics:
    """The part of a model that is compiled. Models that differ only in values share one."""

    def __init__(
        self,
        field: Function,
        outputs: Function | Mapping[str, Function] | None,
        states: Sequence[str],
        parameters: Sequence[str],
    ) -> None:
        if not callable(field):
            raise JaxfishError(f"the field must be a function field(u, p), not {field!r:.80}")
        self.rates = Traced(field, states, parameters, lambda rates: _by_state(rates, states))
        named = _as_function(outputs or {})
        self.outputs = Traced(named, states, parameters, _by_name)
        self._extended: dict[tuple[str, ...], Dynamics] = {}
        self._recipe = (field, outputs, list(states), list(parameters))
        self.clocked: Dynamics | None = None  # the same system, with the time as its last state
        if self.rates.reads_time or self.outputs.reads_time:
            functions = partial(_ticking, states, field), partial(_at_time, states, named)
            self.clocked = Dynamics(*functions, [*states, TIME], parameters)
            sources = self.clocked.outputs.sources.items()
            timeless = {name: np.nan for name, read in sources if TIME in read}
            self.outputs = Traced(named, states, parameters, lambda values: {**values, **timeless})

    @property
    def is_forced(self) -> bool:
        """Whether a rate depends on the time."""
        sources = self.clocked.rates.sources.values() if self.clocked else ()
        return any(TIME in read for read in sources)

    def __reduce__(self) -> tuple[object, ...]:
        """A traced program cannot be pickled, so the functions travel and are traced again."""
        return _revived, (self.checksum, by_value(self._recipe))

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256(self.clocked.checksum.encode() if self.clocked else b"")
        for traced in (self.rates, self.outputs):
            text = re.sub(r" at 0x\w+| at \S+:\d+", "", str(traced.program.jaxpr))
            digest.update(repr((traced.arguments, traced.names, text)).encode())
            for constant in traced.program.consts:
                digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    @property
    def fingerprint(self) -> tuple[str | None, ...] | None:
        parts = (self.rates.fingerprint, self.outputs.fingerprint)
        return parts if all(parts) and not self.clocked else None

    @cached_property
    def single_rates(self) -> Traced:
        """The rates in float32."""
        field, _, states, parameters = self._recipe
        return Traced(
            field, states, parameters, lambda rates: _by_state(rates, states), single=True
        )

    def with_parameters(self, extra: tuple[str, ...]) -> "Dynamics":
        """The same functions, with further parameters that they do not read."""
        if extra not in self._extended:
            states = self.rates.names
            own = self.rates.arguments[len(states) :]

            field, outputs, *_ = self._recipe
            field, outputs = (
                partial(_seeing, own, f) for f in (field, _as_function(outputs or {}))
            )
            extended = Dynamics(field, outputs, states, (*own, *extra))
            self._extended[extra] = extended
        return self._extended[extra]


def _seeing(parameters: Sequence[str], function: Function, u: Values, p: Values) -> Any:
    return function(u, Values("parameter", {name: p[name] for name in parameters}))


def _at_time(states: Sequence[str], function: Function, u: Values, p: Values) -> Any:
    return function(Values("state", {name: u[name] for name in states}, lambda: u[TIME]), p)


def _ticking(states: Sequence[str], field: Function, u: Values, p: Values) -> Any:
    return {**_at_time(states, field, u, p), TIME: 1.0}


def _revived(checksum: str, recipe: bytes) -> Dynamics:
    """The same model always comes back as the same object, and so keeps its compiled kernels."""
    if checksum not in _REVIVED:
        dynamics = Dynamics(*pickle.loads(recipe))
        if dynamics.checksum != checksum:
            raise JaxfishError(
                "the model traces differently in another process: it reads a variable that has "
                "changed since it was made, or the versions of JAX differ"
            )
        _REVIVED[checksum] = dynamics
    return _REVIVED[checksum]


def _as_function(outputs: Function | Mapping[str, Function]) -> Function:
    if callable(outputs):
        return outputs
    if not isinstance(outputs, Mapping) or not all(map(callable, outputs.values())):
        raise JaxfishError("outputs must be a function of (u, p), or a dict of such functions")
    return lambda u, p: {name: output(u, p) for name, output in outputs.items()}


def _by_state(rates: object, states: Sequence[str]) -> dict[str, Any]:
    if not isinstance(rates, Mapping):
        raise JaxfishError("the field must return a dict from each state's name to its rate")
    for name in rates:
        if name not in states:
            raise JaxfishError(f"there is an equation for an {unknown('state', name, states)}")
    for name in states:
        if name not in rates:
            raise JaxfishError(f"state {name} has no equation")
    return {name: rates[name] for name in states}


def _by_name(outputs: object) -> dict[str, Any]:
    if not isinstance(outputs, Mapping):
        raise JaxfishError("the outputs function must return a dict from names to values")
    for name in outputs:
        check_name(name, "output")
    return dict(outputs)


def _scalar(name: str, value: Any) -> jax.Array:
    numeric = isinstance(value, int | float) or hasattr(value, "dtype")
    if not numeric or jnp.ndim(value) or jnp.iscomplexobj(value):
        raise JaxfishError(f"the value given for {name} must be one real number, not {value!r:.80}")
    return jnp.asarray(value, float)
