"""Writing a result to files, each in the format that its extension names."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.files import FORMATS, save
from jaxfish.results.formats.atomic import check_parent, check_writable, replacing

_PICTURES = (".png", ".pdf", ".svg")
EXTENSIONS = (*_PICTURES, *FORMATS)


def is_store(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def check_paths(paths: Sequence[Path], also: Sequence[str] = ()) -> None:
    """Before the work, so that none is lost to a slip in a name."""
    for path in paths:
        if path.suffix.lower() not in (known := (*EXTENSIONS, *also)):
            endings = ", ".join(known)
            raise JaxfishError(f"cannot write {path}: the name must end in one of {endings}")
        if is_store(path):
            check_parent(path)
        else:
            check_writable(path)


def write_files(result: xr.Dataset, paths: Sequence[Path], **picture: Any) -> None:
    """The data come first, since a picture can be drawn from them again."""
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
