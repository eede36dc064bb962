"""From the end of a search to the variables and coordinates of a result."""

from typing import Any

import numpy as np

from jaxfish.model.model import Model
from jaxfish.verbs.calibrate.multistart import Optimum, Search, Status
from jaxfish.verbs.calibrate.outcome import Outcome

_NO_ANSWER = (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED)


def contents(
    model: Model, search: Search, optimum: Optimum, outcome: Outcome
) -> tuple[dict[str, Any], dict[str, Any]]:
    evaluator, n, screened = search.evaluator, len(model.states), search.screened
    problem, problem_data, sign = (
        evaluator.problem,
        evaluator.problem_data,
        evaluator.problem.goals.sign,
    )
    # Where there is no answer, nothing may look like one.
    known = np.nan if optimum.status in _NO_ANSWER else 1.0
    controls = known * evaluator.controls(optimum.choice)
    values = known * outcome.values.mean(axis=0)
    tried = np.array([evaluator.controls(choice)[:, 0] for choice in screened.choice])
    variables: dict[str, Any] = {
        "controls": (("control",), controls[:, 0], "the best controls"),
        "objective": ((), known * sign * evaluator.cost(outcome.objective), "its value"),
        "state": (("variable",), values[:n], "the steady state, or the last of a schedule"),
        "outputs": (("output",), values[n:], "the outputs there"),
        "margin": ((), known * outcome.margin.min(), "the least stability margin"),
        "status": ((), np.int8(optimum.status), "how the search ended", Status),
        "converged": ((), np.int8(optimum.status == Status.CONVERGED), "1 if it converged"),
        "trial_controls": (("trial", "control"), tried, "the constant controls screened"),
        "trial_objective": (("trial",), sign * search.cost_unit * screened.cost, "their values"),
        "trial_feasible": (("trial",), (screened.breach == 0).astype(np.int8), "1 if feasible"),
    }
    coordinates: dict[str, Any] = {
        "control": list(problem.controls),
        "variable": list(model.states),
        "output": np.array(model.outputs, str),
    }
    if problem.steps:
        variables["controls"] = (("step", "control"), controls.T, "the best schedule")
        coordinates["step"] = problem_data.until * np.arange(problem.steps) / problem.steps
    if "npv" in problem.goals.derived:
        path = known * outcome.path.mean(axis=0)[:, :n]
        variables["path"] = (("time", "variable"), path, "the trajectory under the controls")
        coordinates["time"] = problem_data.until * problem.times
    if problem.uncertain:
        variables["draws"] = (("draw", "uncertain"), problem_data.draws, "the values drawn")
        variables["draw_objective"] = (("draw",), known * outcome.objective, "in each draw")
        coordinates["uncertain"] = list(problem.uncertain)
    return variables, coordinates
