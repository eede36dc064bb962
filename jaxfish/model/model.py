"""A model: a vector field with named states and parameters."""

import copy
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfish.errors import JaxfishError, RangeWarning, unknown, warn
from jaxfish.model.dynamics import Dynamics
from jaxfish.model.expression import Expression
from jaxfish.model.level_set import LevelSet, initial_name
from jaxfish.model.lookup_tables import LookupTable
from jaxfish.model.quantities import (
    Parameter,
    State,
    check_initial,
    read_parameter,
    read_state,
    read_tie,
    value_of,
)
from jaxfish.model.timing import check_timing, read_timing
from jaxfish.model.tracing import TIME, Function
from jaxfish.model.typesetting import as_html, equations_as_latex
from jaxfish.values import number

MAX_STATES = 40  # a face is a mask with a bit for each state, which kernels carry in a float
MAX_PARAMETERS = 2000  # room for a full matrix of interactions between that many states


class Model:
    """Differential equations, with or without delays or seasons, or a yearly map. It is immutable.

    Args:
        field: `field(u, p)` returns a dict from each state's name to its rate. It reads states
            as `u.x` and parameters as `p.r`, and is written with `jax.numpy`. `u.t` is the time,
            and `u.delay(p.lag).x` is the value that `x` had a lag ago.
        states: each an initial value, or a dict with `initial` and any of `min`, `max` and
            `meaning`. The bounds default to 0 and infinity. An initial value such as `"K"` or
            `"0.8*K"` follows the parameters.
        parameters: each a value, or a dict with `value` and any of `min`, `max` and `meaning`.
            A limit may be an expression in the parameters, such as `"E/2"`.
        outputs: a dict of functions of `(u, p)`, or one function that returns a dict.
        time: "continuous", or "discrete" for a map, whose field returns each state's next value.
        period: That of a seasonal model's equations in `u.t`: a number, or a formula in the
            parameters.
        name: What summaries and pictures call the model.
        description: A sentence about it, which `show` prints.
        citation: Where it was published.

    Example:
        >>> import jaxfish as jf
        >>> def field(u, p):
        ...     return {"x": p.r * u.x * (1 - u.x) - p.E * u.x}
        >>> jf.Model(field, {"x": 0.5}, {"r": 1.0, "E": {"value": 0.2, "min": 0}}, name="Schaefer")
        <Model Schaefer: states x; r=1, E=0.2>
    """

    _tables: Mapping[str, LookupTable] = MappingProxyType({})  # a file's, which its formulas call

    def __init__(
        self,
        field: Function,
        states: Mapping[str, object],
        parameters: Mapping[str, object] | None = None,
        *,
        outputs: Function | Mapping[str, Function] | None = None,
        time: str = "continuous",
        period: float | str | None = None,
        name: str = "model",
        description: str = "",
        citation: str = "",
    ) -> None:
        parameters = {} if parameters is None else parameters
        check_sizes(states, parameters)
        self._about = {"name": name, "description": description, "citation": citation}
        for key, text in self._about.items():
            if not isinstance(text, str):
                raise JaxfishError(f"the model's {key} must be text, not {text!r:.80}")
        self._parameters = {k: read_parameter(k, v, parameters) for k, v in parameters.items()}
        self._states = {k: read_state(k, entry, self.parameters) for k, entry in states.items()}
        timing = read_timing(time, period, parameters)
        self._dynamics = Dynamics(field, outputs, list(states), list(parameters), timing)
        self._texts: Mapping[str, str] = {}  # formulas as a file spelt them
        self._definitions: Mapping[str, str] = {}  # and the named parts of those
        self._simulation: dict[str, float] = {}  # a file's defaults for `simulate`
        self._level_set: LevelSet | None = None  # which a verb finds, for the values that it varies
        self._level_notes: tuple[str, ...] | None = ()  # None if the user has switched that off
        names = [*states, *parameters, *self.outputs]
        if repeated := [key for key, count in Counter(names).items() if count > 1]:
            raise JaxfishError(f"{repeated[0]} names more than one state, parameter or output")

    @property
    def name(self) -> str:
        return self._about["name"]

    @property
    def description(self) -> str:
        return self._about["description"]

    @property
    def citation(self) -> str:
        return self._about["citation"]

    @property
    def states(self) -> Mapping[str, float]:
        """The initial value of each state."""
        return MappingProxyType({name: state.initial for name, state in self._states.items()})

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType({name: entry.value for name, entry in self._parameters.items()})

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._dynamics.outputs.names

    def set(self, /, **values: float | str) -> "Model":
        """A copy with other parameter values. A state's name sets its initial value.

        That may be a formula in the parameters, such as `"K"`, which it then follows.
        Every state `x` has a noise amplitude, `noise_x`, which is zero until it is set.

        Example:
            >>> import jaxfish as jf
            >>> model = jf.load_model("two_zone").set(tau=3, x=25)
            >>> model.parameters["tau"], model.states["x"]
            (3.0, 25.0)
        """
        changed = copy.copy(self._with_noise(values))
        changed._level_set, changed._level_notes = None, ()
        changed._states, changed._parameters = dict(self._states), dict(changed._parameters)
        for name, given in values.items():
            changed._check_known(name)
            if name not in self._states:
                entry = changed._parameters[name]
                changed._parameters[name] = replace(entry, value=number(given, name))
            elif isinstance(given, str):
                tie = read_tie(name, given, self._parameters)
                changed._states[name] = replace(self._states[name], tie=tie)
            else:
                initial = number(given, name)
                changed._states[name] = replace(self._states[name], initial=initial, tie=None)
        for name, state in changed._states.items():
            if state.tie:
                initial = number(value_of(state.tie, changed.parameters), name)
                changed._states[name] = state = replace(state, initial=initial)
            check_initial(name, state, state.initial)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, laid out like a model file. Infinite limits are left out."""

        def table(
            lower: float | str, upper: float | str, meaning: str, **first: float
        ) -> dict[str, Any]:
            rest = {"min": lower, "max": upper, "meaning": meaning}
            return first | {k: v for k, v in rest.items() if v not in ("", math.inf, -math.inf)}

        rates, outputs = self._dynamics.explicit.rates, self._dynamics.explicit.outputs
        is_discrete, period = self._dynamics.timing
        timing = {"time": "discrete"} if is_discrete else {"period": period} if period else {}
        optional: dict[str, Mapping[str, Any]] = {
            "definitions": self._definitions,
            "simulation": self._simulation,
        }
        optional["tables"] = {name: table.to_dict() for name, table in self._tables.items()}
        return (
            self._about
            | timing
            | {
                "states": {
                    name: table(state.lower, state.upper, state.meaning, initial=state.initial)
                    | ({"tied": state.tie.text} if state.tie else {})
                    | ({} if state.history is None else {"history": state.history})
                    for name, state in self._states.items()
                },
                "parameters": {
                    name: table(*entry.limits, entry.meaning, value=entry.value)
                    for name, entry in self._parameters.items()
                },
                "equations": {n: self._texts.get(n) or rates.formulas[n] for n in self._states},
                "outputs": {n: self._texts.get(n) or outputs.formulas[n] for n in outputs.names},
                **{name: dict(entries) for name, entries in optional.items() if entries},
            }
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        return f"<Model {self.name}: states {', '.join(self.states)}; {values}>"

    def _repr_html_(self) -> str:
        return as_html(self.to_dict())

    def _repr_latex_(self) -> str | None:
        return equations_as_latex(self.to_dict())

    def _with_clock(self) -> "Model":
        """An autonomous model. If this one reads the time, that is a further state."""
        if not self._dynamics.clocked:
            return self
        clock = {TIME: State(0.0, -math.inf, math.inf, "time")}
        return self._with_states(self._dynamics.clocked, clock)

    def _with_states(self, dynamics: Dynamics, further: Mapping[str, State]) -> "Model":
        larger = copy.copy(self)
        larger._dynamics, larger._states = dynamics, self._states | dict(further)
        return larger

    def _over_draws(self, counter: str, draws: Mapping[str, np.ndarray]) -> "Model":
        """An axis along `counter` then moves several parameters together."""
        drawn = self._with_states(self._dynamics.over_draws(counter, draws), {})
        drawn._parameters = self._parameters | {counter: Parameter(0.0, 0.0, math.inf, "")}
        return drawn

    def _with_level_set(self, level_set: LevelSet | None, notes: tuple[str, ...] | None) -> "Model":
        if (level_set, notes) == (self._level_set, self._level_notes):
            return self
        marked = copy.copy(self)
        marked._level_set, marked._level_notes = level_set, notes
        return marked

    def _levelled(self) -> "Model":
        """With the dynamics of its level set, if it has one."""
        initial = {
            initial_name(name): Parameter(x, -math.inf, math.inf, "")
            for name, x in self.states.items()
        }
        if self._level_set is None or initial.keys() & self._parameters.keys():
            return self
        levelled = self._with_states(self._level_set.dynamics, {})
        levelled._parameters = self._parameters | initial
        return levelled

    def _with_bounds(self, bounds: Mapping[str, Any]) -> "Model":
        changed = copy.copy(self)
        changed._states = dict(self._states)
        for name, ends in bounds.items():
            if name not in self._states:
                raise JaxfishError(
                    f"bounds are given for an {unknown('state', name, self._states)}"
                )
            if not isinstance(ends, list | tuple) or len(ends) != 2:
                raise JaxfishError(f"the bounds of {name} are two numbers, not {ends!r:.80}")
            old = self._states[name]
            entry = {"initial": old.initial, "min": ends[0], "max": ends[1], "meaning": old.meaning}
            changed._states[name] = replace(
                read_state(name, entry, {}), tie=old.tie, history=old.history
            )
        return changed

    @property
    def _ties(self) -> dict[str, Expression]:
        return {name: state.tie for name, state in self._states.items() if state.tie}

    @property
    def _amplitudes(self) -> list[str]:
        return [f"noise_{name}" for name in self._states]

    def _with_noise(self, names: Collection[str]) -> "Model":
        """The model with every amplitude as a parameter, if one of the names calls for it."""
        own = {*self._parameters, *self._states, *self.outputs}
        missing = {
            a: x for a, x in zip(self._amplitudes, self._states, strict=True) if a not in own
        }
        if missing.keys().isdisjoint(names):
            return self
        noisy = copy.copy(self)
        noisy._dynamics = self._dynamics.with_parameters(tuple(missing))
        noisy._parameters = self._parameters | {
            name: Parameter(0.0, 0.0, math.inf, f"noise amplitude of {state}")
            for name, state in missing.items()
        }
        return noisy

    def _check_known(self, name: str) -> None:
        if name not in self._states and name not in self._parameters:
            amplitudes = self._amplitudes if str(name).lower().startswith("noise") else ()
            known = list(dict.fromkeys([*self._parameters, *self._states, *amplitudes]))
            raise JaxfishError(unknown("parameter or state", name, known))

    def _limits(self, name: str, values: Mapping[str, ArrayLike]) -> list[np.ndarray]:
        ends = self._parameters[name].lower, self._parameters[name].upper
        with jax.enable_x64(True):
            return [np.asarray(x(values) if isinstance(x, Expression) else x) for x in ends]

    def _check_axes(self, axes: Mapping[str, np.ndarray]) -> None:
        """Refuse unknown names and wrong lags or periods, and warn of values out of range."""
        values: dict[str, ArrayLike] = dict(self.parameters)
        for position, (name, axis) in enumerate(axes.items()):
            self._check_known(name)
            values[name] = np.array([axis.min(), axis.max()]).reshape(-1, *[1] * position)
        scales = [state.scale for state in self._states.values()]
        check_timing(self._dynamics, scales, values)
        for name, entry in self._parameters.items():
            lower, upper = self._limits(name, values)
            if np.any(values[name] < lower) or np.any(values[name] > upper):
                span = " to ".join(x if isinstance(x, str) else f"{x:g}" for x in entry.limits)
                message = f"{name} goes outside its valid range, {span}; computing all the same"
                warn(message, RangeWarning)


def check_sizes(states: Mapping[str, object], parameters: Mapping[str, object]) -> None:
    for what, table, limit in (
        ("states", states, MAX_STATES),
        ("parameters", parameters, MAX_PARAMETERS),
    ):
        if not isinstance(table, Mapping):
            raise JaxfishError(f"{what} must be a table from names to values")
        if len(table) > limit:
            raise JaxfishError(f"the model has {len(table)} {what}; the limit is {limit}")
    if not states:
        raise JaxfishError("the model has no states")
