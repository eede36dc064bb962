"""Compiling a kernel with XLA's CUDA back end, on a machine that has no GPU."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies
from jaxfish.batch.kernel import Kernel

from jaxfish.programs.program import trace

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
# Assumed: what each operation costs, in additions.
_WEIGHTS = (
    dict.fromkeys(("add", "subtract", "multiply", "compare", "maximum", "minimum"), 1)
    | dict.fromkeys(("divide", "sqrt", "rsqrt"), 8)
    | dict.fromkeys(("exponential", "exponential-minus-one", "log", "log-plus-one"), 20)
    | dict.fromkeys(("power", "sine", "cosine", "tanh"), 40)
)


class OnGpu(NamedTuple):
    """Of the compiled program, with the body of each loop counted once."""

    launches: int
    library_calls: int
    host_calls: int
    operations: float  # in additions
    traffic: float  # bytes to and from the device's memory
    memory: int


def compile_for_gpu(kernel: Kernel, arguments: Sequence[Any], gathered: bool) -> OnGpu:
    """The kernel was built for a CPU, so its loops are first left unfused, as a GPU gets them."""
    sharding = jax.sharding.SingleDeviceSharding(_device())

    def described(array: Any) -> jax.ShapeDtypeStruct:
        dtype = jax.dtypes.canonicalize_dtype(array.dtype)
        return jax.ShapeDtypeStruct(np.shape(array), dtype, sharding=sharding)

    jax.clear_caches()  # which may hold fused traces of its parts
    with (
        jax.enable_x64(not kernel.single),
        patch("jaxfish.programs.lanes._fits", lambda *_: False),
        patch("jaxfish.programs.lanes.trace", lambda *x: replace(trace(*x), cuts=[])),
    ):
        program = kernel.lowered(jax.tree.map(described, arguments), gathered)[0].compile()
    jax.clear_caches()
    text, memory = program.as_text(), program.memory_analysis()
    launches, operations, traffic = np.sum([*map(_cost, re.split(r"\n}\n", text))], axis=0)
    targets = re.findall(r'custom_call_target="([^"]+)"', text)
    to_host = sum(bool(re.search("callback|lapack|hybrid", target)) for target in targets)
    return OnGpu(
        launches,
        len(targets) - to_host,
        to_host,
        operations,
        traffic,
        memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes,
    )


@cache
def _device() -> Any:
    jax.devices()  # which loads the CUDA plugin
    topology = topologies.get_topology_desc("gpu", "cuda", target_config=RTX_4090, topology="1x1x1")
    return topology.devices[0]


def _cost(computation: str) -> tuple[int, int, int]:
    """The launches, operations and traffic of one computation in XLA's text."""
    header, _, body = computation.strip().partition("\n")
    launches = len(re.findall(r" (?:fusion|copy)\(", body))
    if launches or not re.match(r"%?(fused|wrapped)", header):
        return launches, 0, 0
    steps = [
        (_size(shape), name) for shape, name in re.findall(r"= \w+\[(.*?)]\S* ([\w-]+)\(", body)
    ]
    # A kernel that slices an array, or updates a slice, touches only that much of it.
    most = max((size for size, name in steps if name in {*_WEIGHTS, "slice"}), default=np.inf)
    arrays = re.findall(r"[a-z](\d+)\[(.*?)]", header)
    traffic = sum(int(bits) // 8 * min(_size(shape), most) for bits, shape in arrays)
    return 0, sum(size * _WEIGHTS.get(name, 0) for size, name in steps), traffic


def _size(shape: str) -> int:
    return math.prod(map(int, re.findall(r"\d+", shape)))
