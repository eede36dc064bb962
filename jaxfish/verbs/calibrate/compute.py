"""The work of `calibrate`."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import xarray as xr

from jaxfish.arrays import Device
from jaxfish.batch.grid import Grid
from jaxfish.batch.progress import step_counter
from jaxfish.engine.devices import choose_device, find_device
from jaxfish.errors import JaxfishError
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.options.common import DeviceOptions, Ranges
from jaxfish.results.provenance import dataset
from jaxfish.solvers.conservation.stabilisation import on_level_set
from jaxfish.solvers.differentiable.bifurcations import KnownBifurcations, known_bifurcations
from jaxfish.solvers.differentiable.steady_state import seeds_of, steady_structure
from jaxfish.solvers.equilibria.sweep import check_sweepable
from jaxfish.solvers.integration.sde.noise_kinds import Kind, require_noise, with_amplitudes
from jaxfish.solvers.sampling import strata
from jaxfish.verbs.calibrate.cycle_points import cycle_table
from jaxfish.verbs.calibrate.evaluator import Evaluator
from jaxfish.verbs.calibrate.goals import noisy_names, read_goals
from jaxfish.verbs.calibrate.multistart import Optimum, Search, Status
from jaxfish.verbs.calibrate.notes import notes_on
from jaxfish.verbs.calibrate.options import Options
from jaxfish.verbs.calibrate.outcome import ControlProblem, ProblemData
from jaxfish.verbs.calibrate.result import contents
from jaxfish.verbs.calibrate.risk import ROUNDS, Risk

_ON_TARGET = 1e-6  # the relative miss; a descent that can reach its target ends far closer


def compute(
    model: Model, options: Options, conserved: bool | str, run: DeviceOptions
) -> xr.Dataset:
    model = model._with_noise(options.varied)
    options.check_ranges(model)
    goals, targets = read_goals(
        model, options.maximize, options.minimize, options.target, options.require
    )
    if is_noisy := not goals.derived.isdisjoint(noisy_names(model)):
        checks.require(model, "calibrate with noise", Need.AUTONOMOUS_FLOW)
        model = with_amplitudes(model)
        require_noise(model, options.varied)
    if "cycle_distance" in goals.derived:
        checks.require(model, "calibrate with cycle_distance", Need.AUTONOMOUS_FLOW)
    options.check_goals(model, goals)
    if model._dynamics.timing.is_discrete and (options.until or 0) % max(options.steps, 1):
        raise JaxfishError(
            "for a yearly map, until and each step of a schedule must be whole years"
        )
    device = find_device(choose_device(run.get("device"), "calibrate"))
    progress = run.get("progress", True)

    model = on_level_set(model, conserved, options.varied, device)
    problem = ControlProblem(
        steady_structure(model, device),
        goals,
        tuple(options.control),
        tuple(options.uncertain or ()),
        options.steps,
        Kind(options.kind),
        tuple(model._ties.items()),
        tuple(_tabled(model, options)) if "cycle_distance" in goals.derived else (),
    )
    risk = (
        Risk(model, options, device, progress) if "collapse_probability" in goals.derived else None
    )
    with (
        np.errstate(all="ignore"),
        jax.default_device(device),  # for L-BFGS, which is no kernel
        step_counter("calibrating", progress) as count_step,
    ):
        data = _data(model, options, targets, "distance" in goals.derived, device)
        cautions = list(options.posterior.notes) if options.posterior else []
        if "cycle_distance" in goals.derived:
            along = _along_the_control(model, options.varied)
            table, doubts = cycle_table(model, *along, _tabled(model, options), device, progress)
            cautions += doubts
            data = data._replace(cycles=table)
        evaluator_for = partial(Evaluator, problem, device=device, count_step=count_step)
        search, optimum = _searched(evaluator_for, data, risk, options.descents)
        evaluator = search.evaluator
        outcome = evaluator.whole_outcome(np.nan_to_num(optimum.choice))
        missed = targets and not options.uncertain and outcome.objective[0] > _ON_TARGET**2
        if missed and optimum.status in (Status.CONVERGED, Status.NOT_CONVERGED):
            optimum.status = Status.TARGET_MISSED
        notes = notes_on(model, search, optimum, outcome) + cautions
        if risk and optimum.status != Status.FAILED:
            notes.append(risk.note(evaluator.controls(optimum.choice)[:, 0]))

    recorded = options.recorded(goals, targets) | {"device": device.platform}
    if is_noisy:
        recorded["kind"] = options.kind
    if risk:
        recorded |= risk.recorded
    variables, coordinates = contents(model, search, optimum, outcome)
    return dataset("calibrate", model, recorded, variables, coordinates, ["step"], notes)


def _data(
    model: Model, options: Options, targets: list[float], with_distance: bool, device: Device
) -> ProblemData:
    draws = _draws(options)
    # The mean over the worst share of the draws is the conditional value at risk.
    weights = np.diff(np.minimum(np.linspace(0, 1, len(draws) + 1) / options.tail, 1))
    return ProblemData(
        inputs=np.array([*model.states.values(), *model.parameters.values()]),
        ranges=np.array(list(options.control.values())),
        draws=draws,
        weights=weights,
        targets=np.array(targets),
        discount=np.array(options.discount),
        until=np.array(options.until or 0.0),
        bifurcations=_known_bifurcations(model, options.varied, device) if with_distance else None,
        seeds=seeds_of(model, device),
        end=_end(options) if options.terminal_value else None,
    )


def _searched(
    evaluator_for: Callable[[ProblemData], Evaluator],
    data: ProblemData,
    risk: Risk | None,
    starts: int,
) -> tuple[Search, Optimum]:
    """With a risk, its table is refined round the optimum, and the search is run again."""
    for remaining in reversed(range(ROUNDS if risk else 1)):
        search = Search(evaluator_for(data._replace(risk=risk.table if risk else None)), starts)
        optimum = search.run()
        if not (risk and remaining) or optimum.status == Status.FAILED:
            break
        risk.refine(search.evaluator.controls(optimum.choice)[:, 0])
    return search, optimum


def _along_the_control(model: Model, ranges: Ranges) -> tuple[str, tuple[float, float]]:
    """The first control, and its range with as much again on each side."""
    name, (low, high) = next(iter(ranges.items()))
    check_sweepable(model._with_level_set(None, ()), name, Grid({}))
    return name, (2 * low - high, 2 * high - low)


def _tabled(model: Model, options: Options) -> Ranges:
    """What else varies and can move a cycle. An initial value can only by a conserved total."""
    others = list(options.varied.items())[1:]
    return {name: ends for name, ends in others if name in model.parameters or model._level_set}


def _known_bifurcations(model: Model, ranges: Ranges, device: Device) -> KnownBifurcations:
    """The bifurcations along the first control, for a few values of the rest."""
    others = list(ranges.items())[1:]
    others = [(other, ends) for other, ends in others if other in model.parameters]
    shares = [(0.1, 0.5, 0.9), (0.2, 0.8), (0.5,)]
    axes = tuple(
        (other, tuple(first + share * (last - first) for share in shares[min(k, 2)]))
        for k, (other, (first, last)) in enumerate(others)
    )
    return known_bifurcations(model, *_along_the_control(model, ranges), axes, device)


def _end(options: Options) -> np.ndarray:
    """A whole time that weighs under 1e-6, and under 1% of what the horizon does."""
    rate = np.log1p(options.discount)  # as a yearly map discounts, which is the more slowly
    return np.asarray(np.ceil(max(14 / rate, (options.until or 0) + 5 / rate)))


def _draws(options: Options) -> np.ndarray:
    if options.posterior:
        return np.column_stack(list(options.posterior.values.values()))
    if not (ranges := options.uncertain):
        return np.zeros((1, 0))
    low, high = np.array(list(ranges.values())).T
    return low + (high - low) * strata(options.draws, len(ranges), options.seed)
