"""Tiles on the workers of a Dask cluster."""

import ctypes
import os
import platform
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from functools import cache
from itertools import islice
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.version import __version__

# A scheduler that is there answers far sooner, so a wrong address fails quickly.
_CONNECT_SECONDS = 10
_AHEAD = 1024  # tiles that the scheduler knows of: enough for a large cluster, and light to track
_GLIBC_THRESHOLDS = {-1: 2**26, -3: 2**25}  # to trim and to map: where glibc itself would settle
_unpacking = threading.Lock()
_unpacked: dict[str, Any] = {}


def connected(scheduler: object, stack: ExitStack) -> Any:
    """A client. One that is made here is closed with the stack."""
    try:
        from distributed import Client
        from distributed.comm.addressing import resolve_address
    except ImportError:
        raise JaxfishError("a scheduler needs Dask: install jaxfish's extra 'cluster'") from None
    if isinstance(scheduler, Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise JaxfishError(f"scheduler takes an address or a Dask Client, not {scheduler!r:.80}")
    try:
        resolve_address(scheduler)  # a client with a malformed address hangs at exit
        return stack.enter_context(
            Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError) as error:
        raise JaxfishError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def on_workers(
    client: Any, job: Callable[[int], Any], tiles: Sequence[int]
) -> Generator[tuple[int, Any], None, None]:
    """Each tile and its result, as they end. Dask gives the tiles of a lost worker to another."""
    import cloudpickle
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        print("jaxfish: waiting for a worker to join the cluster", file=sys.stderr)
    name, waiting = f"jaxfish-{uuid.uuid4().hex}", iter(tiles)
    # As a task, the job reaches each worker once, and outlives any of them.
    packed = client.submit(bytes, cloudpickle.dumps(job), key=name)
    running: dict[Any, int] = {}
    ending = as_completed(loop=client.loop)

    def send(count: int) -> None:
        for tile in islice(waiting, count):
            future = client.submit(_run, __version__, name, packed, tile, key=f"{name}-{tile}")
            running[future] = tile
            ending.add(future)

    try:
        send(_AHEAD)
        for future in ending:
            yield running.pop(future), future.result()
            future.release()
            send(1)
    except KilledWorker:
        raise JaxfishError(
            "several workers died on the same tile; give them more memory, or use smaller tiles"
        ) from None
    finally:
        if client.status == "running":
            client.cancel([packed, *running])


def _run(version: str, name: str, packed: bytes, tile: int) -> Any:
    _prepare_worker()
    if version != __version__:
        raise JaxfishError(f"a worker has jaxfish {__version__}, and this is {version}")
    with _unpacking:
        if name not in _unpacked:
            import cloudpickle

            _unpacked.clear()
            _unpacked[name] = cloudpickle.loads(packed)
        job = _unpacked[name]
    return job(tile)


@cache
def _prepare_worker() -> None:
    # JAX reads this when it first meets a GPU, and would otherwise take 75% of its memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # Dask sets this, and glibc then maps fresh pages for every array, which halves our speed.
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        for option, size in _GLIBC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(option, size)
