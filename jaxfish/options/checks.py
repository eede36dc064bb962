"""Checks of a model, and of a grid against it."""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import ArrayLike

from jaxfish.batch.grid import Grid, checked_axis
from jaxfish.errors import JaxfishError
from jaxfish.model.kinds import ModelKind, Need
from jaxfish.model.model import Model
from jaxfish.model.quantities import check_initial
from jaxfish.options.common import GridValues
from jaxfish.values import number_in

_FORCED = (
    ": its equations depend on the time t, so it has no steady states, and only simulate takes "
    "it. Give ODEs that repeat their period, or hold the forcing still by making t a parameter of "
    "a TOML model"
)


def require(model: object, who: str, needs: Need = Need.STEADY_STATES) -> None:
    """Refuse all but a model whose kind provides what a verb, an option or a function needs."""
    if not isinstance(model, Model):
        raise JaxfishError(f"expected a Model, as jf.load_model gives, not {model!r:.80}")
    if needs not in (kind := model._dynamics.kind).provides:
        able = ", or ".join(other.noun for other in ModelKind if needs in other.provides)
        reason = f"; it needs {able}" if Need.STEADY_STATES in kind.provides else _FORCED
        raise JaxfishError(f"{who} cannot take {model.name}, which is {kind.noun}{reason}")


def grid(
    model: Model,
    axes: GridValues | None,
    reserved: Collection[str],
    initial_values: bool = False,
) -> Grid:
    """`reserved` are the names that the result needs for itself."""
    checked = Grid.checked(axes)
    model._check_axes(checked.axes)
    axis_names(checked.axes, reserved)
    for name in checked.axes.keys() & model.states.keys() if initial_values else ():
        for end in (checked.axes[name].min(), checked.axes[name].max()):
            check_initial(name, model._states[name], end)
    return checked


def discounted(model: Model, cells: Grid, discount: ArrayLike) -> tuple[Grid, float | None]:
    """The cells and the one discount rate, or else the cells with the rates as their last axis."""
    if not np.ndim(discount):
        return cells, number_in(discount, "discount", 0)
    if "discount" in (*model.parameters, *model.states):
        raise JaxfishError("the model has its own discount, so give one discount rate at a time")
    rates = checked_axis("discount", discount)
    number_in(rates.min(), "discount", 0)
    return Grid({**cells.axes, "discount": rates}), None


def axis_names(axes: Iterable[str], reserved: Collection[str]) -> None:
    if taken := [name for name in axes if name in reserved]:
        raise JaxfishError(
            f"an axis cannot be called {taken[0]}, as part of the result is; rename it in the model"
        )


def has_outputs(model: Model, *names: str) -> None:
    if missing := [name for name in names if name not in model.outputs]:
        raise JaxfishError(f"the model has no output named {missing[0]}; add one to its outputs")
