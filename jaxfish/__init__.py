"""A batched bifurcation explorer for bioeconomic fishery models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxfish.errors import JaxfishError, RangeWarning
from jaxfish.version import __version__

if TYPE_CHECKING:
    from jaxfish.analysis.equilibria import equilibria
    from jaxfish.analysis.scan import scan
    from jaxfish.batch.labels import labels
    from jaxfish.batch.store.files import load_result, save
    from jaxfish.catalogue import load_model, models, show
    from jaxfish.model.model import Model
    from jaxfish.plots.plot import plot

__all__ = [
    "JaxfishError",
    "Model",
    "RangeWarning",
    "__version__",
    "equilibria",
    "labels",
    "load_model",
    "load_result",
    "models",
    "plot",
    "save",
    "scan",
    "show",
]

# Imported on first use, so that `jaxfish --help` does not wait for JAX.
_HOMES = {
    "Model": "model.model",
    "equilibria": "analysis.equilibria",
    "labels": "batch.labels",
    "load_model": "catalogue",
    "load_result": "batch.store.files",
    "models": "catalogue",
    "plot": "plots.plot",
    "save": "batch.store.files",
    "scan": "analysis.scan",
    "show": "catalogue",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxfish' has no attribute {name!r}")
    return getattr(import_module(f"jaxfish.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
