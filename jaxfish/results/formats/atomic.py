"""Writing a file so that it is either whole or untouched."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxfish.errors import JaxfishError


def check_writable(path: Path) -> None:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise JaxfishError(f"cannot write {path}: it is a folder")
    check_parent(path)


def check_parent(path: Path) -> None:
    if not path.parent.is_dir():
        raise JaxfishError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if os.access(path, os.F_OK) else path.parent, os.W_OK):
        raise JaxfishError(f"cannot write {path}: permission denied")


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
