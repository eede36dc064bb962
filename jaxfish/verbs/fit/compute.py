"""The verb `fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.batch.devices import find_device
from jaxfish.batch.memory import require_room
from jaxfish.errors import FitWarning, JaxfishError, unknown, warn
from jaxfish.model.model import Model
from jaxfish.options import checks
from jaxfish.results.provenance import dataset
from jaxfish.solvers.differentiable.inputs import ModelStructure
from jaxfish.verbs.fit.likelihood import Coordinates, Likelihood
from jaxfish.verbs.fit.multistart import multistart
from jaxfish.verbs.fit.predictions import Design, Predictor
from jaxfish.verbs.fit.series import read_series
from jaxfish.verbs.fit.specification import Request
from jaxfish.verbs.fit.uncertainty import uncertainty_at, warnings_of
from jaxfish.verbs.fit.units import units_of

MAX_STARTS = 4096
_TIMINGS = ("start", "middle")


def fit(
    model: Model,
    data: Any,
    *,
    observe: Mapping[str, str],
    free: str | Sequence[str] | Mapping[str, Any],
    time: str = "year",
    drive: Mapping[str, str] | None = None,
    error: str | Mapping[str, str] = "lognormal",
    timing: str = "start",
    yearly: bool = False,
    starts: int = 48,
    seed: int = 0,
    device: Any = None,
) -> xr.Dataset:
    """Maximum-likelihood estimates of parameters and initial values, from time series.

    Args:
        data: the path of a CSV file, a DataFrame or a dict of columns, or a list of those, which
            are joined on the column `time`.
        observe: the formula that each column measures, as in `{"cpue": "q*B"}`.
        free: the names to estimate, or a dict from each to its range or None. The model's values
            are rough starts. A name that only `observe` uses need not be in the model.
        drive: the column that each parameter follows, as in `{"C": "catch"}`.
        error: "lognormal" or "normal", or a dict of those by column.
        timing: whether an index is taken at the "start" or in the "middle" of its year.
        yearly: step the difference equation, in which each year adds the rates at its start.
        starts: how many descents to run, from points that `seed` fixes.

    Returns:
        `estimate`, `standard_error` and `correlation` by `parameter`; `observed`, `predicted`
        and `residual` by `time` and `series`; `state`, `sigma`, `negative_log_likelihood` and
        `converged`. `save` writes the fitted model to a `.toml` path.
    """
    request, device = Request(model, observe, drive, free, error), find_device(device)
    if timing not in _TIMINGS:
        raise JaxfishError(unknown("timing", timing, _TIMINGS))
    starts = checks.count(starts, "starts", 1, MAX_STARTS)
    seed = checks.count(seed, "seed", 0, 2**32)
    columns = np.array(list(request.observe))
    series = read_series(
        data, str(time), columns.tolist(), list(request.drive.values()), columns[request.lognormal]
    )
    if (count := np.sum(~np.isnan(series.observed))) <= len(request.free):
        raise JaxfishError(f"{count} observations are too few for {len(request.free)} free values")
    require_room(16 * starts, 32 * series.observed.size * len(request.free))

    formulas = tuple(request.observe.values())
    design = Design(
        ModelStructure.of(model, device), request.free, tuple(request.drive), formulas, bool(yearly)
    )
    with np.errstate(all="ignore"):
        predictor = Predictor(design, model, series, timing == "middle", device)
        coordinates = Coordinates.around(
            request.start, request.lower, request.upper, request.signed
        )
        likelihood = Likelihood(predictor, coordinates, series.observed, request.lognormal)
        ends = multistart(
            likelihood, request.start, units_of(design, request.values, series), starts, seed
        )
        spread = uncertainty_at(likelihood, ends.x[0])
        notes = warnings_of(likelihood, request.free, ends, spread)
        estimates, errors = coordinates.estimates(ends.x[0]), np.sqrt(np.diag(spread.covariance))
        prediction, misfit = predictor(estimates[None]), likelihood(ends.x[:1])
        standard_errors = errors * coordinates.stretch(ends.x[0])
    for note in notes:
        warn(note, FitWarning)

    residuals, sigma = np.full(series.observed.shape, np.nan), np.empty(len(columns))
    residuals[likelihood.known], sigma[likelihood.index] = -misfit.residuals[0], misfit.sigma[0]
    table = ("time", "series")
    variables = {
        "estimate": (("parameter",), estimates, "the maximum-likelihood estimates"),
        "standard_error": (("parameter",), standard_errors, "NaN where there is none"),
        "correlation": (
            ("parameter", "other"),
            spread.covariance / np.outer(errors, errors),
            "of the estimates",
        ),
        "observed": (table, series.observed.T, "the data"),
        "predicted": (table, prediction.indices[0].T, "the fit"),
        "residual": (table, residuals.T, "observed less predicted, in logarithms if lognormal"),
        "state": (("time", "variable"), prediction.state[0], "the state at each time"),
        "drive": (("time", "driven"), series.drives.T, "the driven parameters"),
        "sigma": (("series",), sigma, "the standard deviation of the residuals"),
        "negative_log_likelihood": ((), ends.cost[0], "of the residuals"),
        "converged": ((), np.int8(ends.converged[0]), "1 if the best descent converged"),
    }
    labels = {
        "parameter": request.free,
        "other": request.free,
        "series": columns,
        "driven": request.drive,
        "variable": model.states,
    }
    axes = {"time": series.times} | {name: np.array(list(x), str) for name, x in labels.items()}
    options = {
        "time": str(time),
        "observe": {column: formula.text for column, formula in request.observe.items()},
        "drive": request.drive,
        "lognormal": request.lognormal.tolist(),
        "timing": timing,
        "yearly": bool(yearly),
        "starts": starts,
        "seed": seed,
        "device": device.platform,
    }
    own = {*model.states, *model.parameters}
    fitted = model.set(**{k: x for k, x in zip(request.free, estimates, strict=True) if k in own})
    return dataset("fit", fitted, options, variables, axes, ["time"], notes)
