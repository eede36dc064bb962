"""What commands write: files by their extension, and text or JSON on stdout."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.files import FORMATS, save
from jaxfish.results.formats.atomic import check_parent, check_writable, replacing

_PICTURES = (".png", ".pdf", ".svg")


def check_paths(paths: Sequence[Path], also: Sequence[str] = ()) -> None:
    """Before the work, so that none is lost to a slip in a name."""
    for path in paths:
        if path.suffix.lower() not in (known := (*_PICTURES, *FORMATS, *also)):
            endings = ", ".join(known)
            raise JaxfishError(f"cannot write {path}: the name must end in one of {endings}")
        (check_parent if path.suffix.lower() == ".zarr" else check_writable)(path)


def unstored(paths: Sequence[Path]) -> list[Path]:
    """Without the store, which a verb over a grid has written itself."""
    return [path for path in paths if path.suffix.lower() != ".zarr"]


def write_files(result: xr.Dataset, paths: Sequence[Path], **picture: Any) -> None:
    """The data first: it is the dearer, and a picture can be drawn from it again."""
    pictures = [path for path in paths if path.suffix.lower() in _PICTURES]
    for path in paths:
        if path not in pictures:
            save(result, path)
    if pictures:
        from jaxfish.verbs.pictures import plot  # Matplotlib is slow to import

        figure = plot(result, **picture)
        for path in pictures:
            with replacing(path) as draft:
                figure.savefig(draft, format=path.suffix[1:].lower())


def print_json(data: Any) -> None:
    print(json.dumps(_finite(data), allow_nan=False))


def _finite(data: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
