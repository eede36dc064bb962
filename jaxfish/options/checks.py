"""Checks of a model, and of a grid against it."""

from collections.abc import Collection, Iterable

from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.model.quantities import check_initial
from jaxfish.options.common import GridValues


def is_model(model: object, autonomous: bool = True) -> None:
    if not isinstance(model, Model):
        raise JaxfishError(f"expected a Model, as jf.load_model gives, not {model!r:.80}")
    if autonomous and model._dynamics.is_forced:
        raise JaxfishError(
            f"the equations of {model.name} depend on the time t, so it has no steady states, and "
            "only simulate takes it. To hold the forcing still, make t a parameter of a TOML model"
        )


def grid(
    model: Model,
    axes: GridValues | None,
    reserved: Collection[str],
    initial_values: bool = False,
    autonomous: bool = True,
) -> Grid:
    """`reserved` are the names that the result needs for itself."""
    is_model(model, autonomous)
    checked = Grid.checked(axes)
    model._check_axes(checked.axes)
    axis_names(checked.axes, reserved)
    for name in checked.axes.keys() & model.states.keys() if initial_values else ():
        for end in (checked.axes[name].min(), checked.axes[name].max()):
            check_initial(name, model._states[name], end)
    return checked


def axis_names(axes: Iterable[str], reserved: Collection[str]) -> None:
    if taken := [name for name in axes if name in reserved]:
        raise JaxfishError(
            f"an axis cannot be called {taken[0]}, as part of the result is; rename it in the model"
        )


def has_outputs(model: Model, *names: str) -> None:
    if missing := [name for name in names if name not in model.outputs]:
        raise JaxfishError(f"the model has no output named {missing[0]}; add one to its outputs")
