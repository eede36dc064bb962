"""The kinds of model, and what each provides. `solvers/kinds/` has their methods."""

from enum import Enum, Flag, auto
from typing import NamedTuple


class Timing(NamedTuple):
    """What a model declares about its time."""

    is_discrete: bool = False
    period: str | None = None  # a formula in the parameters


class Need(Flag):
    """What a verb or an option asks of a model."""

    TRAJECTORIES = auto()
    STEADY_STATES = auto()
    CYCLES = auto()
    VECTOR_FIELD = auto()  # rates that the present state and the time determine
    AUTONOMOUS_FLOW = auto()  # and those that the state alone does


_STEADY = Need.TRAJECTORIES | Need.STEADY_STATES


class ModelKind(Enum):
    """Each has its name in a sentence, and what it provides."""

    ODE = "an ODE model", ~Need(0)
    DELAY = "a delay model", _STEADY
    MAP = "a yearly map (a discrete-time model)", _STEADY | Need.CYCLES
    SEASONAL = "a seasonal model", _STEADY | Need.CYCLES | Need.VECTOR_FIELD
    FORCED = "a forced model", Need.TRAJECTORIES | Need.VECTOR_FIELD
    FORCED_DELAY = "a forced delay model", Need.TRAJECTORIES
    FORCED_MAP = "a forced yearly map", Need.TRAJECTORIES

    def __init__(self, noun: str, provides: Need) -> None:
        self.noun, self.provides = noun, provides
