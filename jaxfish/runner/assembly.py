"""The shape of the result that the tiles add up to, and putting it together in memory."""

import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxfish.results.labels import flag_attributes
from jaxfish.results.schema import padding_of
from jaxfish.runner.slots import common_slots, merged_order
from jaxfish.runner.tile_metadata import SLOTS, TileMetadata
from jaxfish.runner.tiling import Tiling

_COUNTED = re.compile(r"in ([\d,]+) of [\d,]+ cells, (.*)")


class Assembly:
    """A list that is longer in one tile than in another is padded, as between cells."""

    def __init__(self, tiling: Tiling, tile_metadata: Sequence[TileMetadata]) -> None:
        self.tiling, self.tile_metadata, first = tiling, tile_metadata, tile_metadata[0]
        self.variables = {
            name: entry
            for name, entry in first["variables"].items()
            if all(name in metadata["variables"] for metadata in tile_metadata)
        }
        self.sizes = {d: max(x["sizes"].get(d, 0) for x in tile_metadata) for d in first["sizes"]}
        self.sizes |= {name: len(axis) for name, axis in tiling.grid.axes.items()}
        self.coords: dict[str, Any] = {name: tuple(x) for name, x in first["coords"].items()}
        self.coords = dict(tiling.grid.axes) | self.coords
        self.slots: list[list[int]] = [[]] * len(tile_metadata)
        if SLOTS in self.sizes:
            faces, self.slots = common_slots(tile_metadata, tiling)
            self.sizes[SLOTS] = len(faces)
            self.coords |= {SLOTS: np.arange(len(faces)), "face": (SLOTS, np.array(faces, str))}
        self.attrs = dict(first["attrs"])
        if "notes" in self.attrs and len(tile_metadata) > 1:
            self.attrs["notes"] = json.dumps(self._notes())
        coded = [name for name, entry in self.variables.items() if "labels" in entry["attrs"]]
        self._words = {name: merged_order(_words(x, name) for x in tile_metadata) for name in coded}

    def attributes(self, name: str) -> dict[str, Any]:
        entry = self.variables[name]
        flags = flag_attributes(self._words[name], entry["dtype"]) if name in self._words else {}
        return entry["attrs"] | flags

    def padding(self, name: str) -> np.generic:
        return padding_of(np.dtype(self.variables[name]["dtype"]))

    def recoding(self, name: str, tile: int) -> np.ndarray | None:
        """The new code for each of a tile's own, if any differs."""
        own = _words(self.tile_metadata[tile], name) if name in self._words else []
        codes = [self._words[name].index(word) for word in own]
        return (
            None
            if codes == list(range(len(own)))
            else np.array(codes, self.variables[name]["dtype"])
        )

    def in_memory(self, part: Callable[[int], xr.Dataset]) -> xr.Dataset:
        """Each part is asked for once."""
        arrays = {
            name: np.full([self.sizes[d] for d in entry["dims"]], self.padding(name))
            for name, entry in self.variables.items()
        }
        for tile in range(len(self.tiling)):
            result, box = part(tile), self.tiling.box(tile) | {SLOTS: self.slots[tile]}
            for name, array in arrays.items():
                values, codes = result[name].to_numpy(), self.recoding(name, tile)
                place = (box.get(str(d), slice(n)) for d, n in result[name].sizes.items())
                array[*place] = values if codes is None else codes[values]
        variables = {
            k: (self.variables[k]["dims"], x, self.attributes(k)) for k, x in arrays.items()
        }
        return xr.Dataset(variables, self.coords, self.attrs)

    def _notes(self) -> list[str]:
        lists = [dict(map(_counted, json.loads(x["attrs"]["notes"]))) for x in self.tile_metadata]
        totals = {
            text: sum(own.get(text, 0) for own in lists) for text in merged_order(map(list, lists))
        }
        # A tile of several cells counts them in each note, unless that is about the whole model.
        cells = self.tiling.grid.size
        general = set.intersection(
            *(set(json.loads(x["attrs"]["notes"])) for x in self.tile_metadata)
        )
        return [
            text if text in general and n < cells else f"in {n:,} of {cells:,} cells, {text}"
            for text, n in totals.items()
        ]


def _counted(note: str) -> tuple[str, int]:
    match = _COUNTED.fullmatch(note)
    return (match[2], int(match[1].replace(",", ""))) if match else (note, 1)


def _words(metadata: TileMetadata, name: str) -> list[str]:
    return json.loads(metadata["variables"][name]["attrs"]["labels"])
