"""The weights that a user gives."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.expression import Expression, parse
from jaxfish.model.model import Model
from jaxfish.values import number


def read_weights(model: Model, weights: Any) -> list[Expression]:
    if isinstance(weights, Mapping):
        for name in weights.keys() - model.states.keys():
            raise JaxfishError(f"there is a weight for an {unknown('state', name, model.states)}")
        weights = [weights[name] for name in model.states if name in weights]
    if np.ndim(np.asarray(weights, object)) != 1 or len(weights) != len(model.states):
        raise JaxfishError(f"give one weight for each state: {', '.join(model.states)}")
    names, formulas = [*model.states, *model.parameters], []
    for state, weight in zip(model.states, weights, strict=True):
        what = f"the weight of {state}"
        formulas.append(
            parse(weight if isinstance(weight, str) else repr(number(weight, what)), names, what)
        )
    return formulas


def weights_at(
    model: Model, formulas: list[Expression], axes: Mapping[str, np.ndarray], rest: np.ndarray
) -> np.ndarray:
    """(states, cells), with the states at their equilibrium."""
    values = {**model.parameters, **axes, **dict(zip(model.states, rest, strict=True))}
    with jax.enable_x64(True):
        weights = np.array(
            [np.broadcast_to(formula(values), rest.shape[1]) for formula in formulas], float
        )
    for state, row in zip(model.states, weights, strict=True):
        if (bad := row[~((row > 0) & np.isfinite(row)) & ~np.isnan(rest[0])]).size:
            raise JaxfishError(f"the weight of {state} must be positive and finite, not {bad[0]:g}")
    return weights
