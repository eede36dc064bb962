"""From a study file to commands, each of them checked."""

import re
import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import jaxfish
from jaxfish.catalogue import load_model
from jaxfish.cli.parser import ANALYSES, options_of, parse
from jaxfish.errors import JaxfishError, unknown
from jaxfish.fisheries import BUILT_IN
from jaxfish.model.model import Model
from jaxfish.model.toml_file import MAX_BYTES, from_tables
from jaxfish.text import known_keys, parse_toml, read_text
from jaxfish.version import FORMAT_VERSION

MAX_STEPS = 500

_KEYS = ("format_version", "title", "description", "model", "settings", "formats", "analysis")
_STEP_KEYS = ("verb", "name", "title", "description", "model", "settings", "formats", "data")
_SET_BY_THE_STUDY = ("output", "json", "quiet", "help")


@dataclass(frozen=True)
class Step:
    name: str
    title: str
    description: str
    model: Model
    words: list[str]  # the command, with paths as the study file has them
    inputs: dict[str, Path]  # where those of the words that are data files lie
    files: list[str]  # the first holds the result, and the second is a PNG

    @property
    def command(self) -> str:
        return shlex.join(["jaxfish", *self.words])

    def arguments(self, folder: Path, progress: bool) -> Namespace:
        arguments = parse([str(self.inputs.get(word, word)) for word in self.words])
        arguments.output, arguments.quiet = [folder / file for file in self.files], not progress
        arguments.study_model = self.model
        return arguments


@dataclass(frozen=True)
class Study:
    path: Path
    text: str
    title: str
    description: str
    steps: list[Step]


def shipped() -> dict[str, Path]:
    """A wheel holds the folder within the package, and a clone beside it."""
    package = Path(jaxfish.__file__).parent
    folder = next(filter(Path.is_dir, (package / "sweeps", package.parent / "sweeps")), package)
    return {name: folder / f"{name}.toml" for name in BUILT_IN}


def read_study(source: str | PathLike[str]) -> Study:
    if not isinstance(source, str | PathLike):
        raise JaxfishError(f"a study is a name or a path, not {type(source).__name__}")
    path = shipped().get(str(source), Path(source))
    if not path.suffix and len(path.parts) <= 1:
        raise JaxfishError(unknown("study", source, shipped()))
    text = read_text(path, MAX_BYTES)
    with blamed_on(str(path)):
        tables = parse_toml(text)
        if "equations" in map(str.lower, tables):
            raise JaxfishError("this is a model, not a study; a study has [[analysis]] tables")
        document = known_keys(tables, _KEYS, "key")
        if document.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
            raise JaxfishError(f"this jaxfish reads format versions up to {FORMAT_VERSION}")
        entries = document.get("analysis")
        if not (isinstance(entries, list) and entries and all(type(x) is dict for x in entries)):
            raise JaxfishError("a study needs analyses, each headed [[analysis]]")
        if len(entries) > MAX_STEPS:
            raise JaxfishError(f"it has {len(entries):,} analyses; the limit is {MAX_STEPS}")
        model = _model(document["model"], path) if "model" in document else None
        steps: list[Step] = []
        for number, entry in enumerate(entries, 1):
            with blamed_on(f"analysis {number}"):
                steps.append(_step(entry, document, model, path, {x.name.lower() for x in steps}))
        title, description = (_text(document, key) for key in ("title", "description"))
    return Study(path, text, title or path.stem, description, steps)


@contextmanager
def blamed_on(place: str) -> Iterator[None]:
    try:
        yield
    except JaxfishError as error:
        raise JaxfishError(f"{place}: {error}") from None


