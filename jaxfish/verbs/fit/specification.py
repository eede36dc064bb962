"""What a fit is asked to do, checked against the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.expression import Expression, parse
from jaxfish.model.model import Model
from jaxfish.model.quantities import check_name
from jaxfish.values import interval, number
from jaxfish.verbs.fit.drives import Drive

MAX_FREE, MAX_COLUMNS = 100, 100  # far above what catch data can identify
_ERRORS, _DRIVES = ("lognormal", "normal"), ("amount", "rate")


class Specification:
    """`values` has the model's states and parameters, then the free names that it lacks."""

    def __init__(
        self,
        model: Model,
        observe: object,
        drive: object,
        free: object,
        error: object,
        drive_as: object,
    ) -> None:
        self.drive = _texts({} if drive is None else drive, "drive", "{'C': 'catch'}", least=0)
        for name in self.drive.keys() - model.parameters.keys():
            raise JaxfishError(f"cannot drive an {unknown('parameter', name, model.parameters)}")
        ranges = _free(free)
        self.free, own = tuple(ranges), {**model.states, **model.parameters}
        for name in ranges.keys() & {*self.drive, *model.outputs}:
            raise JaxfishError(
                f"{name} cannot be free, as it is {'driven' if name in own else 'an output'}"
            )
        for name, tie in model._ties.items():
            if name in ranges:
                raise JaxfishError(
                    f"{name} cannot be free, as it is tied to {tie.text}; set it to a number first"
                )
            for driven in self.drive.keys() & set(tie.names):
                raise JaxfishError(f"{name} cannot be tied to {driven}, which is driven")
        self.meanings = _meanings(model, self.drive, drive_as)

        names = [*own, *model.outputs, *ranges]
        self.observe = {
            column: parse(text, names, f"the formula for {column}")
            for column, text in _texts(observe, "observe", "{'cpue': 'q*B'}", least=1).items()
        }
        seen = {name for formula in self.observe.values() for name in formula.names}
        for name in ranges.keys() - own.keys() - seen:
            model._check_known(name)
        self.values = own | {name: 1.0 for name in ranges if name not in own}
        self.lognormal = (
            np.array([_error_of(error, self.observe, x) for x in self.observe]) == "lognormal"
        )

        self.lower, self.upper = np.array([_limits(model, *entry) for entry in ranges.items()]).T
        is_state = np.array([name in model.states for name in self.free])
        start = np.array([self.values[name] for name in self.free])
        outside = (start < self.lower) | (start > self.upper)
        with np.errstate(invalid="ignore"):
            middle = (self.lower + self.upper) / 2
        self.start = np.where(
            outside & np.isfinite(middle), middle, start.clip(self.lower, self.upper)
        )
        # A parameter with no min is taken to keep its sign. A state has none only on purpose.
        self.signed = (self.lower < 0) & (is_state | np.isfinite(self.lower))
        self.values.update(zip(self.free, self.start, strict=True))


def _texts(given: Any, what: str, example: str, least: int) -> dict[str, str]:
    texts = isinstance(given, Mapping) and all(
        isinstance(x, str) for x in (*given, *given.values())
    )
    if not texts or not least <= len(given) <= MAX_COLUMNS:
        raise JaxfishError(
            f"{what} must be a dict such as {example}, with {least} to {MAX_COLUMNS} entries"
        )
    return dict(given)


def _free(given: Any) -> dict[str, Any]:
    """From each name to its range, or None."""
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if not isinstance(names, Mapping | list | tuple) or not 0 < len(names) <= MAX_FREE:
        raise JaxfishError(f"free must list 1 to {MAX_FREE} names of parameters or states")
    for name in names:
        check_name(name, "free value")
    return dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)


def _error_of(error: object, observe: Mapping[str, Expression], column: str) -> str:
    if isinstance(error, Mapping):
        for name in error.keys() - observe.keys():
            raise JaxfishError(unknown("observed column", name, observe))
        error = error.get(column, _ERRORS[0])
    if error not in _ERRORS:
        raise JaxfishError(unknown("error", error, _ERRORS))
    return str(error)


def _meanings(model: Model, drive: Mapping[str, str], kinds: Any) -> dict[str, Drive]:
    """By column. A dict of `kinds` may name a drive by its column or by its parameter."""
    if not isinstance(kinds, Mapping):
        kinds = dict.fromkeys(drive, kinds)
    for name, kind in kinds.items():
        if name not in (names := [*drive, *drive.values()]):
            raise JaxfishError(unknown("drive", name, names))
        if kind is not None and kind not in _DRIVES:
            raise JaxfishError(unknown("kind of drive", kind, _DRIVES))
    return {
        column: Drive(kinds.get(column, kinds.get(name)), _limits(model, name, None)[0])
        for name, column in drive.items()
    }


def _limits(model: Model, name: str, given: Any) -> tuple[float, float]:
    """The given range within a state's bounds, or else the model's own."""
    lower, upper = -np.inf, np.inf
    if entry := model._states.get(name) or model._parameters.get(name):
        lower, upper = (
            number(x(model.parameters), f"a limit of {name}", True)
            if isinstance(x, Expression)
            else x
            for x in (entry.lower, entry.upper)
        )
    if given is None:
        return lower, upper
    low, high = interval(given, name)
    if name in model.states and (low < lower or high > upper):
        raise JaxfishError(f"the range of {name} leaves its bounds, {lower:g} to {upper:g}")
    return low, high
