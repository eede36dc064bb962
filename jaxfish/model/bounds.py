"""Replacing the bounds of a model's states."""

import math
from collections.abc import Mapping

from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model

_NAMED_BOUNDS = {"none": (-math.inf, math.inf), "non-negative": (0, math.inf)}


def bounded(model: Model, bounds: object) -> Model:
    if isinstance(bounds, str) and bounds in _NAMED_BOUNDS:
        bounds = dict.fromkeys(model.states, _NAMED_BOUNDS[bounds])
    if bounds is not None and not isinstance(bounds, Mapping):
        raise JaxfishError(
            f"bounds must be {', '.join(_NAMED_BOUNDS)} or a range for each of some states, "
            f"not {bounds!r:.80}"
        )
    return model._with_bounds(bounds) if bounds else model
