import os
import platform
import shutil
import subprocess
from argparse import Namespace
from importlib.metadata import PackageNotFoundError, distributions, version

import jax
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.devices import find_devices, gpu_failure
from jaxfish.batch.memory import available_bytes
from jaxfish.catalogue import load_model
from jaxfish.cli.printing import print_json
from jaxfish.errors import JaxfishError
from jaxfish.results.report_text import Json
from jaxfish.text import columns, printable
from jaxfish.verbs.scan import scan
from jaxfish.version import __version__

_LIBRARIES = (
    "jax",
    "jaxlib",
    "diffrax",
    "optax",
    "numpy",
    "scipy",
    "xarray",
    "zarr",
    "distributed",
)
# Just large enough that the scan interpolates between searched cells.
_GRID = {"tau": np.linspace(0, 12, 48), "alpha": np.linspace(0.2, 5, 48)}
_AGREEMENT = 1e-8  # relative; ten times the tolerance of Newton's method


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
    """A scan on the device, against one on the CPU that searches every cell."""
    model = load_model("modified_logistic")
    truth = scan(model, _GRID, search_every_cell=True, device=cpu, progress=False)
    entry = {"name": f"{device.platform}:{device.id}", "kind": device.device_kind}
    try:
        found = scan(model, _GRID, device=device, progress=False)
    except RuntimeError as error:
        return entry | {"agrees": False, "check": f"failed: {error}"}
    agrees = (
        found["regime"].equals(truth["regime"]) and found["state"].shape == truth["state"].shape
    )
    agrees = agrees and np.allclose(found["state"], truth["state"], _AGREEMENT, 0, equal_nan=True)
    verdict = "agrees with" if agrees else "DIFFERS from"
    return entry | {
        "agrees": bool(agrees),
        "check": f"a small scan {verdict} a full search on the CPU",
    }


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
