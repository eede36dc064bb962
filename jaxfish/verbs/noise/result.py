"""From moments and ensembles to the variables of a result."""

from enum import IntEnum
from typing import Any

import numpy as np

from jaxfish.solvers.integration.sde.ensemble import Summary
from jaxfish.verbs.noise.linear_moments import Linear

Arrays = dict[str, tuple[Any, ...]]  # inner dimensions, values with the cells last, and the rest
_STATES, _SERIES = ("variable",), ("time", "variable")


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    OK = 0
    NO_EQUILIBRIUM = 1
    UNDECIDED = 2  # no Jacobian, or on the very edge of stability
    COARSE_STEP = 3
    PATHS_FAILED = 4


def of_linearisation(rest: np.ndarray, linear: Linear) -> Arrays:
    status = np.select(
        [np.isnan(rest[0]), np.isnan(linear.stable)], [Status.NO_EQUILIBRIUM, Status.UNDECIDED]
    )
    arrays: Arrays = {
        "state": (_STATES, rest, "the equilibrium"),
        "covariance": (("variable", "covariable"), linear.covariance, "stationary, if linear"),
        "mean_square_abscissa": ((), linear.abscissa, "the growth rate of second moments"),
        "mean_square_stable": ((), linear.stable, "1 if they decay, 0 if they grow"),
        "critical_amplitude": (_STATES, linear.critical, "with noise on this state alone"),
        "critical_equal": ((), linear.critical_equal, "with the same amplitude on every state"),
        "critical_factor": ((), linear.critical_factor, "by which all amplitudes may be scaled"),
        "status": ((), status.astype(np.int8), "whether the cell was decided", Status),
    }
    if len(linear.spectrum):
        arrays["spectrum"] = (("frequency", "variable"), linear.spectrum, "power spectral density")
    return arrays


def of_ensemble(summary: Summary, paths: int, rest: np.ndarray) -> Arrays:
    """The status is then that of the paths."""
    series, endings = summary.series, summary.endings
    (probability, bounds), (time, time_bounds) = endings.probability(paths), endings.mean_time()
    failed, unborn = paths - series.alive[-1, 0], (series.alive[0, 0] == 0) & np.isnan(rest[0])
    status = np.select(
        [unborn, failed > 0, summary.coarse],
        [Status.NO_EQUILIBRIUM, Status.PATHS_FAILED, Status.COARSE_STEP],
    )
    known = np.where(endings.unknown < paths, 1, np.nan)
    variance = np.where(series.alive > 1, series.squares / (series.alive - 1), np.nan)
    arrays: Arrays = {
        "collapse_probability": ((), known * probability, "by the last time"),
        "collapse_probability_interval": (("end",), bounds, "its 95% confidence interval"),
        "collapse_time": ((), time, "the mean time of the first collapse, if there is one"),
        "collapse_time_interval": (("end",), time_bounds, "its 95% confidence interval"),
        "collapse_by_state": (_STATES, known * endings.lost / paths, "its own probability"),
        "collapsed": (("time",), known * endings.collapsed / paths, "the share of paths so far"),
        "path_mean": (_SERIES, series.mean, "the mean over the paths"),
        "path_variance": (_SERIES, variance, "the variance over the paths"),
        "quantiles": (("time", "level", "variable"), series.quantiles, "over the paths"),
        "failed_paths": ((), failed, "paths that diverged or stalled"),
        "step": ((), summary.step, "the time step"),
        "status": ((), status.astype(np.int8), "whether the cell was decided", Status),
    }
    if summary.paths.size:
        arrays["paths"] = (("time", "path", "variable"), summary.paths, "the first few paths")
    return arrays
