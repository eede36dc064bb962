"""Sending traced programs and a user's functions to a process that cannot import them."""

import importlib
import io
import sys
import sysconfig
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import jax
from jax.extend import linear_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, new_jaxpr_eqn

from jaxfish.errors import JaxfishError

_INSTALLED = tuple(sysconfig.get_paths()[key] for key in ("stdlib", "purelib", "platlib"))


def by_value(thing: object) -> bytes:
    """Pickle with the code itself of every function that no installed package holds."""
    registered: list[ModuleType] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: object) -> Any:
            if recipe := _of_a_program(part):
                return recipe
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


def _of_a_program(part: object) -> tuple[Any, ...] | None:
    """How to make the part again, if it belongs to a jaxpr and `pickle` cannot do so itself.

    A rule may call its own function. Lists and dicts could then be read while half full, so the
    recipes hold only tuples.
    """
    if isinstance(part, Primitive):
        return _imported, _home(part)
    if isinstance(part, jax.core.ShapedArray):  # whose other parts JAX compares by identity
        return jax.core.ShapedArray, (part.shape, part.dtype, part.weak_type)
    if isinstance(part, JaxprEqn):  # without its traceback
        ends = tuple(part.invars), tuple(part.outvars)
        return _equation, (*ends, part.primitive, tuple(part.params.items()), part.effects)
    if isinstance(part, ClosedJaxpr | Jaxpr):
        own, constants = (
            (part.jaxpr, part.consts) if isinstance(part, ClosedJaxpr) else (part, None)
        )
        lists = map(tuple, (own.constvars, own.invars, own.outvars, own.eqns))
        return _jaxpr, (constants, *lists, own.effects, own.debug_info)
    if isinstance(part, linear_util.WrappedFun):
        return _wrapped, (part.f, part.debug_info)
    return None


@cache
def _home(primitive: Primitive) -> tuple[str, str]:
    """A module that holds it, which is one of JAX's if there is one, and its name there."""
    for name in sorted(sys.modules, key=lambda name: not name.startswith("jax")):
        for key, value in list(getattr(sys.modules[name], "__dict__", {}).items()):
            if value is primitive:
                return name, key
    raise JaxfishError(f"the operation {primitive.name} cannot be sent to another process")


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _equation(
    reads: Any, writes: Any, primitive: Primitive, options: Any, effects: Any
) -> JaxprEqn:
    return new_jaxpr_eqn(list(reads), list(writes), primitive, dict(options), effects)


def _jaxpr(constants: Any, *parts: Any) -> ClosedJaxpr | Jaxpr:
    return Jaxpr(*parts) if constants is None else ClosedJaxpr(Jaxpr(*parts), constants)


def _wrapped(function: Any, about: Any) -> linear_util.WrappedFun:
    return linear_util.wrap_init(function, debug_info=about)


def _is_loose(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    installed = file.startswith(_INSTALLED) or "-packages" in file or not file.endswith(".py")
    known = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    return not (installed or known or module.__name__.partition(".")[0] == "jaxfish")
