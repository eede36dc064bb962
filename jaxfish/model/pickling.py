"""Sending a user's functions to a process that cannot import them."""

import io
import sys
import sysconfig
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

_INSTALLED = tuple(sysconfig.get_paths()[key] for key in ("stdlib", "purelib", "platlib"))


def by_value(thing: object) -> bytes:
    """Pickle with the code itself of every function that no installed package holds."""
    registered: list[ModuleType] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: object) -> Any:
            module = sys.modules.get(part.__module__) if isinstance(part, FunctionType) else part
            if isinstance(module, ModuleType) and _is_loose(module):
                cloudpickle.register_pickle_by_value(module)
                registered.append(module)
            return super().reducer_override(part)

    try:
        Pickler(stream := io.BytesIO()).dump(thing)
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def _is_loose(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    installed = file.startswith(_INSTALLED) or "-packages" in file or not file.endswith(".py")
    known = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    return not (installed or known or module.__name__.partition(".")[0] == "jaxfish")
