"""Finding a model by name or path, and describing it."""

from os import PathLike
from pathlib import Path

from jaxfish.errors import JaxfishError, unknown
from jaxfish.fisheries import BUILT_IN
from jaxfish.model.description import describe
from jaxfish.model.model import Model
from jaxfish.model.python_file import read_python
from jaxfish.model.toml_file import read_toml

_READERS = {".toml": read_toml, ".py": read_python}


def models() -> dict[str, Model]:
    """The built-in models, by name."""
    return dict(BUILT_IN)


def load_model(source: str | PathLike[str]) -> Model:
    """A built-in model by name, or one from a `.toml` or `.py` file.

    A Python file is run, so load only one that you trust. A TOML file is only parsed.
    """
    if not isinstance(source, str | PathLike):
        raise JaxfishError(f"load_model takes a name or a path, not {type(source).__name__}")
    if isinstance(source, str) and source in BUILT_IN:
        return BUILT_IN[source]
    path = Path(source)
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    if path.suffix or len(path.parts) > 1:
        raise JaxfishError(f"{path}: a model file ends in {' or '.join(_READERS)}")
    raise JaxfishError(unknown("model", source, BUILT_IN))


def show(model: Model | str | PathLike[str]) -> str:
    """A model's equations, states, parameters and citation, as text."""
    return describe(model if isinstance(model, Model) else load_model(model))
