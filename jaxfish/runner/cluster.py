"""Tiles on the workers of a Dask cluster."""

import ctypes
import os
import platform
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cache
from importlib.metadata import version
from itertools import islice
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.version import __version__

# A scheduler that is there answers far sooner, so a wrong address fails quickly.
_CONNECT_SECONDS = 10
_AHEAD = 1024  # tiles that the scheduler knows of: enough for a large cluster, and light to track
# Dask gives up on a tile when four workers are lost under it, even for unrelated reasons, as on a
# cluster whose jobs expire. Three such rounds point to the tile itself.
_ROUNDS = 3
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
    from distributed.comm.core import CommClosedError

    if not client.nthreads():
        print("jaxfish: waiting for a worker to join the cluster", file=sys.stderr)
    name, waiting = f"jaxfish-{uuid.uuid4().hex}", iter(tiles)
    # As a task, the job reaches each worker once, and outlives any of them.
    packed = client.submit(bytes, cloudpickle.dumps(job), key=name)
    running: dict[Any, int] = {}
    ending = as_completed(loop=client.loop)

    versions, rounds = _versions(), Counter[int]()

    def send(tiles: Iterable[int]) -> None:
        for tile in tiles:
            rounds[tile] += 1
            key = f"{name}-{tile}-{rounds[tile]}"
            future = client.submit(_run, versions, name, packed, tile, key=key)
            running[future] = tile
            ending.add(future)

    try:
        send(islice(waiting, _AHEAD))
        for future in ending:
            tile = running.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                if rounds[tile] == _ROUNDS:
                    raise
                send([tile])
                continue
            yield tile, result
            future.release()
            send(islice(waiting, 1))
    except KilledWorker:
        raise JaxfishError(
            "several workers died on the same tile; give them more memory, or use smaller tiles"
        ) from None
    except Exception as error:  # a closed client raises the plain class
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise JaxfishError(
            "lost the Dask scheduler. A store keeps its finished tiles, and the same call resumes"
        ) from None
    finally:
        if client.status == "running":
            client.cancel([packed, *running])


def _versions() -> dict[str, str]:
    """Of what decides a tile's numbers, and the form in which a model travels."""
    return {"jaxfish": __version__, "jax": version("jax")}


def _run(versions: dict[str, str], name: str, packed: bytes, tile: int) -> Any:
    _prepare_worker()
    for package, own in _versions().items():
        if own != versions[package]:
            raise JaxfishError(f"a worker has {package} {own}, and this is {versions[package]}")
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
