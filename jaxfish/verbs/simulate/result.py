"""The variables of a simulation."""

from jaxfish.results.schema import STABILITY, Variable
from jaxfish.solvers.integration.trajectories.integrate import Status

VARIABLES = {
    "state": Variable(("time", "variable"), "the state at each time"),
    "outputs": Variable(("time", "output"), "the model's outputs at each time"),
    "status": Variable((), "the status, which says whether the last time was reached", Status),
    "reached": Variable((), "the time at which the integration ended"),
    "stiff": Variable((), "a flag that is 1 if the stiff method took over"),
}
# For the phase plot. They are the same in every cell.
OF_THE_PLANE = {
    "rest_state": Variable(("rest", "variable"), "the state at each equilibrium"),
    "rest_stable": Variable(("rest",), f"the stability of each equilibrium: {STABILITY}"),
    "nullcline": Variable(("vertex", "variable"), "the vertices of nullclines, parted by NaN"),
    "nullcline_of": Variable(("vertex",), "the number of the state whose rate is zero there"),
}
