"""Writing a file so that it is either whole or untouched."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxfish.errors import JaxfishError


def check_writable(path: Path) -> None:
    """A file is replaced by renaming another, so its folder must be writable too."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise JaxfishError(f"cannot write {path}: it is a folder")
    check_parent(path)
    if path.exists() and not path.is_file():
        raise JaxfishError(f"cannot write {path}: it is no ordinary file")


def check_parent(path: Path) -> None:
    """By making a file there, since permissions do not show all that can be in the way."""
    try:
        if not path.parent.is_dir():
            raise JaxfishError(f"cannot write {path}: there is no folder {path.parent}")
        target = Path(os.path.realpath(path))
        folder = target if target.is_dir() else target.parent
        if not all(os.access(x, os.W_OK) for x in (folder, target) if x.exists()):
            raise JaxfishError(f"cannot write {path}: permission denied")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise JaxfishError(f"cannot write {path}: {error.strerror}") from None


def write_durably(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if all goes well."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".jaxfish-{uuid.uuid4().hex}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise JaxfishError(f"cannot write {path}: {reason}") from error
    finally:
        draft.unlink(missing_ok=True)
