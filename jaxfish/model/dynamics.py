"""The part of a model that is compiled: its equations and outputs, and how they treat time."""

import hashlib
import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.delays import Delays, find_delays
from jaxfish.model.expression import parse
from jaxfish.model.freezing import as_text, unprinted
from jaxfish.model.kinds import ModelKind, Timing
from jaxfish.model.pickling import by_value
from jaxfish.model.quantities import check_name
from jaxfish.model.traced import Traced
from jaxfish.model.tracing import TIME, Function, Recording, Values, as_dict


class Dynamics:
    """Models that differ only in values share one. For a map, the `rates` are the next state.

    It calls the field and the outputs once. All else comes from playing their recordings back.
    """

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
        field = _recorded(field, states, parameters, partial(_by_state, states=states))
        named = _recorded(_as_function(outputs or {}), states, parameters, _by_name)
        self.rates, self.outputs = Traced(field), Traced(named)
        self._recordings = field, named
        self._extended: dict[tuple[str, ...], Dynamics] = {}
        self.timing = timing
        self.period = parse(timing.period, parameters, "the period") if timing.period else None
        self.delays: Delays | None = None
        self.delayed: Dynamics | None = None  # with the terms of `delays` as its last parameters
        if field.reads_past or named.reads_past:
            if timing.is_discrete:
                raise JaxfishError(
                    "a yearly map cannot use delay; carry an earlier value in a further state"
                )
            delays, (now, shown) = find_delays([field, named], states, parameters)
            if delays.names:
                self.delays = delays
                self.delayed = Dynamics(now, shown, states, [*parameters, *delays.names])
        self.clocked: Dynamics | None = None  # the same system, with the time as its last state
        if field.reads_time or named.reads_time:
            functions = partial(_ticking, states, field, timing), partial(_at_time, states, named)
            self.clocked = Dynamics(*functions, [*states, TIME], parameters)
            sources = self.clocked.outputs.sources.items()
            timeless = {name: np.nan for name, read in sources if TIME in read}
            self.outputs = Traced(Recording(named, states, parameters, lambda x: x | timeless))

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

    def __reduce__(self) -> tuple[object, ...]:
        return _revived, (jax.__version__, self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        try:
            return by_value((*self._recordings, self.timing))
        except (TypeError, pickle.PicklingError) as error:
            raise JaxfishError(f"the model cannot be sent to another process: {error}") from error

    @cached_property
    def checksum(self) -> str:
        """Of the programs as they were traced. Stores and studies hold it."""
        digest = hashlib.sha256(self.clocked.checksum.encode() if self.clocked else b"")
        if self.delayed and self.delays:
            digest.update(f"{self.delayed.checksum}{as_text(self.delays.lags.program)}".encode())
        if any(self.timing):
            digest.update(repr(self.timing).encode())
        for traced in (self.rates, self.outputs):
            digest.update(repr((traced.arguments, traced.names, as_text(traced.program))).encode())
            for part in unprinted(traced.program):
                digest.update(part)
        return digest.hexdigest()

    @cached_property
    def single_rates(self) -> Traced:
        """The rates in float32."""
        return Traced(self.rates.recording, single=True)

    def with_parameters(self, extra: tuple[str, ...]) -> "Dynamics":
        """The same functions, with further parameters that they do not read."""
        if extra not in self._extended:
            field, outputs = self._recordings
            parameters = (*field.parameters, *extra)
            self._extended[extra] = Dynamics(field, outputs, field.states, parameters, self.timing)
        return self._extended[extra]

    def over_draws(self, counter: str, draws: Mapping[str, np.ndarray]) -> "Dynamics":
        """With one more parameter, whose whole part picks the values of some of the others."""
        field, outputs = (partial(_in_a_draw, counter, draws, f) for f in self._recordings)
        own = self.rates.recording
        return Dynamics(field, outputs, own.states, [*own.parameters, counter], self.timing)


def _recorded(
    function: Function,
    states: Sequence[str],
    parameters: Sequence[str],
    select: Callable[[Any], dict[str, Any]],
) -> Recording:
    names = tuple(states), tuple(parameters)
    if isinstance(function, Recording) and (function.states, function.parameters) == names:
        return function
    return Recording(function, states, parameters, select)


def _in_a_draw(
    counter: str, draws: Mapping[str, np.ndarray], function: Function, u: Values, p: Values
) -> Any:
    place = p[counter].astype(int)
    drawn = {name: jnp.take(values, place, mode="clip") for name, values in draws.items()}
    return function(u, Values("parameter", {**as_dict(p), **drawn}))


def _at_time(states: Sequence[str], function: Function, u: Values, p: Values) -> Any:
    present = {name: u[name] for name in states}
    return function(Values("state", present, lambda: u[TIME], lambda _: present), p)


def _ticking(states: Sequence[str], field: Function, timing: Timing, u: Values, p: Values) -> Any:
    return {**_at_time(states, field, u, p), TIME: u[TIME] + 1 if timing.is_discrete else 1.0}


@cache  # the same model always comes back as the same object, and so keeps its compiled kernels
def _revived(version: str, pickled: bytes) -> Dynamics:
    if version != jax.__version__:
        raise JaxfishError(
            f"the model was traced by JAX {version}, and this process has JAX {jax.__version__}"
        )
    field, outputs, timing = pickle.loads(pickled)
    dynamics = Dynamics(field, outputs, field.states, field.parameters, timing)
    dynamics._pickled = pickled
    return dynamics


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
