"""Compiled kernels on disk, found without tracing them again.

JAX's own cache is keyed by the traced program, and tracing takes most of a short command. Here the
key is what a kernel was built from: jaxfish's code, the values that it closes over, and the shapes
of its arguments. A kernel with anything else in it is left to JAX's cache.
"""

import hashlib
import os
import pickle
import platform
import tempfile
import types
import uuid
import zlib
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxfish.arrays import Device

_PACKAGE = Path(__file__).parents[1]
_PLAIN = (type(None), bool, int, float, str, range, slice, Enum, np.dtype, np.generic)
_folders: list[Path] = []


class _UnknownError(Exception):
    """An object that might change a kernel in a way that its description would not show."""


def keep_executables_in(folder: Path) -> None:
    _folders[:] = [folder]


def entry_for(recipe: object, device: Device) -> Path | None:
    """Where the kernel that is built from `recipe` is kept, if it can be."""
    try:
        if not _folders:
            return None
        own = (device.id, device.device_kind, device.client.platform_version, _described(recipe))
    except (_UnknownError, ValueError):  # the second for a closure with a name not yet bound
        return None
    return (
        _folders[0] / f"{hashlib.sha256(repr((_environment(), own)).encode()).hexdigest()}.kernel"
    )


def load(entry: Path, device: Device) -> tuple[Compiled, Any] | None:
    """The executable, and what was saved beside it. A damaged entry counts as none."""
    with suppress(OSError, zlib.error, pickle.UnpicklingError, RuntimeError):
        serialised, layout = pickle.loads(zlib.decompress(entry.read_bytes()))
        code, inputs, outputs = serialised
        return deserialize_and_load(code, inputs, outputs, device.client, [device]), layout
    return None


def unique_name() -> str:
    """For a program that JAX's cache must not know: what that has loaded is saved without code."""
    return f"kernel_{uuid.uuid4().hex}"


def save(entry: Path, name: str, executable: Compiled, layout: Any) -> None:
    """Whole or not at all, since another command may be reading. Failing only costs time."""
    with suppress(OSError, pickle.PicklingError, AttributeError, RuntimeError, ValueError):
        content = zlib.compress(pickle.dumps((serialize(executable), layout)), 1)
        with tempfile.TemporaryDirectory(dir=entry.parent) as folder:
            (draft := Path(folder, entry.name)).write_bytes(content)
            draft.replace(entry)
        for copy in entry.parent.glob(f"jit_{name}-*"):  # JAX's own, which nothing will ask for
            copy.unlink()


@cache
def _environment() -> str:
    """The machine counts, since code for one CPU may not run on another that shares the disk."""
    source = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source.update(path.read_bytes())
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    processor = np.show_config(mode="dicts")["SIMD Extensions"]
    versions = (platform.python_version(), *map(version, ("jax", "jaxlib", "numpy")))
    return repr((source.hexdigest(), settings, platform.node(), processor, versions))


def _described(x: object, within: tuple[object, ...] = ()) -> object:
    """Nested tuples of plain values. A model's functions describe themselves by `fingerprint`."""
    if any(x is outer for outer in within):
        return "recursion"
    inner = partial(_described, within=(*within, x))
    match x:
        case _ if isinstance(x, _PLAIN):
            return repr(x)
        case jax.Device():
            return x.platform
        case np.ndarray():
            return (x.shape, x.dtype.str, x.tobytes())
        case tuple() | list():
            return (type(x).__qualname__, *map(inner, x))
        case dict():
            return inner(list(x.items()))
        case partial():
            return inner((x.func, x.args, x.keywords))
        case types.MethodType():
            return inner((x.__func__, x.__self__))
        case types.FunctionType() if Path(x.__code__.co_filename).is_relative_to(_PACKAGE):
            code, closure = x.__code__, [cell.cell_contents for cell in x.__closure__ or ()]
            place = (x.__module__, code.co_qualname, next(reversed([*code.co_positions()])))
            return (place, code.co_code, inner((closure, x.__defaults__, x.__kwdefaults__)))
        case _ if fingerprint := getattr(x, "fingerprint", None):
            return fingerprint
    raise _UnknownError
