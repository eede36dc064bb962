"""The variables of `policy`."""

from enum import IntEnum

from jaxfish.results.schema import Variable
from jaxfish.solvers.control.arcs import ArcKind


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    OK = 0
    NOT_CONVERGED = 1
    UNBOUNDED = 2  # the rent can grow faster than it is discounted
    INFEASIBLE = 3  # no control was found that keeps the states within their bounds


class Regime(IntEnum):
    """The codes are stored in results, so only append."""

    UNDECIDED = 0
    GOLDEN_RULE = 1  # the control ends inside its range
    LOWEST_CONTROL = 2
    HIGHEST_CONTROL = 3
    NO_FISHING = 4  # the stocks live, and yield no rent
    EXTINCTION = 5
    HELD_AT_BOUND = 6  # a state ends on a bound other than zero
    NO_STEADY_STATE = 7
    RANDOM = 8  # under noise


_EACH = ("variable",)
VARIABLES = {
    "value": Variable((), "the present value of the rent under the best control"),
    "control": Variable((), "the best control at time 0"),
    "regime": Variable((), "the long run to which the best control leads", Regime),
    "steady_control": Variable((), "the control at the steady state that the path tends to"),
    "steady_state": Variable(_EACH, "the steady state that the path tends to"),
    "steady_rent": Variable((), "the rent at the steady state that the path tends to"),
    "shadow_price": Variable(_EACH, "the current shadow price of each state at the steady state"),
    "extinct": Variable(_EACH, "a flag that is 1 for a stock that dies out"),
    "constant_control": Variable((), "the best control among those that never change"),
    "constant_value": Variable((), "the present value of the rent under the best constant control"),
    "loss": Variable((), "the share of the value that the best constant control loses"),
    "residual": Variable((), "the residual of the maximum principle, as a share of the value"),
    "error": Variable((), "the estimated error of the value, as a share of it"),
    "status": Variable((), "the status, which says whether the cell was decided", Status),
}

_TIME, _RIVAL = ("time",), ("rival",)
OF_ONE_CELL = {
    "path_control": Variable(_TIME, "the best control, from each time to the next"),
    "path_state": Variable((*_TIME, *_EACH), "the states along the optimal path"),
    "path_shadow_price": Variable((*_TIME, *_EACH), "the current shadow prices along the path"),
    "arc_kind": Variable(("arc",), "the kind of each arc of the path", ArcKind),
    "arc_start": Variable(("arc",), "the time at which each arc of the path begins"),
    "switch_time": Variable(("switch",), "the times at which the control leaves or meets a bound"),
    "rival_state": Variable((*_RIVAL, *_EACH), "the steady states of the maximum principle"),
    "rival_control": Variable(_RIVAL, "the control at each steady state of the maximum principle"),
    "rival_value": Variable(
        _RIVAL, "the value of a locally best path to each steady state, if any"
    ),
}


def of_feedback(states: int) -> dict[str, Variable]:
    nodes = ("node", "second_node")[:states]
    return {
        "feedback_state": Variable((*_EACH, "node"), "the values of each state on the rule's grid"),
        "feedback_control": Variable(nodes, "the best control at each node of the rule's grid"),
        "feedback_value": Variable(nodes, "the value at each node of the rule's grid"),
        "feedback_drift": Variable((*_EACH, *nodes), "the rate of each state under the rule"),
        "feedback_end": Variable(nodes, "the number of the rival to which the rule leads, or -1"),
        "threshold": Variable(("threshold_point", *_EACH), "the states that part different ends"),
    }
