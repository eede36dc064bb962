import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.options.grammar import given, pairs_of, parse_settings, ranges_of, values_of
from jaxfish.results.formats.model_file import check_printable
from jaxfish.verbs.fit.compute import fit
from jaxfish.verbs.invoke import chosen_model, prepare
from jaxfish.verbs.output import write_files
from jaxfish.verbs.summary import print_summary


def run(arguments: Namespace) -> None:
    files = [word for word in arguments.data if "=" not in word or os.path.isfile(word)]  # noqa: PTH113 (Path.is_file raises on a long name)
    words = [word for word in arguments.data if word not in files]
    values = values_of(parse_settings(words))
    ranges = ranges_of([w for w in words if w.partition("=")[0] not in values], "fit", {})
    free = [name.strip() for names in arguments.free for name in names.split(",") if name.strip()]
    if fixed := [name for name in ranges if name not in free]:
        raise JaxfishError(f"{fixed[0]} has a range but is not in --free")
    prepare(arguments, also=(".toml",))
    _spare(arguments.output, [*files, arguments.model])
    model = chosen_model(arguments, values)
    if any(path.suffix.lower() == ".toml" for path in arguments.output):
        check_printable(model.to_dict())
    result = fit(
        model,
        files,
        observe=pairs_of(arguments.observe, "--observe"),
        drive=pairs_of(arguments.drive, "--drive"),
        free=dict.fromkeys(free) | ranges,
        error=_errors(arguments.error),
        **given(arguments, "time", "timing", "yearly", "starts", "seed", "device"),
    )
    write_files(result, arguments.output)
    print_summary(result, arguments.output, arguments.json)


def _spare(outputs: list[Path], inputs: list[str]) -> None:
    for path in outputs:
        if os.path.realpath(path) in map(os.path.realpath, inputs):
            raise JaxfishError(f"cannot write {path}: the fit reads it; choose another name")


def _errors(words: list[str]) -> Any:
    """One for all indices, or COLUMN=KIND for some."""
    if len(words) == 1 and "=" not in words[0]:
        return words[0]
    return pairs_of(words, "--error")
