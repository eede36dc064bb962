"""Checks of the arguments that verbs share."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.model.quantities import check_initial, number


def is_model(model: Any, autonomous: bool = True) -> None:
    if not isinstance(model, Model):
        raise JaxfishError(f"expected a Model, as jf.load_model gives, not {model!r:.80}")
    if autonomous and model._dynamics.is_forced:
        raise JaxfishError(
            f"the equations of {model.name} depend on the time t, so it has no steady states, and "
            "only simulate takes it. To hold the forcing still, make t a parameter of a TOML model"
        )


def grid(
    model: Model,
    axes: Mapping[str, Any] | None,
    reserved: Collection[str],
    initial_values: bool = False,
    autonomous: bool = True,
) -> Grid:
    """`reserved` are the names that the result needs for itself."""
    is_model(model, autonomous)
    checked = Grid.checked(axes)
    model._check_axes(checked.axes)
    if taken := [name for name in checked.axes if name in reserved]:
        raise JaxfishError(f"an axis cannot be called {taken[0]}, as part of the result is")
    for name in checked.axes.keys() & model.states.keys() if initial_values else ():
        for end in (checked.axes[name].min(), checked.axes[name].max()):
            check_initial(name, model._states[name], end)
    return checked


def has_outputs(model: Model, *names: str) -> None:
    if missing := [name for name in names if name not in model.outputs]:
        raise JaxfishError(f"the model has no output named {missing[0]}; add one to its outputs")


def number_in(value: Any, what: str, least: float, most: float = math.inf) -> float:
    result = number(value, what)
    if not least <= result <= most:
        span = (
            f"at least {least:,.15g}" if most == math.inf else f"from {least:,.15g} to {most:,.15g}"
        )
        raise JaxfishError(f"{what} must be {span}, not {result:g}")
    return result


def positive(value: Any, what: str) -> float:
    if (result := number(value, what)) <= 0:
        raise JaxfishError(f"{what} must be positive, not {result:g}")
    return result


def count(value: Any, what: str, least: int, most: int) -> int:
    if not (result := number_in(value, what, least, most)).is_integer():
        raise JaxfishError(f"{what} must be a whole number, not {result:g}")
    return int(result)


def interval(value: Any, what: str) -> tuple[float, float]:
    """Two different ends, in ascending order."""
    try:
        first, second = value
    except (TypeError, ValueError):
        raise JaxfishError(f"{what} needs a range, such as (0, 15), not {value!r:.80}") from None
    low, high = sorted(number(end, f"an end of the range of {what}") for end in (first, second))
    if not 0 < high - low < math.inf:
        raise JaxfishError(f"the range of {what} needs two different ends, not {low:g} to {high:g}")
    return low, high
