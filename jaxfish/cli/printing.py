"""What commands print: a summary or JSON on stdout, and remarks on stderr."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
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


def print_summary(result: "xr.Dataset", files: Sequence[Path], as_json: bool) -> None:
    from jaxfish.verbs.summary import summary_data, summary_text

    if as_json:
        print_json({**summary_data(result), "files": [*map(str, files)]})
    else:
        print(summary_text(result), *(printable(f"wrote {path}") for path in files), sep="\n")


def print_json(data: Mapping[str, object]) -> None:
    print(json.dumps(_finite(data), allow_nan=False))


def _finite(data: object) -> object:
    """JSON has no NaN and no infinity."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
