"""The one rule for choosing the *principal* equilibrium, which stands for its cell.

It is a stable one if there is any. Among those it has most states present, and among those it lies
nearest the initial state.
"""

import numpy as np

from jaxfish.arrays import Array

_NEARNESS = 0.9  # below 1, so that no distance outweighs an absent state


def merit(stable: Array, state: Array, initial: Array, zero_bounded: np.ndarray) -> Array:
    """The principal equilibrium has the largest. The states are on the first axis."""
    distance = abs(state - initial) / (abs(state) + abs(initial) + 1e-300)
    absent = ((state == 0) & zero_bounded).sum(axis=0)
    return stable * (len(state) + 2) - absent - _NEARNESS * distance.mean(axis=0)
