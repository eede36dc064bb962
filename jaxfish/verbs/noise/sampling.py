"""From the options of noisy paths to the settings of their ensemble."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfish.errors import JaxfishError, unknown
from jaxfish.model.model import Model
from jaxfish.solvers.integration.limit_sets.kernels import COLLAPSE_LEVEL
from jaxfish.solvers.integration.sde.ensemble import Sampling
from jaxfish.solvers.integration.sde.noise_kinds import Kind
from jaxfish.values import number_in

# Of one path. More would take hours, and come from a slip in the step.
MAX_STEPS = 10**9
CELLS_WITH_SERIES = 100  # past this no picture shows bands or spectra, so none are kept
_DEFAULT_TIMES = 201  # enough for smooth bands across a page
_KEPT_PATHS = 5  # examples, for the picture


class PathOptions(NamedTuple):
    paths: int | None
    until: float | None
    times: int | None
    step: float | None
    collapse: Mapping[str, float] | None
    from_equilibrium: bool
    solver: object


def sampling_of(model: Model, cells: int, kind: Kind, asked: PathOptions, seed: int) -> Sampling:
    if asked.paths is None or asked.until is None:
        raise JaxfishError(
            "noisy paths need both their number and a last time: give paths and until"
        )
    if asked.step is not None:
        number_in(asked.step, "step", asked.until / MAX_STEPS)
    times = asked.times or (_DEFAULT_TIMES if cells <= CELLS_WITH_SERIES else 2)
    solver = None
    if asked.solver is not None:
        from jaxfish.numerics.ode.diffrax_choice import sde_solver  # diffrax loads slowly

        solver = sde_solver(asked.solver, kind == Kind.ADDITIVE)
    return Sampling(
        kind,
        asked.paths,
        asked.until,
        times,
        asked.step,
        seed,
        _thresholds(model, asked.collapse),
        asked.from_equilibrium,
        kept_paths=min(asked.paths, _KEPT_PATHS) if times > 2 else 0,
        solver=solver,
    )


def options_of(model: Model, sampling: Sampling) -> dict[str, object]:
    levels = zip(model.states, sampling.threshold[:, 0].tolist(), strict=True)
    names = ("paths", "until", "times", "step", "seed", "from_equilibrium")
    collapse = {name: level for name, level in levels if level > -np.inf}
    options = {name: getattr(sampling, name) for name in names} | {"collapse": collapse}
    if sampling.solver is not None:  # a store's request has no entry for the default
        from jaxfish.numerics.ode.diffrax_choice import name_of

        options["solver"] = name_of(sampling.solver)
    return options


def _thresholds(model: Model, collapse: Mapping[str, float] | None) -> np.ndarray:
    if collapse is None:
        states = model._states.items()
        collapse = {
            name: COLLAPSE_LEVEL * state.scale for name, state in states if state.lower == 0
        }
    for name in collapse.keys() - model.states.keys():
        raise JaxfishError(f"collapse names an {unknown('state', name, model.states)}")
    return np.array([[collapse.get(name, -np.inf)] for name in model.states])
