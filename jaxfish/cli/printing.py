"""What commands print: a summary or JSON on stdout, and remarks on stderr."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfish.text import printable

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


def say(message: str) -> None:
    print(f"jaxfish: {printable(message)}", file=sys.stderr)


def print_bounds_note(model: "Model", arguments: Namespace) -> None:
    from jaxfish.catalogue import guessed_bounds

    if not arguments.bounds and (note := guessed_bounds(model, arguments.model)):
        say(note)


def write_and_summarise(
    work: Callable[[], "xr.Dataset"], files: Sequence[Path], as_json: bool, resumes: bool = False
) -> None:
    """`work` writes the files. The summary is printed even if that fails."""
    from jaxfish.verbs.output import WriteError, is_store

    older = [x for x in files if os.path.lexists(x) and not (resumes and is_store(x))]
    try:
        _print_summary(work(), files, older, as_json)
    except WriteError as error:
        _print_summary(error.result, error.written, older, as_json)
        raise


def _print_summary(
    result: "xr.Dataset", files: Sequence[Path], older: Sequence[Path], as_json: bool
) -> None:
    from jaxfish.verbs.summary import summary_data, summary_text

    if as_json:
        replaced = [str(path) for path in files if path in older]
        print_json(
            {**summary_data(result), "files": [*map(str, files)]}
            | ({"replaced": replaced} if replaced else {})
        )
    else:
        lines = [f"wrote {x}{', which replaced an older one' * (x in older)}" for x in files]
        print(summary_text(result), *map(printable, lines), sep="\n")


def print_json(data: Mapping[str, object]) -> None:
    print(json.dumps(_finite(data), allow_nan=False))


def _finite(data: object) -> object:
    """JSON has no NaN and no infinity."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
