"""Calling a verb for a command or for a step of a study, and writing its files."""

import os
from collections.abc import Mapping, Sequence
from inspect import Parameter
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.model.bounds import bounded
from jaxfish.model.model import Model
from jaxfish.model.toml_text import check_printable
from jaxfish.options.declaration import Keyword, Verb, flag_of
from jaxfish.options.grammar import parse_settings, split_ties, values_of, varied_of
from jaxfish.options.types import ForPictures, Uncertain, VariedIntervals
from jaxfish.results.draws import joint_draws
from jaxfish.verbs.output import check_paths, is_store, write_files
from jaxfish.verbs.registry import picture_of


class Invocation(NamedTuple):
    """A verb with its arguments, as a command or a study gives them."""

    verb: Verb
    model: Model
    source: str  # the model's name or path
    settings: Sequence[str]  # such as tau=0:12:500
    options: Mapping[str, Sequence[str]]  # by name, the word after each use of its flag
    data: Sequence[str] = ()  # paths

    @property
    def fits(self) -> list[str]:
        """The path of a saved posterior, if the call reads one."""
        words = self.options.get("uncertain", ())
        return list(words) if len(words) == 1 and Uncertain.is_path(words[0]) else []


def parse_options(
    flags: Mapping[str, Keyword], words: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    for name, keyword in flags.items():
        if keyword.default is Parameter.empty and not words.get(name):
            raise JaxfishError(f"{flag_of(name)} is required")
    return {name: flags[name].option.parse(x, flag_of(name)) for name, x in words.items() if x}


def invoke(call: Invocation, outputs: Sequence[Path], progress: bool) -> xr.Dataset:
    """Whatever is wrong with the call or the paths is refused before any work."""
    ties, words = split_ties(call.settings, call.model.states)
    verb, settings = call.verb, parse_settings(words)
    arguments = parse_options(verb.flags, call.options)
    for name, value in arguments.items():
        if isinstance(verb.flags[name].option, VariedIntervals):
            for twice in _varied_by(value, call.model) & settings.keys():
                raise JaxfishError(f"{twice} is given twice: as a setting, and to {flag_of(name)}")
    model = bounded(call.model, arguments.pop("bounds", None)).set(**values_of(settings), **ties)
    picture = {
        name: option.check(arguments.pop(name), name)
        for name, option in verb.picture.items()
        if name in arguments
    }
    arguments |= verb.settings(varied_of(settings), arguments)
    _check_outputs(call, model, outputs)
    if "show" in picture:
        arguments |= picture_of(verb).prepare(str(picture["show"]), model, arguments)
    arguments |= _for_outputs(verb, outputs)
    if verb.takes_data:
        arguments["data"] = call.data
    result = verb.function(model, progress=progress, **arguments)
    files = [path for path in outputs if path != arguments.get("store")]
    write_files(result, files, is_kept="store" in arguments, **picture)
    return result


def _varied_by(value: Any, model: Model) -> set[str]:
    """The names in some ranges, or those that a saved posterior has draws of."""
    return set(value if isinstance(value, dict) else joint_draws(value, model.parameters, 1).values)


def _check_outputs(call: Invocation, model: Model, outputs: Sequence[Path]) -> None:
    check_paths(outputs, call.verb.formats, resumes=call.verb.over_grids)
    read = (*call.data, call.source, *call.fits)
    inputs = {os.path.realpath(path) for path in read}
    for path in outputs:
        if os.path.realpath(path) in inputs:
            raise JaxfishError(
                f"cannot write {path}: the {call.verb.command} reads it; choose another name"
            )
        if path.suffix.lower() == ".toml":
            check_printable(model.to_dict())


def _for_outputs(verb: Verb, outputs: Sequence[Path]) -> dict[str, object]:
    """The keywords that follow from the files which are asked for."""
    arguments: dict[str, object] = {
        name: bool(outputs)
        for name, keyword in verb.keywords.items()
        if isinstance(keyword.option, ForPictures)
    }
    if verb.over_grids and (stores := list(filter(is_store, outputs))):
        if len(stores) > 1:
            raise JaxfishError("give one .zarr store")
        arguments["store"] = stores[0]
    return arguments
