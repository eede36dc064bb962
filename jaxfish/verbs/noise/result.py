"""The variables of `noise`."""

from enum import IntEnum

import numpy as np

from jaxfish.arrays import States
from jaxfish.results.schema import STABILITY, Arrays, Variable
from jaxfish.solvers.equilibria.principal import Principal
from jaxfish.solvers.integration.sde.ensemble import Summary
from jaxfish.verbs.noise.linear_moments import Linear


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    OK = 0
    NO_EQUILIBRIUM = 1
    UNDECIDED = 2  # no Jacobian, or on the very edge of stability
    COARSE_STEP = 3
    PATHS_FAILED = 4


_STATES, _SERIES, _ENDS = ("variable",), ("time", "variable"), ("end",)
VARIABLES = {
    "state": Variable(_STATES, "the state at the equilibrium"),
    "several_stable": Variable((), "a flag that is 1 if another equilibrium is stable too"),
    "covariance": Variable(
        ("variable", "covariable"), "the stationary covariance of the linearisation"
    ),
    "mean_square_abscissa": Variable((), "the growth rate of the second moments"),
    "mean_square_stable": Variable((), f"the equilibrium's stability in mean square: {STABILITY}"),
    "critical_amplitude": Variable(_STATES, "the critical amplitude of noise on this state alone"),
    "critical_equal": Variable((), "the critical amplitude of equal noise on every state"),
    "critical_factor": Variable((), "the factor on all amplitudes that would make them critical"),
    "spectrum": Variable(("frequency", "variable"), "the power spectral density"),
    "status": Variable((), "the status, which says whether the cell was decided", Status),
    "collapse_probability": Variable((), "the probability of a collapse by the last time"),
    "collapse_probability_interval": Variable(
        _ENDS, "the 95% confidence interval of the probability of a collapse"
    ),
    "collapse_time": Variable((), "the mean time of the first collapse, in paths that have one"),
    "collapse_time_interval": Variable(
        _ENDS, "the 95% confidence interval of the mean time of the first collapse"
    ),
    "collapse_by_state": Variable(_STATES, "the probability that each state collapses"),
    "collapsed": Variable(("time",), "the share of the paths that have collapsed by each time"),
    "path_mean": Variable(_SERIES, "the mean of each state over the paths"),
    "path_variance": Variable(_SERIES, "the variance of each state over the paths"),
    "quantiles": Variable(
        ("time", "level", "variable"), "the quantiles of each state over the paths"
    ),
    "failed_paths": Variable((), "the number of paths that diverged or stalled"),
    "step": Variable((), "the time step of the paths"),
    "paths": Variable(("time", "path", "variable"), "the first few paths"),
}


def of_linearisation(principal: Principal, linear: Linear) -> Arrays:
    status = np.select(
        [np.isnan(principal.state[0]), np.isnan(linear.stable)],
        [Status.NO_EQUILIBRIUM, Status.UNDECIDED],
    )
    arrays = {
        "state": principal.state,
        "covariance": linear.covariance,
        "mean_square_abscissa": linear.abscissa,
        "mean_square_stable": linear.stable,
        "critical_amplitude": linear.critical,
        "critical_equal": linear.critical_equal,
        "critical_factor": linear.critical_factor,
        "status": status.astype(np.int8),
    }
    if len(linear.spectrum):
        arrays["spectrum"] = linear.spectrum
    return arrays | {"several_stable": principal.several.astype(np.int8)}


def of_ensemble(summary: Summary, paths: int, rest: States) -> Arrays:
    """The status is then that of the paths."""
    series, endings = summary.series, summary.endings
    (probability, bounds), (time, time_bounds) = endings.probability(paths), endings.mean_time()
    failed = paths - series.alive[-1, 0]
    without_start = (series.alive[0, 0] == 0) & np.isnan(rest[0])
    status = np.select(
        [without_start, failed > 0, summary.coarse],
        [Status.NO_EQUILIBRIUM, Status.PATHS_FAILED, Status.COARSE_STEP],
    )
    known = np.where(endings.unknown < paths, 1, np.nan)
    arrays = {
        "collapse_probability": known * probability,
        "collapse_probability_interval": bounds,
        "collapse_time": time,
        "collapse_time_interval": time_bounds,
        "collapse_by_state": known * endings.lost / paths,
        "collapsed": known * endings.collapsed / paths,
        "path_mean": series.mean,
        "path_variance": np.where(series.alive > 1, series.squares / (series.alive - 1), np.nan),
        "quantiles": series.quantiles,
        "failed_paths": failed,
        "step": summary.step,
        "status": status.astype(np.int8),
    }
    if summary.paths.size:
        arrays["paths"] = summary.paths
    return arrays
