"""Compile the kernels of every batched verb for a GPU, on a machine that has none.

Run `make gpu-check`. It shows that they compile, how many launches and calls they make, and their
memory. It shows nothing of their results or their speed.
"""

import re
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies

import jaxfish as jf
from jaxfish.batch.kernel import Kernel

LANES = 2**15
RTX_4090 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 1536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 101376
  shared_memory_per_core: 102400 core_count: 128 fpus_per_core: 128 clock_rate_ghz: 2.52
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1008000000000 l2_cache_size: 75497472 device_memory_size: 25769803776
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 minor: 9 }
}
platform_name: "CUDA"
dnn_version_info { major: 9 minor: 8 }
device_description_str: "RTX 4090"
"""
MODEL, TAXES = jf.load_model("two_zone"), {"tau": np.linspace(10, 14.8, 3)}
MAP = {"tau": np.linspace(10, 14.8, 420), "r1": np.linspace(6, 10, 420)}
STIFF = jf.load_model("modified_logistic")
VERBS = {
    "scan": lambda: jf.scan(MODEL, MAP, outputs=True),
    "scan, mixed": lambda: jf.scan(MODEL, MAP, precision="mixed"),
    "simulate": lambda: (jf.simulate(MODEL, TAXES, until=1), jf.simulate(STIFF, until=1)),
    "attractors": lambda: jf.attractors(jf.load_model("two_prey"), {"E": [10, 100]}),
    "global-stability": lambda: jf.global_stability(STIFF, dulac="1/(x*E)"),
    "noise": lambda: jf.noise(MODEL.set(noise_x=1), TAXES, paths=8, until=1),
    "economics": lambda: jf.economics(MODEL, control={"tau": (0, 15)}),
    "branches": lambda: jf.branches(STIFF, {"tau": (0, 12)}),
}


class Call(NamedTuple):
    kernel: Kernel
    arguments: tuple[Any, ...]
    batched: int  # how many of the arguments have lanes


def calls_of(verb: Any, seen: set[Any]) -> list[Call]:
    """Run a verb on the CPU with the code that a GPU would get, and note each new kernel."""
    calls, original = [], Kernel.__call__

    def noting(kernel: Kernel, lanes: int, *arrays: np.ndarray, shared: Any = ()) -> Any:
        key = (kernel, *(array.shape[:-1] for array in arrays))
        if key not in seen:
            seen.add(key)
            calls.append(Call(kernel, (*arrays, *shared), len(arrays)))
        return original(kernel, lanes, *arrays, shared=shared)

    with (
        patch.object(Kernel, "__call__", noting),
        patch("jaxfish.solvers.kernels.fusion_works", lambda: False),
    ):
        verb()
    return calls


def compiled_for(gpu: Any, call: Call) -> Any:
    def described(k: int, array: Any) -> jax.ShapeDtypeStruct:
        shape = (*np.shape(array)[:-1], LANES) if k < call.batched else np.shape(array)
        dtype = jax.dtypes.canonicalize_dtype(np.asarray(array).dtype)
        return jax.ShapeDtypeStruct(shape, dtype, sharding=jax.sharding.SingleDeviceSharding(gpu))

    with jax.enable_x64(not call.kernel.single):
        arguments = [jax.tree.map(partial(described, k), x) for k, x in enumerate(call.arguments)]
        return call.kernel.lowered(arguments)[0].compile()


def name_of(kernel: Kernel) -> str:
    function = getattr(kernel.function, "func", kernel.function)
    return function.__qualname__.removesuffix(".<locals>.<lambda>").split(".")[-1].strip("_")


def launches(text: str) -> Iterator[int]:
    """For each computation of the compiled program that starts any kernel, how many."""
    for body in re.split(r"\n}\n", text):
        if not re.match(r"\s*%?(fused|wrapped)", body) and (
            count := len(re.findall(r" (?:fusion|copy)\(", body))
        ):
            yield count


def main() -> int:
    jax.devices()  # which loads the CUDA plugin
    topology = topologies.get_topology_desc("gpu", "cuda", target_config=RTX_4090, topology="1x1x1")
    print(f"{f'for {LANES:,} lanes':30} kernels  in one loop  host calls  library     MB")
    seen, host_calls = set(), 0
    for name, verb in VERBS.items():
        print(name)
        for call in calls_of(verb, seen):
            program = compiled_for(topology.devices[0], call)
            text, memory = program.as_text(), program.memory_analysis()
            *loops, _ = counts = list(launches(text)) or [0]
            targets = re.findall(r'custom_call_target="([^"]+)"', text)
            to_host = sum(bool(re.search("callback|lapack|hybrid", target)) for target in targets)
            size = (
                memory.temp_size_in_bytes
                + memory.argument_size_in_bytes
                + memory.output_size_in_bytes
            )
            row = f"{sum(counts):8}{max(loops, default=0):13}{to_host:12}{len(targets) - to_host:9}"
            print(f"  {name_of(call.kernel):28}{row}{size / 1e6:7.0f}", flush=True)
            host_calls += to_host
    return int(host_calls > 0)


if __name__ == "__main__":
    sys.exit(main())
