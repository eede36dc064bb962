"""Finding a model by name or path, and describing it."""

from os import PathLike
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError, unknown
from jaxfish.fisheries import BUILT_IN
from jaxfish.model.bounds import bounded
from jaxfish.model.description import describe
from jaxfish.model.model import Model
from jaxfish.model.python_file import read_python
from jaxfish.model.toml_file import read_toml
from jaxfish.model.toml_text import as_toml
from jaxfish.model.xppaut.reader import read_ode

_READERS = {".toml": read_toml, ".ode": read_ode, ".py": read_python}


def models() -> dict[str, Model]:
    """The built-in models.

    Returns:
        Each model, by the name that `load_model` and the commands take.

    Example:
        >>> import jaxfish as jf
        >>> jf.models()["two_zone"].outputs
        ('harvest', 'rent')
    """
    return dict(BUILT_IN)


def load_model(source: str | PathLike[str], *, bounds: Any = None) -> Model:
    """A built-in model by name, or one from a `.toml`, `.ode` or `.py` file.

    A Python file is run, so load only one that you trust. The others are only parsed.

    Args:
        source: A name that `models` lists, or the path of a file.
        bounds: Replaces the bounds of the states. It is "none", "non-negative", or the two ends
            for some states, as in `{"v": (-100, 50)}`.

    Returns:
        The model, to hand to any verb.

    Example:
        >>> import jaxfish as jf
        >>> list(jf.load_model("two_zone").states)
        ['x', 'y', 'z', 'E']
    """
    return bounded(_found(source), bounds)


def show(model: Model | str | PathLike[str], *, toml: bool = False) -> str:
    """Describe a model: its equations, states, parameters and citation.

    Args:
        model: A model, the name of a built-in one, or the path of a model file.
        toml: Write the text of a model file, which `load_model` reads back.

    Returns:
        The text, which is not printed.

    Example:
        >>> import jaxfish as jf
        >>> "[equations]" in jf.show("two_zone", toml=True).splitlines()
        True
    """
    model = model if isinstance(model, Model) else load_model(model)
    if toml:
        return as_toml(model.to_dict())
    return describe(model.to_dict())


def guessed_bounds(model: Model, source: str) -> str | None:
    """A note on the bounds of the states, if the model's file has no way to give them."""
    if not source.lower().endswith(".ode"):
        return None
    choice = "unbounded, as they can be negative"
    if all(state.lower == 0 for state in model._states.values()):
        choice = "non-negative, as its flow keeps them so"
    return f"the states of {model.name} are taken as {choice}; --bounds changes that"


def _found(source: str | PathLike[str]) -> Model:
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
