"""The variables of `global_stability`."""

import numpy as np

from jaxfish.results.schema import STABILITY, Arrays, Variable
from jaxfish.solvers.equilibria.principal import Principal
from jaxfish.verbs.global_stability.sign_check import Finding, Status, Verdict

_STATES = ("variable",)
VARIABLES = {
    "verdict": Variable((), "the verdict of the search", Verdict),
    "status": Variable((), "the status, which says whether the cell was decided", Status),
    "state": Variable(_STATES, "the state at the equilibrium"),
    "stable": Variable((), f"the local stability of the equilibrium: {STABILITY}"),
    "weights": Variable(_STATES, "the weights of the Volterra function"),
    "box": Variable(("variable", "end"), "the range of each state that was searched"),
    "counterexample": Variable(_STATES, "a state at which dV/dt, or the divergence, is positive"),
    "rate": Variable((), "the value of dV/dt, or of the divergence, at the counterexample"),
    "any_weights": Variable((), "a flag that is 1 if V increases there whatever its weights"),
    "opposite": Variable(_STATES, "a state at which the divergence is negative"),
    "opposite_rate": Variable((), "the divergence at the state where it is negative"),
}
# For the picture of a single cell.
OF_THE_SLICE = {
    "plane": Variable(("across", "up"), "the rate on a slice, over the size of its terms"),
    "plane_axis": Variable(("side", "across"), "the values of the two states of the slice"),
    "plane_state": Variable(("side",), "the numbers of the two states of the slice"),
}


def of_cells(
    examined: list[tuple[Finding, np.ndarray]], principal: Principal, is_dulac: bool
) -> Arrays:
    findings, boxes = zip(*examined, strict=True)
    found = Finding(*(np.stack(x, axis=-1) for x in zip(*findings, strict=True)))
    arrays = {
        "verdict": found.verdict,
        "status": found.status,
        "state": principal.state,
        "stable": principal.stable,
        "weights": found.weights,
        "box": np.stack(boxes, axis=-1),
        "counterexample": found.point,
        "rate": found.value,
        "any_weights": found.any_weights,
    }
    if is_dulac:
        arrays |= {"opposite": found.other_point, "opposite_rate": found.other_value}
    return arrays
