"""From the end of a search to the variables and coordinates of a result."""

from typing import Any

import numpy as np

from jaxfish.model.model import Model
from jaxfish.verbs.calibrate.multistart import Search, Status, Verdict
from jaxfish.verbs.calibrate.outcome import Outcome

_NO_ANSWER = (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED)


def contents(
    model: Model, search: Search, verdict: Verdict, outcome: Outcome
) -> tuple[dict[str, Any], dict[str, Any]]:
    appraiser, n, screened = search.appraiser, len(model.states), search.screened
    question, facts, sign = appraiser.question, appraiser.facts, appraiser.question.goals.sign
    # Where there is no answer, nothing may look like one.
    known = np.nan if verdict.status in _NO_ANSWER else 1.0
    controls = known * appraiser.controls(verdict.choice)
    values = known * outcome.values.mean(axis=0)
    tried = np.array([appraiser.controls(choice)[:, 0] for choice in screened.choice])
    variables: dict[str, Any] = {
        "controls": (("control",), controls[:, 0], "the best controls"),
        "objective": ((), known * sign * appraiser.cost(outcome.objective), "its value"),
        "state": (("variable",), values[:n], "the steady state, or the last of a schedule"),
        "outputs": (("output",), values[n:], "the outputs there"),
        "margin": ((), known * outcome.margin.min(), "the least stability margin"),
        "status": ((), np.int8(verdict.status), "how the search ended", Status),
        "converged": ((), np.int8(verdict.status == Status.CONVERGED), "1 if it converged"),
        "trial_controls": (("trial", "control"), tried, "the constant controls screened"),
        "trial_objective": (("trial",), sign * search.cost_unit * screened.cost, "their values"),
        "trial_feasible": (("trial",), (screened.breach == 0).astype(np.int8), "1 if feasible"),
    }
    coordinates: dict[str, Any] = {
        "control": list(question.controls),
        "variable": list(model.states),
        "output": np.array(model.outputs, str),
    }
    if question.steps:
        variables["controls"] = (("step", "control"), controls.T, "the best schedule")
        coordinates["step"] = facts.until * np.arange(question.steps) / question.steps
    if "npv" in question.goals.derived:
        path = known * outcome.path.mean(axis=0)[:, :n]
        variables["path"] = (("time", "variable"), path, "the trajectory under the controls")
        coordinates["time"] = facts.until * question.times
    if question.uncertain:
        variables["draws"] = (("draw", "uncertain"), facts.draws, "the values drawn")
        variables["draw_objective"] = (("draw",), known * outcome.objective, "in each draw")
        coordinates["uncertain"] = list(question.uncertain)
    return variables, coordinates