def _step(
    entry: dict[str, Any], study: dict[str, Any], shared: Model | None, path: Path, taken: set[str]
) -> Step:
    verb = _text({key.lower(): x for key, x in entry.items()}, "verb").lower().replace("_", "-")
    if verb not in ANALYSES:
        raise JaxfishError(unknown("verb", verb, ANALYSES) if verb else "it has no verb")
    options = {key: x for key, x in options_of(verb).items() if key not in _SET_BY_THE_STUDY}
    table = {key.replace("-", "_"): value for key, value in entry.items()}
    table = known_keys(table, [*_STEP_KEYS, *options], f"key of {verb}")
    if "model" not in table and shared is None:
        raise JaxfishError("neither it nor the study names a model")
    model = shared if shared and "model" not in table else _model(table["model"], path)
    source = table.get("model", study.get("model"))

    inputs = {file: path.parent / file.replace("\\", "/") for file in _strings(table, "data")}
    if bool(inputs) != (verb == "fit"):
        raise JaxfishError("fit takes its files as data, and no other verb does")
    own = _settings(table)
    # A range that an option gives, as control does, takes the place of the study's value too.
    given = [x for key in ("control", "uncertain") for x in _strings(table, key)]
    overridden = {word.partition("=")[0] for word in (*own, *given)}
    settings = [x for x in _settings(study) if x.partition("=")[0] not in overridden] + own
    words = [verb, source if isinstance(source, str) else "MODEL", *inputs, *settings]
    if dashed := [word for word in words if word.startswith("-")]:
        raise JaxfishError(f"{dashed[0]:.80} looks like an option; give an option as a key")
    for key in filter(options.__contains__, table):
        words += _option(key, table[key], options[key])

    name = _name(table, verb, taken)
    files = [f"{name}.{x}" for x in _formats(table if "formats" in table else study, verb)]
    title, description = (_text(table, key) for key in ("title", "description"))
    return Step(name, title or name, description, model, words, inputs, files)


def _model(source: Any, study: Path) -> Model:
    with blamed_on("model"):
        if isinstance(source, dict):
            return from_tables(source, study.stem)
        if not isinstance(source, str):
            raise JaxfishError("it is a built-in name, a file or a table")
        is_file = source not in BUILT_IN and Path(source).suffix
        return load_model(study.parent / source.replace("\\", "/") if is_file else source)


def _name(table: dict[str, Any], verb: str, taken: set[str]) -> str:
    spare = (verb + f"_{k}" * (k > 1) for k in range(1, MAX_STEPS + 2))
    name = _text(table, "name") or next(x for x in spare if x not in taken)
    if not re.fullmatch(r"\w[\w-]{0,59}", name):
        raise JaxfishError(f"{name!r:.80} cannot name files: use up to 60 letters, digits, _ and -")
    if name.lower() in taken:
        raise JaxfishError(f"an earlier analysis has the name {name}")
    return name


def _formats(table: dict[str, Any], verb: str) -> list[str]:
    asked = [word.lower().removeprefix(".") for word in _strings(table, "formats")]
    known = ("png", "pdf", "svg", "nc", "zarr", "csv", *["toml"] * (verb == "fit"))
    for word in set(asked) - set(known):
        raise JaxfishError(unknown("format", word, known))
    return list(dict.fromkeys(["zarr" if "zarr" in asked else "nc", "png", *asked]))


def _settings(table: dict[str, Any]) -> list[str]:
    if isinstance(settings := table.get("settings"), dict):
        return [f"{name}={_word(name, value)}" for name, value in settings.items()]
    text = " ".join(word for line in _strings(table, "settings") for word in line.split())
    return re.sub(r" ?([=,:]) ?", r"\1", text).split()


def _option(key: str, value: Any, action: str) -> list[str]:
    flag = "--" + key.replace("_", "-")
    if action == "store_true":
        if not isinstance(value, bool):
            raise JaxfishError(f"{key} is true or false, not {value!r:.80}")
        return [flag] * value
    repeated = value if action == "append" and isinstance(value, list) else [value]
    words = [_word(key, x) for x in repeated]
    return [y for x in words for y in ([f"{flag}={x}"] if x.startswith("-") else [flag, x])]


def _word(key: str, value: Any) -> str:
    values = value if isinstance(value, list) else [value]
    if not values or any(type(x) not in (str, int, float) for x in values):
        raise JaxfishError(f"{key} takes text or numbers, not {value!r:.80}")
    return ",".join(map(str, values))


def _strings(table: dict[str, Any], key: str) -> list[str]:
    value = table.get(key, [])
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(x, str) for x in values):
        raise JaxfishError(f"{key} must be text, or a list of texts")
    return values


def _text(table: dict[str, Any], key: str) -> str:
    if not isinstance(value := table.get(key, ""), str):
        raise JaxfishError(f"{key} must be text, not {value!r:.80}")
    return value
