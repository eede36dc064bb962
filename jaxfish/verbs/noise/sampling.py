"""Checking what is asked of an ensemble."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.model.quantities import number
from jaxfish.options import checks
from jaxfish.solvers.integration.limit_sets.kernels import COLLAPSE_LEVEL
from jaxfish.solvers.integration.sde.ensemble import Sampling
from jaxfish.solvers.integration.sde.noise_kinds import Kind

MAX_PATHS, MAX_TIMES, MAX_STEPS = 10**9, 100_000, 10**9
CELLS_WITH_SERIES = 100
_DEFAULT_TIMES, _KEPT_PATHS = 201, 5


def sampling_of(
    model: Model,
    cells: int,
    kind: Kind,
    *,
    paths: Any,
    until: Any,
    seed: Any,
    collapse: Any,
    times: Any = None,
    step: Any = None,
    from_equilibrium: bool = False,
) -> Sampling:
    if paths is None or until is None:
        raise JaxfishError(
            "noisy paths need both their number and a last time: give paths and until"
        )
    paths, until = checks.count(paths, "paths", 1, MAX_PATHS), checks.positive(until, "until")
    if times is None:
        times = _DEFAULT_TIMES if cells <= CELLS_WITH_SERIES else 2
    times = checks.count(times, "the number of times", 2, MAX_TIMES)
    return Sampling(
        kind,
        paths,
        until,
        times,
        None if step is None else checks.number_in(step, "step", until / MAX_STEPS),
        checks.count(seed, "seed", 0, 2**32),
        _thresholds(model, collapse),
        bool(from_equilibrium),
        min(paths, _KEPT_PATHS) * (times > 2),
    )


def options_of(model: Model, sampling: Sampling) -> dict[str, Any]:
    levels = zip(model.states, sampling.threshold[:, 0].tolist(), strict=True)
    names = ("paths", "until", "times", "step", "seed", "from_equilibrium")
    collapse = {name: level for name, level in levels if level > -np.inf}
    return {name: getattr(sampling, name) for name in names} | {"collapse": collapse}


def _thresholds(model: Model, collapse: Any) -> np.ndarray:
    if collapse is None:
        collapse = {
            name: COLLAPSE_LEVEL * s.scale for name, s in model._states.items() if s.lower == 0
        }
    elif not isinstance(collapse, Mapping) or not collapse:
        raise JaxfishError(f"collapse must be a dict such as {{'x': 5}}, not {collapse!r:.80}")
    for name in collapse.keys() - model.states.keys():
        raise JaxfishError(f"collapse names an {unknown('state', name, model.states)}")
    levels = {name: number(level, f"the threshold of {name}") for name, level in collapse.items()}
    return np.array([[levels.get(name, -np.inf)] for name in model.states])
