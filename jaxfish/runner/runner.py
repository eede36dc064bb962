"""The one way in which a verb meets a grid: whole or in tiles, here or on a cluster."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.memory import require_room
from jaxfish.batch.progress import with_bar
from jaxfish.engine.cancellation import begin_work
from jaxfish.engine.devices import DeviceChoice, choose_device, device_name
from jaxfish.options.common import RunOptions
from jaxfish.results.files import load_result
from jaxfish.runner.assembly import Assembly
from jaxfish.runner.cluster import connected, on_workers
from jaxfish.runner.tile_metadata import TileMetadata
from jaxfish.runner.tile_task import Compute, TileTask
from jaxfish.runner.tiling import Tiling

TILE_BYTES = 400 * 10**6  # of a tile's result; one is written while the next is computed
_WORKER_THREADS = 2  # Dask runs a tile for each of a worker's own


@dataclass(frozen=True)
class Runner:
    """The fields are the checked values of `RunOptions`."""

    device: DeviceChoice = None
    progress: bool = True
    store: str | PathLike[str] | None = None
    keep: Sequence[str] | None = None
    scheduler: object = None
    tile_cells: int | None = None

    @classmethod
    def of(cls, run: RunOptions, verb: str, work: float) -> "Runner":
        """`work` is in cells or paths, and decides the device if the user has not."""
        return replace(cls(**run), device=choose_device(run.get("device"), verb, work))

    @property
    def is_untiled(self) -> bool:
        return all(x is None for x in (self.store, self.scheduler, self.tile_cells, self.keep))

    def run(
        self,
        compute: Compute,
        grid: Grid,
        request: Callable[[], Mapping[str, str]],
        largest_tile: Callable[[], int],
        whole: Collection[str],
    ) -> xr.Dataset:
        """`request` says what was asked for, so that a store can tell whether it holds the same."""
        task = TileTask(compute, self.keep, whole)
        if self.is_untiled:
            with Executor(self.device, self.progress) as executor, np.errstate(all="ignore"):
                return compute(grid, executor)

        def tiling() -> Tiling:
            # The same tiles whatever runs them, so that the result is the same too.
            most = self.tile_cells or largest_tile()
            cells = self.tile_cells or np.clip(math.ceil(grid.size / 4), most // 8 + 1, most + 1)
            return Tiling.of(grid, int(cells), whole)

        begin_work()
        with ExitStack() as stack:
            client = None if self.scheduler is None else connected(self.scheduler, stack)
            if self.store is None:
                return self._in_memory(task, tiling(), client, stack)
            from jaxfish.runner.resumable_store import ResumableStore  # Zarr is slow to import

            kept = {"the choice of variables": "all" if self.keep is None else ", ".join(self.keep)}
            resumable = stack.enter_context(
                ResumableStore(Path(self.store), {**request(), **kept}, grid, tiling)
            )
            if not resumable.is_finished:
                tiles = resumable.missing()
                ended = self._tiles(
                    task, resumable.tiling, tiles, resumable.staged.put, client, stack
                )
                total = len(resumable.tiling)
                for count, (tile, _) in enumerate(self._shown(ended, total, total - len(tiles))):
                    if not count:
                        resumable.check_room(tile, len(tiles))
                resumable.finish()
        return load_result(self.store)

    def _in_memory(
        self, task: TileTask, tiling: Tiling, client: Any, stack: ExitStack
    ) -> xr.Dataset:
        parts, tile_metadata = {}, {}
        ended = self._tiles(task, tiling, range(len(tiling)), _as_it_is, client, stack)
        for tile, (parts[tile], tile_metadata[tile]) in self._shown(ended, len(tiling), 0):
            if len(parts) == 1:
                require_room(tiling.grid.size, 2 * parts[tile].nbytes // tiling.cells(tile).size)
        return Assembly(tiling, [tile_metadata[tile] for tile in range(len(tiling))]).in_memory(
            parts.pop
        )

    def _tiles(
        self,
        task: TileTask,
        tiling: Tiling,
        tiles: Sequence[int],
        put: Callable[[int, xr.Dataset, TileMetadata], Any],
        client: Any,
        stack: ExitStack,
    ) -> Iterator[tuple[int, Any]]:
        if client is not None:
            job = partial(_on_worker, task, tiling, put, device_name(self.device))
            return stack.enter_context(closing(on_workers(client, job, tiles)))
        executor = stack.enter_context(Executor(self.device, self.progress and len(tiling) == 1))
        return _here(task, tiling, tiles, put, executor, stack.enter_context(ThreadPoolExecutor(1)))

    def _shown(self, ended: Iterable[Any], count: int, done: int) -> Iterable[Any]:
        return with_bar(ended, count, "tiles", done=done) if self.progress else ended


def _here(
    task: TileTask,
    tiling: Tiling,
    tiles: Sequence[int],
    put: Callable[..., Any],
    executor: Executor,
    writer: ThreadPoolExecutor,
) -> Iterator[tuple[int, Any]]:
    writing: list[tuple[int, Future[Any]]] = []
    for tile in tiles:
        with np.errstate(all="ignore"):
            done = task.tile(tiling, tile, executor)
        yield from ((earlier, future.result()) for earlier, future in writing)
        writing = [(tile, writer.submit(put, tile, *done))]
        del done
    yield from ((earlier, future.result()) for earlier, future in writing)


def _on_worker(
    task: TileTask, tiling: Tiling, put: Callable[..., Any], device: DeviceChoice, tile: int
) -> Any:
    with Executor(device, False, _WORKER_THREADS) as executor, np.errstate(all="ignore"):
        return put(tile, *task.tile(tiling, tile, executor))


def _as_it_is(
    _: int, result: xr.Dataset, metadata: TileMetadata
) -> tuple[xr.Dataset, TileMetadata]:
    return result, metadata
