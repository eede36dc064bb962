"""What a reader should know about a calibration, in words."""

import numpy as np

from jaxfish.model.model import Model
from jaxfish.numerics.switches import switches_of
from jaxfish.text import assignments
from jaxfish.verbs.calibrate.evaluator import Appraiser
from jaxfish.verbs.calibrate.multistart import Search, Status, Verdict
from jaxfish.verbs.calibrate.outcome import Outcome
from jaxfish.verbs.scan import scan


def remarks(model: Model, search: Search, verdict: Verdict, outcome: Outcome) -> list[str]:
    """`outcome` is that of the verdict's choice alone."""
    appraiser = search.appraiser
    question, notes = appraiser.question, _on_failures(search)
    controls = dict(zip(question.controls, appraiser.controls(verdict.choice), strict=True))
    means = {name: steps.mean() for name, steps in controls.items()}
    where = "with the nearest schedule" if question.steps else f"at {assignments(means)}"
    if verdict.status == Status.FAILED:
        return notes
    if verdict.status == Status.UNBOUNDED:
        return [f"there is no finite optimum: the objective grows without bound {where}", *notes]
    if verdict.status == Status.INFEASIBLE:
        slacks = zip(question.goals.requirements, outcome.slack.min(axis=(0, 2)), strict=True)
        unmet = " and ".join(f"{r.text} fails by {-x:.4g}" for r, x in slacks if x < 0)
        return [
            f"infeasible: no control was found that meets the requirements; {where}, {unmet}",
            *notes,
        ]

    if verdict.status == Status.TARGET_MISSED:
        notes.insert(0, "the target cannot be reached in these ranges; this is the nearest")
    if verdict.status == Status.NOT_CONVERGED:
        notes.insert(0, "the search did not converge; this is the best that it found")
    if verdict.on_edge:
        notes.append(
            "the optimum is on an edge, past which the objective jumps or is undefined; "
            "require a margin or a stock to keep clear of it"
        )
    notes += _on_controls(appraiser, verdict)
    if question.steps:
        return notes + _on_schedule(appraiser, outcome)
    return notes + _on_steady_state(model.set(**means), appraiser, outcome)


def _on_failures(search: Search) -> list[str]:
    failed = np.isnan(search.screened.cost)
    form = search.appraiser.question.form
    parameters = len(form.dynamics.rates.arguments) - form.n
    jumps = any(switches_of(form.system.field, form.n, parameters).jumps)
    sliding = " (sliding ones are not used)" * jumps
    cause = f"there is no steady state{sliding}, or the objective is not finite"
    if "npv" in search.appraiser.question.goals.derived:
        cause = "the trajectory fails or is pushed against a bound, or " + cause
    return [f"at {failed.sum()} of {len(failed)} controls tried, {cause}"] * bool(failed.any())


def _on_controls(appraiser: Appraiser, verdict: Verdict) -> list[str]:
    question, notes = appraiser.question, []
    shares = verdict.choice.reshape(len(question.controls), -1)
    for k, (name, share) in enumerate(zip(question.controls, shares, strict=True)):
        for side, count in (("lower", np.sum(share == 0)), ("upper", np.sum(share == 1))):
            steps = f" in {count} of {question.steps} steps" * bool(question.steps)
            notes += [f"{name} lies on its {side} bound{steps}"] * bool(count)
        if not question.steps and k in verdict.idle:
            notes.append(f"the objective does not change with {name} here: other values do as well")
    return notes


def _on_schedule(appraiser: Appraiser, outcome: Outcome) -> list[str]:
    slacks = outcome.least_slack.min(axis=0), outcome.slack.min(axis=(0, 2))
    return [
        f"{requirement.text} holds at the end of each step, but fails by {-least:.4g} within one"
        for requirement, least, at_ends in zip(
            appraiser.question.goals.requirements, *slacks, strict=True
        )
        if least < 2 * min(at_ends, 0)
    ]


def _on_steady_state(model: Model, appraiser: Appraiser, outcome: Outcome) -> list[str]:
    draws, notes = len(outcome.margin), []

    def tell(text: str, where: np.ndarray) -> None:
        share = f" in {where.sum()} of {draws} draws" * (draws > 1)
        notes.extend([text + share] * bool(where.any()))

    tell("there is no steady state", np.isnan(outcome.margin))
    tell("the steady state is unstable", outcome.margin < 0)
    for (name, state), values in zip(model._states.items(), outcome.values.T, strict=False):
        tell(f"{name} is zero at the steady state", (values == 0) & (state.lower == 0))
    if not appraiser.question.uncertain:
        stable = int(scan(model, device=appraiser.device, progress=False)["n_stable"])
        if stable > 1:
            notes.append(
                f"there are {stable} stable equilibria; the start decides which is reached"
            )
        elif stable and not outcome.margin[0] > 0:
            notes.append("a full search finds a stable equilibrium here: see equilibria")
    return notes
