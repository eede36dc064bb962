"""Finding a model by name or path, and describing it."""

from os import PathLike
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError, unknown, warn
from jaxfish.examples import is_bare, is_example, kind_of, located, names_of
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
    """A built-in model or an example by name, or a model from a `.toml`, `.ode` or `.py` file.

    A Python file is run, so load only one that you trust. The others are only parsed.

    Args:
        source: A name that `jaxfish models` lists, or the path of a file. A file of your own, such
            as `open_access.toml` in the current folder, wins over the example of that name.
        bounds: Replaces the bounds of the states. It is "none", "non-negative", or the two ends
            for some states, as in `{"v": (-100, 50)}`.

    Returns:
        The model, to hand to any verb.

    Example:
        >>> import jaxfish as jf
        >>> list(jf.load_model("two_zone").states)
        ['x', 'y', 'z', 'E']
    """
    return bounded(find_model(source), bounds)


def show(model: Model | str | PathLike[str], *, toml: bool = False) -> str:
    """Describe a model: its equations, states, parameters and citation.

    Args:
        model: A model, or a name or a path as for `load_model`.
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


def find_model(source: str | PathLike[str], folder: Path = Path()) -> Model:
    """A relative path starts at the folder."""
    if not isinstance(source, str | PathLike):
        raise JaxfishError(f"load_model takes a name or a path, not {type(source).__name__}")
    if isinstance(source, str) and source in BUILT_IN:
        # Stored studies and programs rely on these names, so no file can take one over.
        if kind_of(folder / f"{source}.toml") == "model":
            warn(f"{source} is the built-in model; for your own, write {source}.toml", UserWarning)
        return BUILT_IN[source]
    path = located(source, "model", folder)
    if is_example(path) and Path(source).suffix and is_bare(source):  # a file may have gone missing
        warn(f"there is no file {folder / source}, so the example of that name is used", Warning)
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    if path.suffix or len(Path(source).parts) > 1:
        raise JaxfishError(f"{path}: a model file ends in {' or '.join(_READERS)}")
    raise JaxfishError(unknown("model", source, [*BUILT_IN, *names_of("model")]))
