"""The models, studies and data that ship with jaxfish, and finding a file by its bare name."""

import os
from contextlib import suppress
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

from jaxfish.errors import JaxfishError, collecting_warnings
from jaxfish.model.toml_file import MAX_BYTES
from jaxfish.text import parse_toml, read_text

Kind = Literal["model", "study", "data"]
_ENDINGS = {"model": ".toml", "study": ".toml", "data": ".csv"}


class Example(NamedTuple):
    kind: Kind
    path: Path
    description: str


@cache
def examples() -> dict[str, Example]:
    """By name. A wheel holds their folder within the package, and a clone beside it."""
    package = Path(__file__).parent
    folder = next(filter(Path.is_dir, (package / "sweeps", package.parent / "sweeps")), package)
    paths = sorted(path for path in folder.iterdir() if path.suffix in _ENDINGS.values())
    return {path.stem: _example(path) for path in paths}


def names_of(kind: Kind) -> list[str]:
    return [name for name, example in examples().items() if example.kind == kind]


def is_bare(source: str | PathLike[str]) -> bool:
    """Whether it is a name with no folder in it. A Path always means a place on the disk."""
    return isinstance(source, str) and bool(source) and Path(source).name == source


def located(source: str | PathLike[str], kind: Kind, folder: Path = Path()) -> Path:
    """The file that a name or a path means, which need not exist.

    A bare name may leave out its ending. A file in the folder wins over an example of that name.
    """
    path = folder / source
    if not is_bare(source) or ((path.suffix or kind == "data") and _is_file(path)):
        return path
    if path.suffix not in ("", _ENDINGS[kind]):
        return path
    local = folder / f"{Path(source).stem}{_ENDINGS[kind]}"
    # A model and its study may share a name. And `show NAME > NAME.toml` finds an empty file.
    is_local = _is_file(local) and local.stat().st_size > 0
    if is_local and (kind == "data" or kind_of(local) in (kind, None)):
        return local
    if local.stem in names_of(kind):
        return examples()[local.stem].path
    return local if is_local else path


def is_example(path: Path) -> bool:
    return any(path == example.path for example in examples().values())


def kind_of(path: Path) -> Kind | None:
    """That of a TOML file, or None if it is missing, damaged or neither a model nor a study."""
    keys = {key.lower() for key in _tables(path)}
    return "model" if "equations" in keys else "study" if "analysis" in keys else None


def files_of(name: str) -> list[Path]:
    """Those of an example: a study comes with the file of its model."""
    path = examples()[name].path
    model = _tables(path).get("model") if examples()[name].kind == "study" else None
    return [path, examples()[model].path] if model in names_of("model") else [path]


def _example(path: Path) -> Example:
    if path.suffix == _ENDINGS["data"]:  # its first line is a comment
        return Example("data", path, read_text(path, None).partition("\n")[0].strip("# ."))
    tables = _tables(path)
    return Example(kind_of(path) or "model", path, tables.get("title") or tables["description"])


def _tables(path: Path) -> dict[str, Any]:
    """Whatever is wrong with the file is left for its own reader to report."""
    if _is_file(path):
        with suppress(JaxfishError), collecting_warnings():
            return parse_toml(read_text(path, MAX_BYTES))
    return {}


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on a long name)
