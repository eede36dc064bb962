"""A batched bifurcation explorer for bioeconomic fishery models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxfish.errors import FitWarning, JaxfishError, RangeWarning
from jaxfish.verbs.attractors import attractors
from jaxfish.verbs.branches import branches
from jaxfish.verbs.calibrate import calibrate
from jaxfish.verbs.curves import curves
from jaxfish.verbs.economics import economics
from jaxfish.verbs.equilibria import equilibria
from jaxfish.verbs.fit import fit
from jaxfish.verbs.global_stability import global_stability
from jaxfish.verbs.noise import noise
from jaxfish.verbs.policy import policy
from jaxfish.verbs.scan import scan
from jaxfish.verbs.simulate import simulate
from jaxfish.version import __version__

if TYPE_CHECKING:
    from jaxfish.catalogue import load_model, models, show
    from jaxfish.explorer.explore import explore
    from jaxfish.model.model import Model
    from jaxfish.results.draws import to_arviz
    from jaxfish.results.files import load_result, save
    from jaxfish.results.labels import labels
    from jaxfish.solvers.differentiable.bifurcations import bifurcation_points
    from jaxfish.solvers.differentiable.steady_state import stability_margin, steady_state
    from jaxfish.solvers.differentiable.trajectory import present_value, trajectory
    from jaxfish.solvers.differentiable.vector_field import vector_field
    from jaxfish.study.runner import run
    from jaxfish.verbs.pictures import plot

__all__ = [
    "FitWarning",
    "JaxfishError",
    "Model",
    "RangeWarning",
    "__version__",
    "attractors",
    "bifurcation_points",
    "branches",
    "calibrate",
    "curves",
    "economics",
    "equilibria",
    "explore",
    "fit",
    "global_stability",
    "labels",
    "load_model",
    "load_result",
    "models",
    "noise",
    "plot",
    "policy",
    "present_value",
    "run",
    "save",
    "scan",
    "show",
    "simulate",
    "stability_margin",
    "steady_state",
    "to_arviz",
    "trajectory",
    "vector_field",
]

# Imported on first use, so that `jaxfish --help` does not wait for JAX. A verb waits
# until it is called.
_HOMES = {
    "Model": "model.model",
    "bifurcation_points": "solvers.differentiable.bifurcations",
    "explore": "explorer.explore",
    "labels": "results.labels",
    "load_model": "catalogue",
    "load_result": "results.files",
    "models": "catalogue",
    "plot": "verbs.pictures",
    "present_value": "solvers.differentiable.trajectory",
    "run": "study.runner",
    "save": "results.files",
    "show": "catalogue",
    "stability_margin": "solvers.differentiable.steady_state",
    "steady_state": "solvers.differentiable.steady_state",
    "to_arviz": "results.draws",
    "trajectory": "solvers.differentiable.trajectory",
    "vector_field": "solvers.differentiable.vector_field",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxfish' has no attribute {name!r}")
    return getattr(import_module(f"jaxfish.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
