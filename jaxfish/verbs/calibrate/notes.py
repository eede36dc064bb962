"""What a reader should know about a calibration, in words."""

import numpy as np

from jaxfish.model.model import Model
from jaxfish.programs.switches import switches_of
from jaxfish.text import assignments
from jaxfish.verbs.calibrate.evaluator import Evaluator
from jaxfish.verbs.calibrate.multistart import Optimum, Search, Status
from jaxfish.verbs.calibrate.outcome import Outcome
from jaxfish.verbs.scan import scan


def notes_on(model: Model, search: Search, optimum: Optimum, outcome: Outcome) -> list[str]:
    """`outcome` is that of the verdict's choice alone."""
    evaluator = search.evaluator
    problem, notes = evaluator.problem, _on_failures(search)
    controls = dict(zip(problem.controls, evaluator.controls(optimum.choice), strict=True))
    means = {name: steps.mean() for name, steps in controls.items()}
    where = "with the nearest schedule" if problem.steps else f"at {assignments(means)}"
    if optimum.status == Status.FAILED:
        return notes
    if optimum.status == Status.UNBOUNDED:
        return [f"there is no finite optimum: the objective grows without bound {where}", *notes]
    if optimum.status == Status.INFEASIBLE:
        slacks = zip(problem.goals.requirements, outcome.slack.min(axis=(0, 2)), strict=True)
        unmet = " and ".join(f"{r.text} fails by {-x:.4g}" for r, x in slacks if x < 0)
        return [
            f"infeasible: no control was found that meets the requirements; {where}, {unmet}",
            *notes,
        ]

    if optimum.status == Status.TARGET_MISSED:
        notes.insert(0, "the target cannot be reached in these ranges; this is the nearest")
    if optimum.status == Status.NOT_CONVERGED:
        notes.insert(0, "the search did not converge; this is the best that it found")
    if optimum.on_edge:
        notes.append(
            "the optimum is on an edge, past which the objective jumps or is undefined; "
            "require a margin or a stock to keep clear of it"
        )
    notes += _on_controls(evaluator, optimum)
    if problem.steps:
        return notes + _on_schedule(evaluator, outcome)
    return notes + _on_steady_state(model.set(**means), evaluator, outcome)


def _on_failures(search: Search) -> list[str]:
    failed = np.isnan(search.screened.cost)
    structure = search.evaluator.problem.structure
    parameters = len(structure.dynamics.rates.arguments) - structure.n
    jumps = any(switches_of(structure.system.field, structure.n, parameters).jumps)
    sliding = " (sliding ones are not used)" if jumps else ""
    cause = f"there is no steady state{sliding}, or the objective is not finite"
    if "npv" in search.evaluator.problem.goals.derived:
        cause = "the trajectory fails or is pushed against a bound, or " + cause
    return [f"at {failed.sum()} of {len(failed)} controls tried, {cause}"] if failed.any() else []


def _on_controls(evaluator: Evaluator, optimum: Optimum) -> list[str]:
    problem, notes = evaluator.problem, []
    shares = optimum.choice.reshape(len(problem.controls), -1)
    for k, (name, share) in enumerate(zip(problem.controls, shares, strict=True)):
        for side, count in (("lower", np.sum(share == 0)), ("upper", np.sum(share == 1))):
            steps = f" in {count} of {problem.steps} steps" if problem.steps else ""
            if count:
                notes.append(f"{name} lies on its {side} bound{steps}")
        if not problem.steps and k in optimum.idle:
            notes.append(f"the objective does not change with {name} here: other values do as well")
    return notes


def _on_schedule(evaluator: Evaluator, outcome: Outcome) -> list[str]:
    slacks = outcome.least_slack.min(axis=0), outcome.slack.min(axis=(0, 2))
    return [
        f"{requirement.text} holds at the end of each step, but fails by {-least:.4g} within one"
        for requirement, least, at_ends in zip(
            evaluator.problem.goals.requirements, *slacks, strict=True
        )
        if least < 2 * min(at_ends, 0)
    ]


def _on_steady_state(model: Model, evaluator: Evaluator, outcome: Outcome) -> list[str]:
    draws, notes = len(outcome.margin), []

    def tell(text: str, where: np.ndarray) -> None:
        if where.any():
            notes.append(f"{text} in {where.sum()} of {draws} draws" if draws > 1 else text)

    tell("there is no steady state", np.isnan(outcome.margin))
    tell("the steady state is unstable", outcome.margin < 0)
    for (name, state), values in zip(model._states.items(), outcome.values.T, strict=False):
        tell(f"{name} is zero at the steady state", (values == 0) & (state.lower == 0))
    if not evaluator.problem.uncertain:
        stable = int(scan(model, device=evaluator.device, progress=False)["n_stable"])
        if stable > 1:
            notes.append(
                f"there are {stable} stable equilibria; the start decides which is reached"
            )
        elif stable and not outcome.margin[0] > 0:
            notes.append("a full search finds a stable equilibrium here: see equilibria")
    return notes
