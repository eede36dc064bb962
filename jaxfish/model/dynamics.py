"""The part of a model that is compiled: its equations and outputs, and how they treat time."""

import hashlib
import pickle
import re
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.delays import Delays, find_delays
from jaxfish.model.expression import parse
from jaxfish.model.kinds import ModelKind, Timing
from jaxfish.model.pickling import by_value
from jaxfish.model.quantities import check_name
from jaxfish.model.tracing import TIME, Function, Traced, Values

_REVIVED: dict[str, "Dynamics"] = {}


class Dynamics:
    """Models that differ only in values share one. For a map, the `rates` are the next state."""

    def __init__(
        self,
        field: Function,
        outputs: Function | Mapping[str, Function] | None,
        states: Sequence[str],
        parameters: Sequence[str],
        timing: Timing = Timing(),  # noqa: B008
    ) -> None:
        if not callable(field):
            raise JaxfishError(f"the field must be a function field(u, p), not {field!r:.80}")
        self.rates = Traced(field, states, parameters, lambda rates: _by_state(rates, states))
        named = _as_function(outputs or {})
        self.outputs = Traced(named, states, parameters, _by_name)
        self._extended: dict[tuple[str, ...], Dynamics] = {}
        self._recipe = (field, outputs, list(states), list(parameters), timing)
        self.timing = timing
        self.period = parse(timing.period, parameters, "the period") if timing.period else None
        self.delays: Delays | None = None
        self.delayed: Dynamics | None = None  # with the terms of `delays` as its last parameters
        if self.rates.reads_past or self.outputs.reads_past:
            if timing.is_discrete:
                raise JaxfishError(
                    "a yearly map cannot use delay; carry an earlier value in a further state"
                )
            delays, (now, shown) = find_delays([field, named], states, parameters)
            if delays.names:
                self.delays = delays
                self.delayed = Dynamics(now, shown, states, [*parameters, *delays.names])
        self.clocked: Dynamics | None = None  # the same system, with the time as its last state
        if self.rates.reads_time or self.outputs.reads_time:
            functions = partial(_ticking, states, field, timing), partial(_at_time, states, named)
            self.clocked = Dynamics(*functions, [*states, TIME], parameters)
            sources = self.clocked.outputs.sources.items()
            timeless = {name: np.nan for name, read in sources if TIME in read}
            self.outputs = Traced(named, states, parameters, lambda values: {**values, **timeless})

    @property
    def is_forced(self) -> bool:
        """Whether a rate depends on the time."""
        sources = self.clocked.rates.sources.values() if self.clocked else ()
        return any(TIME in read for read in sources)

    @property
    def kind(self) -> ModelKind:
        if self.delays:
            return ModelKind.FORCED_DELAY if self.is_forced else ModelKind.DELAY
        if self.timing.is_discrete:
            return ModelKind.FORCED_MAP if self.is_forced else ModelKind.MAP
        if self.period:
            return ModelKind.SEASONAL
        return ModelKind.FORCED if self.is_forced else ModelKind.ODE

    @property
    def explicit(self) -> "Dynamics":
        """With the time as a state and the past as parameters, if it reads them."""
        dynamics = self.delayed or self
        return dynamics.clocked or dynamics

    @property
    def needed(self) -> set[str]:
        """The states, and the parameters that their motion depends on."""
        traced = [self.explicit.rates, *([self.delays.lags] if self.delays else [])]
        read = (names for own in traced for names in own.sources.values())
        return set(self.rates.names).union(*read, self.period.names if self.period else ())

    def __repr__(self) -> str:
        """A program that holds this one shows it so, and its own fingerprint relies on that."""
        if self.fingerprint is None:
            return super().__repr__()
        return f"<Dynamics {hashlib.sha256(repr(self.fingerprint).encode()).hexdigest()}>"

    def __reduce__(self) -> tuple[object, ...]:
        """A traced program cannot be pickled, so the functions travel and are traced again."""
        return _revived, (self.checksum, by_value(self._recipe))

    @cached_property
    def checksum(self) -> str:
        digest = hashlib.sha256(self.clocked.checksum.encode() if self.clocked else b"")
        if self.delayed and self.delays:
            digest.update(f"{self.delayed.checksum}{self.delays.lags.program.jaxpr}".encode())
        if any(self.timing):
            digest.update(repr(self.timing).encode())
        for traced in (self.rates, self.outputs):
            text = re.sub(r" at 0x\w+| at \S+:\d+", "", str(traced.program.jaxpr))
            digest.update(repr((traced.arguments, traced.names, text)).encode())
            for constant in traced.program.consts:
                digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    @property
    def fingerprint(self) -> tuple[str | None, ...] | None:
        traced = [self.explicit.rates, self.explicit.outputs]
        traced += [self.delays.lags] if self.delays else []
        parts = (*(x.fingerprint for x in traced), repr((self.timing, self.rates.names)))
        return parts if all(parts) else None

    @cached_property
    def single_rates(self) -> Traced:
        """The rates in float32."""
        field, _, states, parameters, _ = self._recipe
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
            extended = Dynamics(field, outputs, states, (*own, *extra), self.timing)
            self._extended[extra] = extended
        return self._extended[extra]

    def over_draws(self, counter: str, draws: Mapping[str, np.ndarray]) -> "Dynamics":
        """With one more parameter, whose whole part picks the values of some of the others."""
        field, outputs, states, parameters, timing = self._recipe
        field, outputs = (
            partial(_in_a_draw, parameters, counter, draws, f)
            for f in (field, _as_function(outputs or {}))
        )
        return Dynamics(field, outputs, states, [*parameters, counter], timing)


def _in_a_draw(
    parameters: Sequence[str],
    counter: str,
    draws: Mapping[str, np.ndarray],
    function: Function,
    u: Values,
    p: Values,
) -> Any:
    place = p[counter].astype(int)
    drawn = {name: jnp.take(values, place, mode="clip") for name, values in draws.items()}
    return function(u, Values("parameter", {name: p[name] for name in parameters} | drawn))


def _seeing(parameters: Sequence[str], function: Function, u: Values, p: Values) -> Any:
    return function(u, Values("parameter", {name: p[name] for name in parameters}))


def _at_time(states: Sequence[str], function: Function, u: Values, p: Values) -> Any:
    present = {name: u[name] for name in states}
    return function(Values("state", present, lambda: u[TIME], lambda _: present), p)


def _ticking(states: Sequence[str], field: Function, timing: Timing, u: Values, p: Values) -> Any:
    return {**_at_time(states, field, u, p), TIME: u[TIME] + 1 if timing.is_discrete else 1.0}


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
