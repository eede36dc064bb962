"""Choosing the device that kernels run on."""

import re
from typing import Any

import jax

from jaxfish.errors import JaxfishError


def find_device(wanted: Any = None) -> Any:
    """A JAX device from "cpu", "gpu" or "gpu:1". By default, a GPU if JAX has one."""
    if isinstance(wanted, jax.Device):
        return wanted
    if wanted in (None, "auto"):
        return (_devices("gpu") or _devices("cpu"))[0]
    match = re.fullmatch(r"(cpu|gpu|cuda)(?::([0-9]{1,4}))?", str(wanted).lower())
    if not match:
        raise JaxfishError(f"unknown device {wanted!r}; choose from auto, cpu, gpu, gpu:N")
    platform, index = match[1], int(match[2] or 0)
    devices = _devices(platform)
    if not devices:
        raise JaxfishError(
            f"JAX has no {platform} device; for a GPU, install jaxfish's extra 'cuda'"
        )
    if index >= len(devices):
        raise JaxfishError(f"there is no device {wanted}: JAX has {len(devices)}, counted from 0")
    return devices[index]


def _devices(platform: str) -> list[Any]:
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []
