"""What a model carries once it is known to conserve some totals."""

from typing import Any, NamedTuple

from jaxfish.model.dynamics import Dynamics


class LevelSet(NamedTuple):
    """`dynamics` agree with the model's own where the totals have their initial values.

    They also pull each total back to that value, which makes the equilibria there isolated and
    gives each of them `totals` further eigenvalues at `-pull`. Their parameters are the model's,
    followed by the initial state.
    """

    dynamics: Dynamics
    totals: int
    pull: float
    offset: Any  # from a state and those parameters: a step to the level set, and its misfit


def initial_name(state: str) -> str:
    """Of the parameter that holds an initial value. No name of a user's has brackets."""
    return f"{state}(0)"
