"""The verb `calibrate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.batch.devices import find_device
from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.model.quantities import check_initial
from jaxfish.options import checks
from jaxfish.results.provenance import dataset
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.differentiable.bifurcations import KnownBifurcations, known_bifurcations
from jaxfish.solvers.differentiable.steady_state import seeds_of, steady_structure
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.solvers.integration.sde.noise_kinds import Kind, require_noise, with_amplitudes
from jaxfish.solvers.sampling import strata
from jaxfish.verbs.calibrate.evaluator import Evaluator
from jaxfish.verbs.calibrate.goals import noisy_names, read_goals
from jaxfish.verbs.calibrate.multistart import Optimum, Search, Status
from jaxfish.verbs.calibrate.notes import notes_on
from jaxfish.verbs.calibrate.outcome import ControlProblem, Outcome, ProblemData
from jaxfish.verbs.calibrate.result import contents
from jaxfish.verbs.calibrate.risk import ROUNDS, Risk

MAX_CONTROLS, MAX_STEPS, MAX_DRAWS, MAX_STARTS = 20, 200, 4096, 256
MAX_UNKNOWNS, MAX_SLOPES = 400, 50_000_000
_ON_TARGET = 1e-6  # the relative miss


def calibrate(
    model: Model,
    control: Mapping[str, Any],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    target: Mapping[str, float] | None = None,
    require: str | Sequence[str] = (),
    discount: float = 0.05,
    until: float | None = None,
    schedule: int | None = None,
    uncertain: Mapping[str, Any] | None = None,
    draws: int = 64,
    tail: float = 1.0,
    kind: str = "proportional",
    paths: int = 1000,
    collapse: Mapping[str, float] | None = None,
    starts: int | None = None,
    seed: int = 0,
    conserved: bool | str = True,
    device: Any = None,
) -> xr.Dataset:
    """The controls that best meet an objective, found by gradient descent from many starts.

    Formulas may name parameters, the states and outputs at the steady state, its stability
    `margin`, the `distance` from the first control to the nearest bifurcation, and `npv`, the
    discounted rent along the trajectory. With noise they may also name `variance_x`, for each
    state `x`, and `collapse_probability`.

    Args:
        control: the range of each control, as in `{"tau": (0, 15)}`.
        maximize, minimize: a formula.
        target: the value wanted for each of some formulas, as in `{"x": 20}`.
        require: comparisons, such as `"x >= 12"`.
        discount, until: the discount rate and the horizon of `npv` and of a collapse.
        schedule: let each control change, in this many equal steps. States and outputs in a
            requirement are then those at the end of every step.
        uncertain: ranges from which parameters or initial values are drawn uniformly. The
            requirements must hold in every one of the `draws`, which `seed` fixes.
        tail: average the objective over this worst share of the draws.
        kind, paths, collapse: as for `noise`.
        starts: how many descents to run. By default 8, or 2 with a schedule or draws.
        conserved: hold any conserved total at its initial value. False leaves the totals free.

    Returns:
        `controls`, `objective`, `state`, `outputs`, `margin`, `status` and `converged`. The
        attribute `notes` says, as JSON, what else there is to know.
    """
    checks.is_model(model)
    model = model._with_noise(
        [k for x in (control, uncertain) if isinstance(x, Mapping) for k in x]
    )
    ranges = _ranges(model, control, "control")
    spreads = {} if uncertain is None else _ranges(model, uncertain, "uncertain")
    if both := ranges.keys() & spreads.keys():
        raise JaxfishError(f"{min(both)} cannot be both a control and uncertain")
    goals, targets = read_goals(model, maximize, minimize, target, require)
    if noisy := goals.derived.intersection(noisy_names(model)):
        model = with_amplitudes(model)
        require_noise(model, ranges | spreads)
    risky = "collapse_probability" in noisy
    if risky and (spreads or schedule is not None):
        raise JaxfishError("collapse_probability takes constant controls, and nothing uncertain")
    steps = 0 if schedule is None else checks.count(schedule, "schedule", 1, MAX_STEPS)
    if steps and (stocks := ranges.keys() & model.states.keys()):
        raise JaxfishError(f"{min(stocks)} is an initial value, which cannot follow a schedule")
    if "npv" in goals.derived:
        checks.has_outputs(model, "rent")
        if until is None:
            raise JaxfishError("npv needs a horizon: give until")
    elif steps:
        raise JaxfishError("a schedule needs npv in its objective")
    until = None if until is None else checks.positive(until, "until")
    discount = checks.number_in(discount, "discount", 0)
    if checks.number_in(tail, "tail", 1e-9, 1) < 1 and not spreads:
        raise JaxfishError("tail needs something uncertain")
    starts = (2 if steps or spreads else 8) if starts is None else starts
    starts = checks.count(starts, "starts", 1, MAX_STARTS)
    seed, device = checks.count(seed, "seed", 0, 2**32), find_device(device)
    drawn = _draws(spreads, checks.count(draws, "draws", 1, MAX_DRAWS), seed)
    weights = np.diff(np.minimum(np.linspace(0, 1, len(drawn) + 1) / tail, 1))
    if (unknowns := len(ranges) * max(steps, 1)) > MAX_UNKNOWNS:
        raise JaxfishError(f"the schedules have {unknowns} values; the limit is {MAX_UNKNOWNS}")
    slopes = len(drawn) * starts * unknowns * max(steps, 1) * (len(goals.requirements) + 1)
    if slopes > MAX_SLOPES:
        raise JaxfishError(
            f"each round would need {slopes:,} derivatives; the limit is {MAX_SLOPES:,}. "
            "Use fewer draws, steps or starts"
        )

    model = on_level_set(model, conserved, ranges | spreads, device)
    problem = ControlProblem(
        steady_structure(model, device),
        goals,
        tuple(ranges),
        tuple(spreads),
        steps,
        Kind.named(kind),
    )
    inputs = [*model.states.values(), *model.parameters.values()]
    given = (inputs, list(ranges.values()), drawn, weights, targets, discount, until or 0.0)
    known = (
        _known_bifurcations(model, ranges | spreads, device)
        if "distance" in goals.derived
        else None
    )
    sampling = {"kind": kind, "paths": paths, "until": until, "collapse": collapse, "seed": seed}
    risk = Risk(model, ranges, device=device, **sampling) if risky else None
    with np.errstate(all="ignore"):
        search, optimum = _searched(
            problem,
            ProblemData(*given, *seeds_of(model, device), None, known),
            risk,
            starts,
            device,
        )
        evaluator = search.evaluator
        outcome = Outcome(*(x[0] for x in evaluator.outcomes(np.nan_to_num([optimum.choice]))))
        missed = targets and not spreads and outcome.objective[0] > _ON_TARGET**2
        if missed and optimum.status in (Status.CONVERGED, Status.NOT_CONVERGED):
            optimum.status = Status.TARGET_MISSED
        notes = notes_on(model, search, optimum, outcome)
        if risk and optimum.status != Status.FAILED:
            notes.append(risk.note(evaluator.controls(optimum.choice)[:, 0]))

    options = {
        "control": ranges,
        "objective": "target" if targets else "minimize" if goals.sign > 0 else "maximize",
        "formulas": [formula.text for formula in goals.formulas],
        "targets": targets,
        "require": [requirement.text for requirement in goals.requirements],
        "uncertain": spreads,
        "discount": discount,
        "until": until,
        "schedule": steps or None,
        "tail": float(tail),
        "starts": starts,
        "seed": seed,
        "device": device.platform,
    }
    if noisy:
        options |= {"kind": kind} | (risk.options if risk else {})
    variables, coordinates = contents(model, search, optimum, outcome)
    return dataset("calibrate", model, options, variables, coordinates, ["step"], notes)


def _searched(
    problem: ControlProblem, problem_data: ProblemData, risk: Risk | None, starts: int, device: Any
) -> tuple[Search, Optimum]:
    for remaining in reversed(range(ROUNDS if risk else 1)):
        search = Search(
            Evaluator(problem, problem_data._replace(risk=risk and risk.table), device), starts
        )
        optimum = search.run()
        if not (risk and remaining) or optimum.status == Status.FAILED:
            break
        risk.refine(search.evaluator.controls(optimum.choice)[:, 0])
    return search, optimum


def _ranges(model: Model, given: Any, what: str) -> dict[str, tuple[float, float]]:
    if not isinstance(given, Mapping) or not 0 < len(given) <= MAX_CONTROLS:
        raise JaxfishError(
            f"{what} must give ranges for 1 to {MAX_CONTROLS} names, as in {{'tau': (0, 15)}}"
        )
    ranges = {name: checks.interval(ends, name) for name, ends in given.items()}
    model._check_axes({name: np.array(ends) for name, ends in ranges.items()})
    for name in ranges.keys() & model.states.keys():
        for end in ranges[name]:
            check_initial(name, model._states[name], end)
    return ranges


def _known_bifurcations(
    model: Model, ranges: Mapping[str, tuple[float, float]], device: Any
) -> KnownBifurcations:
    """The bifurcations along the first control, also beyond its range, for a few of the rest."""
    (name, (low, high)), *others = ranges.items()
    check_sweepable(model._with_level_set(None, ()), name, Grid({}))
    others = [(other, ends) for other, ends in others if other in model.parameters]
    shares = [(0.1, 0.5, 0.9), (0.2, 0.8), (0.5,)]
    axes = tuple(
        (other, tuple(first + share * (last - first) for share in shares[min(k, 2)]))
        for k, (other, (first, last)) in enumerate(others)
    )
    return known_bifurcations(model, name, (2 * low - high, 2 * high - low), axes, device)


def _draws(spreads: Mapping[str, tuple[float, float]], count: int, seed: int) -> np.ndarray:
    if not spreads:
        return np.zeros((1, 0))
    low, high = np.array(list(spreads.values())).T
    return low + (high - low) * strata(count, len(spreads), seed)
