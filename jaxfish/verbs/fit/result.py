"""The variables of `fit`."""

import numpy as np

from jaxfish.model.model import Model
from jaxfish.results.draws import LEVELS
from jaxfish.results.schema import Arrays, Variable
from jaxfish.verbs.fit.levenberg_marquardt import Ends
from jaxfish.verbs.fit.likelihood import Likelihood
from jaxfish.verbs.fit.series import Series
from jaxfish.verbs.fit.specification import Specification
from jaxfish.verbs.fit.uncertainty import Uncertainty

_EACH, _TABLE, _DRAWS = ("parameter",), ("time", "series"), ("chain", "draw")
VARIABLES = {
    "estimate": Variable(_EACH, "the estimate: of maximum likelihood, or the posterior median"),
    "standard_error": Variable(_EACH, "the standard error of the estimate, or NaN if it has none"),
    "correlation": Variable((*_EACH, "other"), "the correlation of two estimates"),
    "observed": Variable(_TABLE, "the observed index"),
    "predicted": Variable(_TABLE, "the index that the fitted model predicts"),
    "residual": Variable(
        _TABLE, "the observed less the predicted index, in logarithms if lognormal"
    ),
    "state": Variable(("time", "variable"), "the state of the fitted model at each time"),
    "drive": Variable(("time", "driven"), "the values of the driven parameters"),
    "sigma": Variable(("series",), "the standard deviation of the residuals"),
    "negative_log_likelihood": Variable((), "the negative log-likelihood of the residuals"),
    "converged": Variable((), "a flag that is 1 if the best descent, or the sampler, converged"),
    "draws": Variable((*_DRAWS, "quantity"), "the joint draws from the posterior"),
    "divergent": Variable(_DRAWS, "a flag that is 1 if the transition to a draw diverged"),
    "posterior": Variable(("quantity", "level"), "the posterior median and its 95% interval"),
    "r_hat": Variable(("quantity",), "the rank-normalised split R-hat"),
    "ess": Variable(("quantity",), "the bulk effective size of the draws"),
    "predicted_band": Variable((*_TABLE, "level"), "the prediction and its 95% interval"),
    "state_band": Variable(("time", "variable", "level"), "the state and its 95% interval"),
    "msy": Variable(("level",), "the median and 95% interval of the maximum sustainable yield"),
    "msy_stock": Variable(("level",), "the median and 95% interval of the stock that gives MSY"),
    "msy_draws": Variable(_DRAWS, "the maximum sustainable yield in each draw"),
    "kobe": Variable(("time", "ratio", "level"), "the stock and fishing rate over those at MSY"),
    "kobe_draws": Variable((*_DRAWS, "ratio"), "the last stock and fishing rate over those at MSY"),
}


def of_fit(
    model: Model,
    wanted: Specification,
    likelihood: Likelihood,
    series: Series,
    ends: Ends,
    spread: Uncertainty,
) -> Arrays:
    """At the first of the ends, which is the best."""
    best, errors = ends.x[0], np.sqrt(np.diag(spread.covariance))
    estimates = likelihood.coordinates.estimates(best)
    prediction, misfit = likelihood.predictor(estimates[None]), likelihood(best[None])
    residuals, sigma = np.full(series.observed.shape, np.nan), np.empty(len(series.observed))
    residuals[likelihood.known], sigma[likelihood.index] = -misfit.residuals[0], misfit.sigma[0]
    stretch = likelihood.coordinates.stretch(best)
    indices, slopes, state, state_slopes = (array[0] for array in prediction)
    indices_band = spread.band(indices, slopes * stretch, wanted.lognormal[:, None])
    is_stock = np.array([x.lower >= 0 for x in model._states.values()])
    return {
        "estimate": estimates,
        "standard_error": errors * stretch,
        "correlation": spread.covariance / np.outer(errors, errors),
        "observed": series.observed.T,
        "predicted": indices.T,
        "predicted_band": indices_band.swapaxes(0, 1),
        "residual": residuals.T,
        "state": state,
        "state_band": spread.band(state, state_slopes * stretch, is_stock),
        "drive": series.drives.T,
        "sigma": sigma,
        "negative_log_likelihood": ends.cost[0],
        "converged": ends.converged[0].astype(np.int8),
    }


def coordinates_of(model: Model, wanted: Specification, series: Series) -> dict[str, np.ndarray]:
    names = {
        "parameter": wanted.free,
        "other": wanted.free,
        "series": wanted.observe,
        "driven": wanted.drive,
        "variable": model.states,
        "level": LEVELS,
    }
    return {"time": series.times} | {name: np.array(list(x), str) for name, x in names.items()}
