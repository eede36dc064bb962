"""The per-user cache of compiled kernels, which the command line turns on."""

import os
import time
import zlib
from contextlib import suppress
from pathlib import Path

import jax
from platformdirs import user_cache_path

from jaxfish.batch.executables import keep_executables_in

_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # how an entry begins, if JAX had that codec and not only zlib
_CLOCK_GRAIN = 2  # seconds, the coarsest that file systems keep


def use_compilation_cache() -> None:
    """Keep to a cache that JAX has been given, and do without one where none can be written."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        base = Path(os.environ.get("JAXFISH_CACHE_DIR") or user_cache_path("jaxfish"))
        folder = base / "kernels"
        try:
            # What is in the cache gets run, so nobody else may write there.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        with suppress(OSError):
            drop_damaged_entries(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        keep_executables_in(folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def drop_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that a kill has cut short, and never replaces it.

    Only the entries that have changed since the last check are read.
    """
    stamp, now = folder / "checked", time.time()
    since = stamp.stat().st_mtime - _CLOCK_GRAIN if stamp.exists() else 0
    for entry in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # another command is doing the same
            if entry.stat().st_mtime >= since and not _is_whole(entry.read_bytes()):
                entry.unlink()
    stamp.touch()
    os.utime(stamp, (now, now))


def _is_whole(entry: bytes) -> bool:
    try:
        if entry.startswith(_ZSTANDARD):
            from numcodecs import Zstd  # slow to import

            Zstd().decode(entry)
        else:
            zlib.decompress(entry)
    except (zlib.error, RuntimeError):
        return False
    return True
