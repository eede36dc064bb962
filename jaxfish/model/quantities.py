"""States and parameters, from a number or a table with a range and a meaning."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.expression import Expression, parse
from jaxfish.values import number


@dataclass(frozen=True)
class State:
    initial: float
    lower: float
    upper: float
    meaning: str
    tie: Expression | None = None  # the initial value, as a formula in the parameters
    history: str | None = None  # before time 0, as a formula in t, if not the initial value

    @property
    def scale(self) -> float:
        """A rough size. The solvers tolerate one that is wrong by many orders."""
        hints = (self.initial, self.upper, self.lower, 1.0)
        return next(abs(hint) for hint in hints if hint and math.isfinite(hint))


@dataclass(frozen=True)
class Parameter:
    value: float
    lower: float | Expression
    upper: float | Expression
    meaning: str

    @property
    def limits(self) -> tuple[float | str, float | str]:
        lower, upper = (
            x.text if isinstance(x, Expression) else x for x in (self.lower, self.upper)
        )
        return lower, upper


def check_name(name: object, what: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w{0,99}", name):
        raise JaxfishError(
            f"{name!r:.100} cannot name a {what}: use up to 100 letters, digits and _, "
            "with no digit first"
        )


def read_state(name: str, entry: object, parameters: Mapping[str, float]) -> State:
    """`Model.to_dict` gives a tie as `tied`, beside the number that it comes to."""
    given, tie = dict(entry) if isinstance(entry, Mapping) else {"initial": entry}, None
    if isinstance(formula := given.pop("tied", given.get("initial")), str):
        tie = read_tie(name, formula, parameters)
        entry = given | {"initial": value_of(tie, parameters)}
    table = _table(name, "state", entry, "initial", "history")
    history, what = table.get("history"), f"the history of {name}"
    if history is not None:
        text = history if isinstance(history, str) else repr(number(history, what))
        history = parse(text, ["t"], what).text
    lower = number(table.get("min", 0.0), f"the min of state {name}", infinite=True)
    upper = number(table.get("max", math.inf), f"the max of state {name}", infinite=True)
    if lower >= upper:
        raise JaxfishError(f"state {name}: min {lower:g} is not below max {upper:g}")
    state = State(table["initial"], lower, upper, table["meaning"], tie, history)
    check_initial(name, state, state.initial)
    return state


def read_tie(name: str, formula: str, parameters: Collection[str]) -> Expression:
    tie = parse(formula, parameters, f"the initial value of {name}")
    if not tie.names:
        raise JaxfishError(f"state {name} must be a finite number, not {formula!r:.80}")
    return tie


def value_of(tie: Expression, parameters: Mapping[str, ArrayLike]) -> np.ndarray:
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return np.asarray(tie(parameters), float)


def check_initial(name: str, state: State, value: float) -> None:
    if not state.lower <= value <= state.upper:
        advice = (
            "; a state that may be negative needs a min, or --bounds"
            if value < state.lower == 0
            else ""
        )
        raise JaxfishError(
            f"state {name}: the initial value {value:g} is outside its bounds, "
            f"{state.lower:g} to {state.upper:g}{advice}"
        )


def read_parameter(name: str, entry: object, parameters: Collection[str]) -> Parameter:
    table = _table(name, "parameter", entry, "value")

    def limit(key: str, default: float) -> float | Expression:
        given, what = table.get(key, default), f"the {key} of parameter {name}"
        if isinstance(given, str):
            return parse(given, parameters, what)
        return number(given, what, infinite=True)

    lower, upper = limit("min", -math.inf), limit("max", math.inf)
    if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
        raise JaxfishError(f"parameter {name}: min {lower:g} is above max {upper:g}")
    return Parameter(table["value"], lower, upper, table["meaning"])


def _table(name: str, what: str, entry: object, main_key: str, *further: str) -> dict[str, Any]:
    check_name(name, what)
    table = {"meaning": "", **(entry if isinstance(entry, Mapping) else {main_key: entry})}
    keys = (main_key, "min", "max", "meaning", *further)
    for key in table:
        if key not in keys:
            raise JaxfishError(f"{what} {name}: {unknown('key', key, keys)}")
    if main_key not in table:
        raise JaxfishError(f"{what} {name} has no {main_key!r}")
    if not isinstance(table["meaning"], str):
        raise JaxfishError(f"{what} {name}: the meaning must be text")
    return table | {main_key: number(table[main_key], f"{what} {name}")}
