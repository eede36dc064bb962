"""What the report on a GPU measures. Each public function is meant for a new process."""

import os
import time
import warnings
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
from benchmarks.workloads import jobs

import jaxfish as jf

# Later calls stop at this many, or once they have taken this long.
_LATER_CALLS, _LATER_SECONDS = 5, 1.5


class Contender(StrEnum):
    PLAIN = "`jax.vmap` of diffrax"
    SCALARS = "the same, with the state as scalars"
    NUMBA = "a Numba CUDA kernel"
    TSIT5 = 'jaxfish, `solver="Tsit5"`'
    JAXFISH = "jaxfish"


class Timed(NamedTuple):
    """`fallbacks` are jaxfish's warnings that it gave a kernel to `vmap`."""

    answer: Any
    first: float
    later: float
    fallbacks: list[str]


def describe(device: str) -> str:
    return f"{_start(device).device_kind}, {os.cpu_count()} cores, jax {jax.__version__}"


def verb(name: str, device: str, small: bool) -> Timed:
    _start(device)
    return _timed(partial(jobs(small)[name].verb, device=device, progress=False))


def ensemble(contender: Contender, device: str, side: int) -> Timed | None:
    """From arrays on the host to arrays on the host. None if the contender cannot run here."""
    _start(device)
    from benchmarks import two_zone  # which turns on float64 for the whole process

    cells, grid, model = two_zone.cells(side), two_zone.axes(side), jf.load_model("two_zone")
    simulate = partial(two_zone.final_states, model, grid, device=device)
    match contender:
        case Contender.PLAIN:
            return _timed(lambda: jax.device_get(two_zone.plain_diffrax(*cells)))
        case Contender.SCALARS:
            return _timed(lambda: jax.device_get(two_zone.diffrax_on_scalars(*cells)))
        case Contender.NUMBA:
            solve = _numba_kernel(device)
            return solve and _timed(partial(solve, *cells))
        case Contender.TSIT5:
            return _timed(partial(simulate, solver="Tsit5"))
        case Contender.JAXFISH:
            return _timed(simulate)


def _start(device: str) -> jax.Device:
    """Before any timing, since starting CUDA takes seconds and is the same for all."""
    # JAX would take most of the card's memory, and leave too little for CuPy or Numba.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_enable_compilation_cache", False)
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    return jax.devices(device)[0]


def _numba_kernel(device: str) -> Callable | None:
    if device == "cpu":
        os.environ["NUMBA_ENABLE_CUDASIM"] = "1"
    try:
        from numba import cuda
    except ImportError:
        return None
    return import_module("gpu.numba_kernel").ensemble if cuda.is_available() else None


def _timed(run: Callable[[], object]) -> Timed:
    times: list[float] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        while len(times) <= _LATER_CALLS and sum(times[1:]) < _LATER_SECONDS:
            start, answer = time.perf_counter(), run()
            times.append(time.perf_counter() - start)
    said = {str(x.message) for x in caught if issubclass(x.category, UserWarning)}
    return Timed(answer, times[0], min(times[1:]), sorted(x for x in said if "vmap" in x))
