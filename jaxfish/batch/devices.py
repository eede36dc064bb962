"""Choosing the devices that kernels run on."""

import math
import re
import threading
from typing import TypeAlias

import jax

from jaxfish.arrays import Device
from jaxfish.errors import JaxfishError

DeviceChoice: TypeAlias = str | Device | None  # as a user gives it

_bound = threading.local()


def find_device(wanted: DeviceChoice = None) -> Device:
    return find_devices(wanted)[0]


def find_devices(wanted: DeviceChoice = None) -> list[Device]:
    """All JAX devices of "cpu" or "gpu", or one such as "gpu:1". By default, the GPUs if any."""
    if isinstance(wanted, jax.Device):
        return [wanted]
    if wanted in (None, "auto"):
        return _devices("gpu") or _devices("cpu")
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
    return devices if match[2] is None else [devices[index]]


def bind_thread(device: Device) -> None:
    _bound.device = device


def own_device(default: Device) -> Device:
    """The device that the calling thread's kernels run on."""
    device = getattr(_bound, "device", default)
    return device if device.platform == default.platform else default


def lanes_on_gpu(device: Device, for_8_gigabytes: int) -> int:
    """A batch as wide as the device's memory suggests, within a factor of four."""
    memory = (device.memory_stats() or {}).get("bytes_limit", 8e9)
    return int(for_8_gigabytes * 2.0 ** min(max(round(math.log2(memory / 8e9)), -2), 2))


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def _devices(platform: str) -> list[Device]:
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []
