"""From a study file to the calls of its steps."""

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from jaxfish.catalogue import find_model
from jaxfish.errors import JaxfishError, unknown
from jaxfish.examples import is_example, located, names_of
from jaxfish.model.model import Model
from jaxfish.model.toml_file import MAX_BYTES, from_tables
from jaxfish.options.declaration import Verb, flag_of
from jaxfish.options.types import Option, Switch, VariedIntervals
from jaxfish.text import known_keys, parse_toml, read_text
from jaxfish.verbs.invoke import Invocation
from jaxfish.verbs.output import EXTENSIONS
from jaxfish.verbs.registry import COMMANDS
from jaxfish.version import FORMAT_VERSION

TomlTable = dict[str, Any]

MAX_STEPS = 500  # far above any real study, and still checked in reasonable time

_KEYS = ("format_version", "title", "description", "model", "settings", "formats", "analysis")
_STEP_KEYS = ("verb", "name", "title", "description", "model", "settings", "formats", "data")


@dataclass(frozen=True)
class Step:
    name: str
    title: str
    description: str
    call: Invocation
    command: str  # that does the same, with paths as the study file has them
    files: list[str]  # the first holds the result, and the second is a PNG


@dataclass(frozen=True)
class Study:
    path: Path
    text: str
    title: str
    description: str
    steps: list[Step]


def read_study(source: str | PathLike[str]) -> Study:
    if not isinstance(source, str | PathLike):
        raise JaxfishError(f"a study is a name or a path, not {type(source).__name__}")
    path = located(source, "study")
    if not path.suffix and len(path.parts) <= 1:
        raise JaxfishError(unknown("study", source, names_of("study")))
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
    entry: TomlTable, study: TomlTable, shared: Model | None, path: Path, taken: set[str]
) -> Step:
    verb = _verb(entry)
    table = {key.replace("-", "_"): value for key, value in entry.items()}
    table = known_keys(table, [*_STEP_KEYS, *verb.flags], f"key of {verb.command}")
    if "model" not in table and shared is None:
        raise JaxfishError("neither it nor the study names a model")
    model = shared if shared and "model" not in table else _model(table["model"], path)
    source = table.get("model", study.get("model"))
    source = source if isinstance(source, str) else "MODEL"

    data = _strings(table, "data")
    if bool(data) != verb.takes_data:
        needs = "needs its files as data" if verb.takes_data else "takes no data"
        raise JaxfishError(f"{verb.command} {needs}")
    options = {
        key: _words(key, x, verb.flags[key].option) for key, x in table.items() if key in verb.flags
    }
    settings = _merged_settings(verb, study, table, options)
    paths = [str(located(file.replace("\\", "/"), "data", _folder(path))) for file in data]
    call = Invocation(verb, model, source, settings, options, paths)
    command = _as_command(call, data)
    if fits := [str(path.parent / file.replace("\\", "/")) for file in call.fits]:
        call = call._replace(options=options | {"uncertain": fits})

    name = _name(table, verb.command, taken)
    files = [f"{name}.{x}" for x in _formats(table if "formats" in table else study, verb)]
    title, description = (_text(table, key) for key in ("title", "description"))
    return Step(name, title or name, description, call, command, files)


def _verb(entry: TomlTable) -> Verb:
    name = _text({key.lower(): x for key, x in entry.items()}, "verb").lower().replace("_", "-")
    if name not in COMMANDS:
        raise JaxfishError(unknown("verb", name, COMMANDS) if name else "it has no verb")
    return COMMANDS[name]


def _merged_settings(
    verb: Verb, study: TomlTable, step: TomlTable, options: Mapping[str, list[str]]
) -> list[str]:
    """The step's own settings, and the ranges that it varies, override those of the study."""
    own = _settings(step)
    ranges = [
        word
        for key, words in options.items()
        if isinstance(verb.flags[key].option, VariedIntervals)
        for word in words
    ]
    overridden = {word.partition("=")[0] for word in (*own, *ranges)}
    settings = [x for x in _settings(study) if x.partition("=")[0] not in overridden] + own
    if dashed := [word for word in settings if word.startswith("-")]:
        raise JaxfishError(f"{dashed[0]:.80} looks like an option; give an option as a key")
    return settings


def _as_command(call: Invocation, data: list[str]) -> str:
    """For a reader of the report."""
    words = ["jaxfish", call.verb.command, call.source, *data, *call.settings]
    for name, uses in call.options.items():
        for word in uses:
            if isinstance(call.verb.flags[name].option, Switch):
                words.append(flag_of(name))
            else:
                words += (
                    [f"{flag_of(name)}={word}"] if word.startswith("-") else [flag_of(name), word]
                )
    return shlex.join(words)


def _model(source: object, study: Path) -> Model:
    with blamed_on("model"):
        if isinstance(source, dict):
            return from_tables(source, study.stem)
        if not isinstance(source, str):
            raise JaxfishError("it is a name, a file or a table")
        return find_model(source.replace("\\", "/"), _folder(study))


def _folder(study: Path) -> Path:
    """Where its paths start. An example takes the user's own copy of its model, if there is one."""
    return Path() if is_example(study) else study.parent


def _name(table: TomlTable, verb: str, taken: set[str]) -> str:
    spare = (f"{verb}_{k}" if k > 1 else verb for k in range(1, MAX_STEPS + 2))
    name = _text(table, "name") or next(x for x in spare if x not in taken)
    if not re.fullmatch(r"\w[\w-]{0,59}", name):
        raise JaxfishError(f"{name!r:.80} cannot name files: use up to 60 letters, digits, _ and -")
    if name.lower() in taken:
        raise JaxfishError(f"an earlier analysis has the name {name}")
    return name


def _formats(table: TomlTable, verb: Verb) -> list[str]:
    asked = [word.lower().removeprefix(".") for word in _strings(table, "formats")]
    known = [x.removeprefix(".") for x in (*EXTENSIONS, *verb.formats)]
    for word in set(asked) - set(known):
        raise JaxfishError(unknown("format", word, known))
    return list(dict.fromkeys(["zarr" if "zarr" in asked else "nc", "png", *asked]))


def _settings(table: TomlTable) -> list[str]:
    if isinstance(settings := table.get("settings"), dict):
        return [f"{name}={_word(name, value)}" for name, value in settings.items()]
    text = " ".join(word for line in _strings(table, "settings") for word in line.split())
    return re.sub(r" ?([=,:]) ?", r"\1", text).split()


def _words(key: str, value: object, option: Option) -> list[str]:
    """A key's value in the form that its option parses: a word for each use."""
    if isinstance(option, Switch):
        if not isinstance(value, bool):
            raise JaxfishError(f"{key} is true or false, not {value!r:.80}")
        return [""] if value else []
    uses = value if option.repeats and isinstance(value, list) else [value]
    return [_word(key, x) for x in uses]


def _word(key: str, value: object) -> str:
    values = value if isinstance(value, list) else [value]
    if not values or any(type(x) not in (str, int, float) for x in values):
        raise JaxfishError(f"{key} takes text or numbers, not {value!r:.80}")
    return ",".join(map(str, values))


def _strings(table: TomlTable, key: str) -> list[str]:
    value = table.get(key, [])
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(x, str) for x in values):
        raise JaxfishError(f"{key} must be text, or a list of texts")
    return values


def _text(table: TomlTable, key: str) -> str:
    if not isinstance(value := table.get(key, ""), str):
        raise JaxfishError(f"{key} must be text, not {value!r:.80}")
    return value
