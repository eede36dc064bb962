"""The variables of `calibrate`."""

import numpy as np
from numpy.typing import ArrayLike

from jaxfish.model.model import Model
from jaxfish.results.schema import Variable, Variables, described
from jaxfish.verbs.calibrate.multistart import Optimum, Search, Status
from jaxfish.verbs.calibrate.outcome import Outcome

VARIABLES = {
    "controls": Variable(("control",), "the best controls"),
    "objective": Variable((), "the objective under the best controls"),
    "state": Variable(("variable",), "the steady state, or the last state under a schedule"),
    "outputs": Variable(("output",), "the model's outputs at that state"),
    "margin": Variable((), "the least stability margin of the steady state"),
    "status": Variable((), "the status, which says how the search ended", Status),
    "converged": Variable((), "a flag that is 1 if the search converged"),
    "trial_controls": Variable(("trial", "control"), "the constant controls that were screened"),
    "trial_objective": Variable(("trial",), "the objective under each screened control"),
    "trial_feasible": Variable(("trial",), "a flag that is 1 if a screened control is feasible"),
    "path": Variable(("time", "variable"), "the trajectory under the best controls"),
    "draws": Variable(("draw", "uncertain"), "the values that were drawn"),
    "draw_objective": Variable(("draw",), "the objective under the best controls, in each draw"),
    "chance": Variable(("requirement",), "the share of the draws in which each requirement holds"),
}
_SCHEDULE = Variable(("step", "control"), "the best schedule of the controls")
_NO_ANSWER = (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED)


def contents(
    model: Model, search: Search, optimum: Optimum, outcome: Outcome
) -> tuple[Variables, dict[str, object]]:
    """The variables and the coordinates."""
    evaluator, screened = search.evaluator, search.screened
    problem, data = evaluator.problem, evaluator.data
    n, sign = len(model.states), problem.goals.sign
    # Where there is no answer, nothing may look like one.
    known = np.nan if optimum.status in _NO_ANSWER else 1.0
    controls = known * evaluator.controls(optimum.choice)
    values = known * outcome.values.mean(axis=0)
    arrays: dict[str, ArrayLike] = {
        "controls": controls[:, 0],
        "objective": known * sign * evaluator.cost(outcome.objective),
        "state": values[:n],
        "outputs": values[n:],
        "margin": known * outcome.margin.min(),
        "status": np.int8(optimum.status),
        "converged": np.int8(optimum.status == Status.CONVERGED),
        "trial_controls": [evaluator.controls(choice)[:, 0] for choice in screened.choice],
        "trial_objective": sign * search.cost_unit * screened.cost,
        "trial_feasible": (screened.breach == 0).astype(np.int8),
    }
    coordinates: dict[str, object] = {
        "control": list(problem.controls),
        "variable": list(model.states),
        "output": np.array(model.outputs, str),
    }
    if problem.steps:
        coordinates["step"] = data.until * np.arange(problem.steps) / problem.steps
    if "npv" in problem.goals.derived:
        arrays["path"] = known * outcome.path.mean(axis=0)[:, :n]
        coordinates["time"] = data.until * problem.times
    if problem.uncertain:
        arrays |= {"draws": data.draws, "draw_objective": known * outcome.objective}
        coordinates["uncertain"] = list(problem.uncertain)
    if problem.uncertain and problem.goals.requirements:
        arrays["chance"] = known * np.mean(search.holds(outcome.own_slack), axis=0)
        coordinates["requirement"] = [x.text for x in problem.goals.requirements]
    variables = described(VARIABLES, arrays)
    if problem.steps:
        variables["controls"] = _SCHEDULE.holding(controls.T)
    return variables, coordinates
