"""Choosing the devices that kernels run on."""

import logging
import math
import os
import re
import sys
import threading
from typing import TypeAlias

import jax

from jaxfish.arrays import Device
from jaxfish.errors import JaxfishError, warn

DeviceChoice: TypeAlias = str | Device | None  # as a user gives it

# Cells or paths for each of the CPU's cores. These are guesses, since no GPU has been measured: a
# job must be long enough to repay the start of CUDA, and a second build of each kernel. A verb that
# is not here is bound by the host, or has few lanes at a time.
_GPU_PAYS_FROM = {
    "scan": 100_000,
    "simulate": 2_000,
    "attractors": 8_000,
    "noise": 5_000,
    "economics": 500,
}
_MOST_CORES = 15  # past this, threads only queue for the interpreter
_FEW_FOR_A_GPU = 256  # lanes; a thread of a GPU is far slower than a core, and must wait for copies
_GPU_TASK = 2**18  # lanes, which occupy every multiprocessor of the largest cards

_bound = threading.local()
_gpu_failures: list[str] = []  # JAX may give the cause only once


def find_device(wanted: DeviceChoice = None) -> Device:
    return find_devices(wanted)[0]


def find_devices(wanted: DeviceChoice = None) -> list[Device]:
    """All JAX devices of "cpu" or "gpu", or one such as "gpu:1". By default, the GPUs if any."""
    if isinstance(wanted, jax.Device):
        return [wanted]
    if wanted in (None, "auto"):
        known = len(_gpu_failures)
        gpus = _devices("gpu")
        for cause in _gpu_failures[known:]:
            warn(f"the GPU failed to start, so the CPU is used. JAX says: {cause}", UserWarning)
        return gpus or _devices("cpu")
    match = re.fullmatch(r"(cpu|gpu|cuda)(?::([0-9]{1,4}))?", str(wanted).lower())
    if not match:
        raise JaxfishError(f"unknown device {wanted!r}; choose from auto, cpu, gpu, gpu:N")
    platform, index = match[1], int(match[2] or 0)
    devices = _devices(platform)
    if not devices and platform != "cpu" and gpu_failure():
        raise JaxfishError(f"the GPU failed to start. JAX says: {gpu_failure()}")
    if not devices:
        raise JaxfishError(
            f"JAX has no {platform} device. A GPU needs jaxfish's extra 'cuda' or 'cuda12', and "
            "jaxfish doctor says what is missing"
        )
    if index >= len(devices):
        raise JaxfishError(f"there is no device {wanted}: JAX has {len(devices)}, counted from 0")
    return devices if match[2] is None else [devices[index]]


def choose_device(wanted: DeviceChoice, verb: str, work: float = 1) -> DeviceChoice:
    """The user's choice, or the CPU if there is none and a GPU is likely to be slower."""
    if wanted not in (None, "auto") or work >= _GPU_PAYS_FROM.get(verb, math.inf) * count_cores():
        return wanted
    find_devices()  # which warns of a GPU that failed to start
    return "cpu"


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    return min(cores or 1, _MOST_CORES)


def is_gpu(device: Device) -> bool:
    return bool(device.platform != "cpu")


def gpu_failure() -> str | None:
    """Why a GPU that JAX has tried did not start."""
    return _gpu_failures[0] if _gpu_failures else None


def device_name(device: DeviceChoice) -> str | None:
    """In words, which unlike a JAX device can be sent to another process."""
    if not isinstance(device, jax.Device):
        return device
    return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"


def bind_thread(device: Device) -> None:
    _bound.device = device


def own_device(default: Device, lanes: int) -> Device:
    """The device on which the calling thread runs so many lanes."""
    if is_gpu(default) and lanes < _FEW_FOR_A_GPU:
        return jax.local_devices(backend="cpu")[0]
    device = getattr(_bound, "device", default)
    return device if is_gpu(device) == is_gpu(default) else default


def task_lanes(device: Device, count: int, usual: int) -> int:
    """How many of `count` lanes a thread should take at a time. `usual` suits a CPU's cache.

    A GPU gets more, but never so many that a thread is left with nothing to do on the host.
    """
    share = -(-count // (count_cores() + 1))
    return min(max(share, usual), _GPU_TASK) if is_gpu(device) and usual < _GPU_TASK else usual


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def _devices(platform: str) -> list[Device]:
    """JAX raises the same type of error for a platform that it lacks and for one that failed.

    Asked for "gpu", it may hide a failure that it admits for "cuda". The first call of all raises a
    GPU's failure whatever it asks for, so any other platform is asked for twice.
    """
    # JAX reads this as it starts. It would take 75% of a card at once, which CuPy could not use.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(catcher := _PluginFailures())
    try:
        for backend in (platform, "cuda") if platform == "gpu" else (platform, platform):
            try:
                return jax.local_devices(backend=backend)
            except RuntimeError as error:
                if re.search(r"initialize backend '(cuda|rocm)|failed to initialize", str(error)):
                    _note_failure(error)
        return []
    finally:
        logger.removeFilter(catcher)


class _PluginFailures(logging.Filter):
    """A GPU's plugin checks the driver before it registers, and JAX only logs what that raises."""

    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if error is None or not re.search("cuda|rocm", record.getMessage()):
            return True
        # JAX starts every plugin, even that of a platform which the user has left out.
        if re.search("cuda|rocm|gpu", jax.config.values["jax_platforms"] or "gpu"):
            _note_failure(error)
        return False


def _note_failure(error: BaseException) -> None:
    if str(error) not in _gpu_failures:
        _gpu_failures.append(str(error))
