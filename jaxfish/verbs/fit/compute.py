"""The work of `fit`."""

import json
from contextlib import suppress

import jax
import numpy as np
import xarray as xr

from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import step_counter
from jaxfish.engine.devices import choose_device, find_device
from jaxfish.errors import FitWarning, JaxfishError, warn
from jaxfish.examples import located
from jaxfish.model.kinds import Need
from jaxfish.model.model import Model
from jaxfish.model.timing import check_timing
from jaxfish.options import checks
from jaxfish.options.common import DeviceOptions
from jaxfish.results.provenance import dataset
from jaxfish.results.schema import described
from jaxfish.solvers.differentiable.inputs import ModelStructure, scales_of
from jaxfish.solvers.kinds.yearly import by_years
from jaxfish.tables.columns import Reading
from jaxfish.verbs.fit.idle_states import idle_states, without_rates
from jaxfish.verbs.fit.likelihood import Coordinates, Likelihood
from jaxfish.verbs.fit.multistart import multistart
from jaxfish.verbs.fit.posterior import Posterior, Request
from jaxfish.verbs.fit.predictions import Design, Predictor
from jaxfish.verbs.fit.result import VARIABLES, coordinates_of, of_fit
from jaxfish.verbs.fit.series import read_series
from jaxfish.verbs.fit.specification import Specification
from jaxfish.verbs.fit.uncertainty import uncertainty_at, warnings_of
from jaxfish.verbs.fit.units import units_of


def compute(
    model: Model,
    data: object,
    wanted: Specification,
    time: str,
    reading: Reading,
    timing: str,
    yearly: bool,
    starts: int,
    seed: int,
    request: Request | None,
    run: DeviceOptions,
) -> xr.Dataset:
    check_timing(model._dynamics, scales_of(model).tolist(), model.parameters)
    tables = data if isinstance(data, list | tuple) else [data]
    data = [located(x, "data") if isinstance(x, str) else x for x in tables]
    device, columns = find_device(choose_device(run.get("device"), "fit")), list(wanted.observe)
    positive = [name for name, x in zip(columns, wanted.lognormal, strict=True) if x]
    series = read_series(
        data, time, columns, list(wanted.drive.values()), positive, reading, wanted.meanings
    )
    for doubt in series.doubts:
        warn(doubt, FitWarning)
    if (count := np.sum(~np.isnan(series.observed))) <= len(wanted.free) and not request:
        raise JaxfishError(f"{count} observations are too few for {len(wanted.free)} free values")
    require_room(16 * starts, 32 * series.observed.size * len(wanted.free))

    idle = idle_states(model, {*wanted.free, *wanted.drive, *model._ties})
    if request:
        request.check(model, wanted, idle)
    stilled = without_rates(model, idle)
    if yearly and not model._dynamics.timing.is_discrete:
        checks.require(model, "fit with yearly steps", Need.AUTONOMOUS_FLOW)
        stilled = by_years(stilled)
    yearly = stilled._dynamics.timing.is_discrete
    structure, formulas = ModelStructure.of(stilled), tuple(wanted.observe.values())
    design = Design(
        structure, wanted.free, tuple(wanted.drive), formulas, yearly, tuple(model._ties.items())
    )
    with (
        np.errstate(all="ignore"),
        jax.default_device(device),  # for the units, which no kernel finds
        step_counter("fitting", run.get("progress", True)) as count_step,
    ):
        predictor = Predictor(design, model, series, timing == "middle", device, count_step)
        coordinates = Coordinates.around(wanted.start, wanted.lower, wanted.upper, wanted.signed)
        likelihood = Likelihood(predictor, coordinates, series.observed, wanted.lognormal)
        units = units_of(design, wanted.values, series)
        if request:
            guesses = np.zeros((0, len(wanted.free)))
            with suppress(JaxfishError):  # process error may explain what no smooth path can
                guesses = coordinates.estimates(
                    multistart(likelihood, wanted.start, units, starts, seed).x
                )
            sized = wanted.start * np.exp(units.shift)
            posterior = Posterior(request, wanted, series, predictor, idle, sized, device)
            arrays, notes = posterior.sample(guesses, seed, count_step)
        else:
            ends = multistart(likelihood, wanted.start, units, starts, seed)
            spread = uncertainty_at(likelihood, ends.x[0])
            notes = warnings_of(likelihood, wanted.free, ends, spread)
            arrays = of_fit(model, wanted, likelihood, series, ends, spread)
    for note in notes:
        warn(note, FitWarning)

    options = {
        "time": time,
        "observe": {column: formula.text for column, formula in wanted.observe.items()},
        "drive": wanted.drive,
        "lognormal": wanted.lognormal.tolist(),
        "timing": timing,
        "yearly": yearly,
        "starts": starts,
        "seed": seed,
        "device": device.platform,
    }
    estimates = zip(wanted.free, arrays["estimate"], strict=True)
    fitted = model.set(**{k: x for k, x in estimates if k in (*model.states, *model.parameters)})
    variables, axes = described(VARIABLES, arrays), coordinates_of(model, wanted, series)
    options |= {name: x for name, x in reading._asdict().items() if x}
    if request:
        options |= posterior.recorded(model)
        axes |= posterior.coordinates(arrays)
    result = dataset("fit", fitted, options, variables, axes, ["time"], [*series.doubts, *notes])
    return result.assign_attrs(data=json.dumps(series.understood))
