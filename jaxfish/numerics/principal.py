"""The one rule for choosing the *principal* equilibrium, which stands for its cell.

It is a stable one if there is any. Among those it has most states present, and among those it lies
nearest the initial state.
"""

from typing import TypeVar

import jax
import numpy as np

_Array = TypeVar("_Array", np.ndarray, jax.Array)
_NEARNESS = 0.9  # below 1, so that no distance outweighs an absent state


def merit(stable: _Array, state: _Array, initial: _Array, zero_bounded: np.ndarray) -> _Array:
    """The principal equilibrium has the largest. The states are on the first axis."""
    distance = abs(state - initial) / (abs(state) + abs(initial) + 1e-300)
    absent = ((state == 0) & zero_bounded).sum(axis=0)
    return stable * (len(state) + 2) - absent - _NEARNESS * distance.mean(axis=0)
