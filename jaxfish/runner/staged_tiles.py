"""The tiles of an unfinished store. Each is a folder that appears whole or not at all.

Its files are already Zarr chunks. Most are only renamed when the store is finished, since no tile
knows before then how its slots and codes will be numbered.
"""

import json
import math
import shutil
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Blosc

from jaxfish.errors import JaxfishError
from jaxfish.results.formats.atomic import write_durably
from jaxfish.runner.assembly import Assembly
from jaxfish.runner.tile_metadata import SLOTS, TileMetadata
from jaxfish.runner.tiling import Tiling

# The fastest codec, since a tile is written while the next is computed.
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 1}
_CODEC = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE)
# Cells. A smaller plane is not worth a file of its own.
_LARGE_PLANE = 2**15


@dataclass(frozen=True)
class StagedTiles:
    folder: Path
    tiling: Tiling

    def finished(self) -> set[int]:
        return {int(path.name) for path in self.folder.iterdir() if path.name.isdecimal()}

    def put(self, tile: int, result: xr.Dataset, metadata: TileMetadata) -> None:
        if not self.folder.is_dir():
            raise JaxfishError(
                f"cannot write to {self.folder}: it is gone, or a worker cannot see it"
            )
        draft = self.folder / f"draft-{uuid.uuid4().hex}"
        try:
            draft.mkdir()
            for name, variable in result.data_vars.items():
                for plane in self._planes(variable.dims, metadata["sizes"]):
                    values = variable.variable.isel(plane).to_numpy()
                    write_durably(draft / _file(str(name), plane), _encoded(values))
            write_durably(draft / "outline.json", json.dumps(metadata).encode())
            if not (self.folder / str(tile)).exists():  # a worker that seemed lost may have won
                draft.rename(self.folder / str(tile))
        except OSError as error:
            if not (self.folder / str(tile)).exists():
                raise JaxfishError(
                    f"cannot write to {self.folder.parent.parent}: {error.strerror}. "
                    "The finished tiles are kept, and the same call resumes"
                ) from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def metadata(self, tile: int) -> TileMetadata:
        return json.loads((self.folder / str(tile) / "outline.json").read_bytes())

    def chunks(self, dimensions: Sequence[str], sizes: dict[str, int]) -> list[int]:
        """A tile along the axes. In large tiles, one state can be read without the others."""
        single = self._apart(dimensions)
        return [
            self.tiling.sides.get(d) or (1 if d in single else max(sizes[d], 1)) for d in dimensions
        ]

    def move(self, tile: int, name: str, assembly: Assembly, array: Path) -> None:
        """Put a tile's part of a variable into its array. This may be repeated after a crash."""
        entry, sizes = assembly.variables[name], assembly.tile_metadata[tile]["sizes"]
        dimensions, codes = entry["dims"], assembly.recoding(name, tile)
        chunks = self.chunks(dimensions, assembly.sizes)
        for plane in self._planes(dimensions, sizes):
            place = self.tiling.place(tile) | plane
            place |= {SLOTS: assembly.slots[tile][plane[SLOTS]]} if SLOTS in plane else {}
            target = array.joinpath("c", *(str(place.get(d, 0)) for d in dimensions))
            if target.exists():
                continue
            source = self.folder / str(tile) / _file(name, plane)
            shape = [1 if d in plane else sizes[d] for d in dimensions]
            if shape != chunks or codes is not None:
                values = np.frombuffer(_CODEC.decode(source.read_bytes()), entry["dtype"])
                chunk = np.full(chunks, assembly.padding(name))
                chunk[*map(slice, shape)] = (values if codes is None else codes[values]).reshape(
                    shape
                )
                source = self.folder / "draft-chunk"
                write_durably(source, _encoded(chunk))
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)

    def _apart(self, dimensions: Sequence[str]) -> list[str]:
        large = math.prod(self.tiling.sides.get(d, 1) for d in dimensions) >= _LARGE_PLANE
        return [d for d in dimensions if d not in self.tiling.sides and (large or d == SLOTS)]

    def _planes(self, dimensions: Sequence[Any], sizes: dict[str, int]) -> Iterator[dict[str, int]]:
        apart = self._apart(dimensions)
        for index in (
            np.ndindex(*(sizes[d] for d in apart)) if all(sizes[d] for d in dimensions) else ()
        ):
            yield dict(zip(apart, index, strict=True))


def _file(name: str, plane: dict[str, int]) -> str:
    return ".".join([name, *map(str, plane.values()), "chunk"])


def _encoded(values: np.ndarray) -> bytes:
    return _CODEC.encode(np.ascontiguousarray(values))
