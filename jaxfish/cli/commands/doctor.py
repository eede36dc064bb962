import os
import platform
import shutil
import subprocess
from argparse import Namespace
from importlib.metadata import PackageNotFoundError, distributions, version

import jax
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.memory import available_bytes
from jaxfish.catalogue import load_model
from jaxfish.cli.printing import print_json
from jaxfish.engine.devices import find_devices, gpu_failure
from jaxfish.errors import JaxfishError
from jaxfish.model.model import Model
from jaxfish.results.labels import labels
from jaxfish.results.report_text import Json
from jaxfish.text import columns, printable
from jaxfish.verbs.scan import scan
from jaxfish.verbs.simulate import simulate
from jaxfish.version import __version__

_LIBRARIES = (
    "jax",
    "jaxlib",
    "llvmlite",
    "diffrax",
    "optax",
    "numpy",
    "scipy",
    "xarray",
    "zarr",
    "distributed",
)
# Both jobs are large enough to reach the kernels and the wide batches that serious work uses.
_MAP = {"tau": np.linspace(0, 12, 512), "alpha": np.linspace(0.2, 5, 512)}
_GROWTH = {"r": np.linspace(0.1, 2, 64), "x": np.linspace(1, 150, 64)}
# Cells to search from scratch. The stride is a prime, so most are cells that the scan interpolates.
_SAMPLE = slice(None, None, 11)
_ROOTS_AGREE = 1e-8  # relative; ten times the tolerance of Newton's method
_PATHS_AGREE = 1e-6  # relative; a hundred times the error that a step may make


def run(arguments: Namespace) -> None:
    try:
        cpus = find_devices("cpu")
    except JaxfishError:
        raise JaxfishError(f"JAX has no CPU to check against: {_failure('cpu')}") from None
    gpus = [device for device in find_devices() if device.platform != "cpu"]
    report: Json = {
        "versions": {"jaxfish": __version__, "python": platform.python_version()}
        | {name: _version(name) for name in _LIBRARIES},
        "cores": os.cpu_count(),
        "memory": available_bytes(),
        "devices": [_checked(device, cpus[0]) for device in (*cpus, *gpus)],
        "why_no_gpu": None if gpus else _why_no_gpu(),
    }
    report["ok"] = all(device["agrees"] for device in report["devices"])
    if arguments.json:
        print_json(report)
    else:
        print(printable(_text(report)))
    if not report["ok"]:
        raise SystemExit(1)


def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def _checked(device: Device, cpu: Device) -> Json:
    entry = {"name": f"{device.platform}:{device.id}", "kind": device.device_kind}
    model = load_model("modified_logistic")
    try:
        maps, paths = _scans_rightly(model, device, cpu), _simulates_rightly(model, device)
    except RuntimeError as error:
        return entry | {"agrees": False, "check": f"failed: {error}"}
    return entry | {
        "agrees": maps and paths,
        "check": f"a large scan {'agrees with' if maps else 'DIFFERS from'} a full search on the "
        f"CPU, and trajectories {'agree with' if paths else 'DIFFER from'} their closed form",
    }


def _scans_rightly(model: Model, device: Device, cpu: Device) -> bool:
    sample = {name: axis[_SAMPLE] for name, axis in _MAP.items()}
    truth = scan(model, sample, search_every_cell=True, device=cpu, progress=False)
    found = scan(model, _MAP, device=device, progress=False).isel(dict.fromkeys(_MAP, _SAMPLE))
    return (
        np.array_equal(labels(found["regime"]), labels(truth["regime"]))
        and found["state"].shape == truth["state"].shape
        and np.allclose(found["state"], truth["state"], _ROOTS_AGREE, 0, equal_nan=True)
    )


def _simulates_rightly(model: Model, device: Device) -> bool:
    """With no fleet and an exponent of 1, the stock grows logistically."""
    capacity, end = 100.0, 5.0
    unfished = model.set(alpha=1, k=capacity, E=0)
    found = simulate(unfished, _GROWTH, times=[end], device=device, progress=False)
    rate, start = np.meshgrid(_GROWTH["r"], _GROWTH["x"], indexing="ij")
    exact = capacity / (1 + (capacity / start - 1) * np.exp(-rate * end))
    return np.allclose(found["state"].sel(variable="x", time=end), exact, _PATHS_AGREE, 0)


def _why_no_gpu() -> list[str]:
    if cause := gpu_failure():
        return [f"the GPU failed to start. JAX says: {cause}"]
    reasons, chosen = [], os.environ.get("JAX_PLATFORMS", "")
    if chosen and not {"cuda", "gpu", "rocm"} & set(chosen.lower().split(",")):
        reasons.append(f"JAX_PLATFORMS is {chosen}, which leaves GPUs out")
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        reasons.append("CUDA_VISIBLE_DEVICES hides every GPU")
    names = (str(package.name).lower().replace("_", "-") for package in distributions())
    if not any(name.startswith(("jax-cuda", "jax-rocm")) for name in names):
        reasons.append(
            "JAX's CUDA plugin is not installed: install jaxfish's extra 'cuda', or 'cuda12' for "
            "a driver that lacks CUDA 13"
        )
    if not (tool := shutil.which("nvidia-smi")):
        reasons.append("there is no nvidia-smi, so probably no NVIDIA driver")
    elif (listing := subprocess.run([tool, "-L"], capture_output=True, text=True)).returncode:
        reasons.append(
            f"the NVIDIA driver finds no GPU: {(listing.stdout + listing.stderr).strip()}"
        )
    return reasons or [_failure("gpu")]


def _failure(backend: str) -> str:
    try:
        return f"JAX lists {jax.local_devices(backend=backend)}"
    except RuntimeError as error:
        return f"JAX says: {error}"


def _text(report: Json) -> str:
    lines = [
        "Versions",
        columns([[name, found or "not installed"] for name, found in report["versions"].items()]),
        f"\nDevices ({report['cores']} cores, {report['memory'] / 1e9:.1f} GB of memory available)",
        columns(
            [[device["name"], device["kind"], device["check"]] for device in report["devices"]]
        ),
    ]
    if report["why_no_gpu"]:
        lines += ["\nNo GPU is in use", *(f"  - {reason}" for reason in report["why_no_gpu"])]
    return "\n".join(lines)
