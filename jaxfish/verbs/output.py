"""Writing a result to files, each in the format that its extension names."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.files import FORMATS, save
from jaxfish.results.formats.atomic import check_parent, check_writable, replacing
from jaxfish.results.formats.zarr_store import check_replaceable

_PICTURES = (".png", ".pdf", ".svg")
EXTENSIONS = (*_PICTURES, *FORMATS)


class WriteError(JaxfishError):
    """The work is done, and some of its files are not."""

    def __init__(self, message: str, result: xr.Dataset, written: list[Path]) -> None:
        super().__init__(message)
        self.result, self.written = result, written


def is_store(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def check_paths(paths: Sequence[Path], also: Sequence[str] = (), resumes: bool = False) -> None:
    """Before the work, so that none is lost. A verb that `resumes` checks its store itself."""
    for path in paths:
        if path.suffix.lower() not in (known := (*EXTENSIONS, *also)):
            endings = ", ".join(known)
            raise JaxfishError(f"cannot write {path}: the name must end in one of {endings}")
        if is_store(path):
            (check_parent if resumes else check_replaceable)(path)
        else:
            check_writable(path)


def write_files(result: xr.Dataset, paths: Sequence[Path], is_kept: bool, **picture: Any) -> None:
    """A failure stops no other file. Unless the result `is_kept`, it then goes somewhere else.

    The data come first, since a picture can be drawn from them again.
    """
    figure, written, failures = cache(partial(_figure, result, **picture)), [], []
    for path in sorted(paths, key=lambda path: path.suffix.lower() in _PICTURES):
        try:
            if path.suffix.lower() in _PICTURES:
                with replacing(path) as draft:
                    figure().savefig(draft, format=path.suffix[1:].lower())
            else:
                save(result, path)
            written.append(path)
        except (JaxfishError, MemoryError) as error:
            failures.append(str(error) or f"cannot write {path}: out of memory")
    if failures:
        if not is_kept and not any(path.suffix.lower() in FORMATS for path in written):
            failures.append(_saved_elsewhere(result))
        raise WriteError("; ".join(dict.fromkeys(failures)), result, written)


def _figure(result: xr.Dataset, **picture: Any) -> Any:
    from jaxfish.verbs.pictures import plot  # Matplotlib is slow to import

    return plot(result, **picture)


def _saved_elsewhere(result: xr.Dataset) -> str:
    """In the folder for temporary files, at home or here, which may be on different disks."""
    for folder in (tempfile.gettempdir, Path.home, Path.cwd):
        with suppress(OSError, RuntimeError):
            handle, name = tempfile.mkstemp(".nc", f"jaxfish-{result.attrs['verb']}-", folder())
            os.close(handle)
            with suppress(JaxfishError, MemoryError):
                save(result, name)
                return f"the result is saved in {name}"
            Path(name).unlink()
    return "the result could not be saved anywhere else either"
