"""The variables of `attractors`."""

import numpy as np

from jaxfish.batch.lists import picked
from jaxfish.results.schema import Arrays, Variable
from jaxfish.solvers.integration.limit_sets.basins import MAX_ATTRACTORS, Basins
from jaxfish.solvers.integration.limit_sets.codes import Kind, LimitSets, Status

_STATES = ("variable",)
_FEATURES = {
    "kind": Variable((), "the kind of attractor", Kind),
    "motion": Variable((), "the kind of motion of the states that remain", Kind),
    "collapsed": Variable(_STATES, "a flag that is 1 for a state that is lost"),
    "period": Variable((), "the period of a cycle"),
    "minimum": Variable(_STATES, "the least value of each state on the attractor"),
    "maximum": Variable(_STATES, "the greatest value of each state on the attractor"),
    "lyapunov": Variable((), "the largest Lyapunov exponent"),
}
VARIABLES = {
    **_FEATURES,
    "status": Variable((), "the status, which says whether the cell was decided", Status),
    "state": Variable(_STATES, "the last state, which lies on the attractor"),
    "collapse_time": Variable(_STATES, "the time at which a lost state fell to its collapse level"),
    "lyapunov_error": Variable((), "the standard error of the largest Lyapunov exponent"),
    "horizon": Variable((), "the time for which the trajectory was followed"),
    "maxima": Variable(("sample", "variable"), "a sample of the local maxima of each state"),
    "orbit": Variable(("time", "variable"), "a piece of the trajectory"),
    "basin": Variable((), "the number of the attractor that is reached, or -1 for none"),
    "n_attractors": Variable((), "the number of attractors that were found"),
    "unsorted": Variable((), "the share of the starts that reach no known attractor"),
    "share": Variable(("attractor",), "the share of the starts that reach the attractor"),
    **{
        f"attractor_{name}": variable._replace(dimensions=("attractor", *variable.dimensions))
        for name, variable in _FEATURES.items()
    },
}


def of_cells(limit_sets: LimitSets) -> Arrays:
    arrays = _features(limit_sets) | {
        "status": limit_sets.status,
        "state": limit_sets.state,
        "collapse_time": limit_sets.collapse_time,
        "lyapunov_error": limit_sets.lyapunov_error,
        "horizon": limit_sets.horizon,
    }
    if len(limit_sets.maxima):
        arrays["maxima"] = limit_sets.maxima
    return arrays


def of_attractors(limit_sets: LimitSets, basins: Basins) -> Arrays:
    exists = basins.share > 0
    kept = slice(0, int(np.clip(exists.sum(axis=0).max(), 1, MAX_ATTRACTORS)))
    arrays = {
        "n_attractors": exists.sum(axis=0, dtype=np.int8),
        "unsorted": (basins.basin < 0).mean(axis=0),
        "share": basins.share[kept],
    }
    leaders = picked(limit_sets._replace(maxima=limit_sets.maxima[:0]), basins.leader[kept])
    for name, values in _features(leaders).items():
        padded = np.where(exists[kept], values, np.nan if values.dtype == float else 0)
        arrays[f"attractor_{name}"] = np.moveaxis(padded, -2, 0)
    return arrays


def _features(limit_sets: LimitSets) -> Arrays:
    return {
        "kind": limit_sets.kind,
        "motion": limit_sets.motion,
        "collapsed": limit_sets.collapsed.astype(np.int8),
        "period": limit_sets.period,
        "minimum": limit_sets.low,
        "maximum": limit_sets.high,
        "lyapunov": limit_sets.lyapunov,
    }
