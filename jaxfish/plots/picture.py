"""What a verb's `plot.py` provides."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model

Prepare = Callable[[str, Model, Mapping[str, Any]], Mapping[str, object]]


class Picture(NamedTuple):
    """Each `plot.py` has one, named PICTURE."""

    # From a result and a Canvas. It may take the keywords `show` and `equilibrium`.
    draw: Callable[..., None]
    # From a result and the same keywords. It refuses what cannot be drawn.
    check: Callable[..., None]
    # From `--show`, the model and the verb's arguments, before any work. It refuses an unknown
    # name, and returns the further arguments that the picture needs.
    prepare: Prepare = lambda *_: {}


def needs(variables: str, dimensions: str) -> Callable[..., None]:
    """The check that a result still has these names, which are separated by spaces."""

    def check(result: xr.Dataset, **_: object) -> None:
        missing = set(variables.split()) - set(result) | set(dimensions.split()) - set(result.dims)
        if missing:
            verb = result.attrs["verb"]
            raise JaxfishError(f"to draw a result of {verb}, plot needs its {min(missing)} whole")

    return check
