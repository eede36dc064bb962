"""What is done for one tile, here or on a cluster."""

import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.engine.devices import is_out_of_memory
from jaxfish.errors import JaxfishError, unknown
from jaxfish.runner.assembly import Assembly
from jaxfish.runner.tile_metadata import TileMetadata, metadata_of
from jaxfish.runner.tiling import Tiling

Compute = Callable[[Grid, Executor], xr.Dataset]
_ALWAYS_KEPT = ("status", "regime", "redone")


@dataclass(frozen=True)
class TileTask:
    compute: Compute
    keep: Sequence[str] | None
    whole: Collection[str]  # the axes that a tile must not cut

    def tile(
        self, tiling: Tiling, number: int, executor: Executor
    ) -> tuple[xr.Dataset, TileMetadata]:
        result = self._halving(tiling.cells(number), executor)
        metadata, result = metadata_of(result, tiling), self._kept(result)
        metadata["variables"] = {name: metadata["variables"][name] for name in result.data_vars}
        return result, metadata | {"attrs": result.attrs}

    def _kept(self, result: xr.Dataset) -> xr.Dataset:
        if self.keep is None:
            return result
        known = [str(name) for name in result.data_vars]
        for name in set(self.keep) - set(known):
            raise JaxfishError(f"cannot keep an {unknown('variable', name, known)}")
        dropped = [name for name in known if name not in (*self.keep, *_ALWAYS_KEPT)]
        return result.drop_vars(dropped).assign_attrs(kept=json.dumps(self.keep))

    def _halving(self, cells: Grid, executor: Executor) -> xr.Dataset:
        halves = Tiling.of(cells, (cells.size + 1) // 2, self.whole)
        try:
            return self.compute(cells, executor)
        except (MemoryError, RuntimeError, ValueError) as error:
            if not is_out_of_memory(error) or len(halves) == 1:
                raise
        parts = [self._halving(halves.cells(k), executor) for k in range(len(halves))]
        return Assembly(halves, [metadata_of(x, halves) for x in parts]).in_memory(
            parts.__getitem__
        )
