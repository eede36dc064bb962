"""Numbering the slots of all tiles alike, so that a slot follows one branch over the whole grid."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from typing import TypeVar

import numpy as np

from jaxfish.runner.tile_metadata import TileMetadata
from jaxfish.runner.tiling import Tiling

_Slot = tuple[str, int]  # a face, and a number among its slots

_Item = TypeVar("_Item")


def merged_order(lists: Iterable[Sequence[_Item]]) -> list[_Item]:
    """Every entry once, in an order that agrees with each of the lists."""
    merged: list[_Item] = []
    for entries in lists:
        place = len(merged)
        for entry in reversed(entries):
            if entry not in merged:
                merged.insert(place, entry)
            place = merged.index(entry)
    return merged


def common_slots(
    tile_metadata: Sequence[TileMetadata], tiling: Tiling
) -> tuple[list[str], list[list[int]]]:
    """The face of each slot of the whole, and for each tile where its own slots go."""
    faces = [metadata["coords"]["face"][1] for metadata in tile_metadata]
    named: list[list[_Slot]] = []
    for tile, own in enumerate(faces):
        votes: Counter[tuple[int, _Slot]] = Counter()
        for axis, other in tiling.before(tile).items():
            here, there = (
                tile_metadata[tile]["edges"][axis][0],
                tile_metadata[other]["edges"][axis][1],
            )
            for k, j in _pairs(np.array(here), np.array(there), own, faces[other]):
                votes[k, named[other][j]] += 1
        chosen: dict[int, _Slot] = {}
        for (k, slot), _ in votes.most_common():
            if k not in chosen and slot not in chosen.values():
                chosen[k] = slot
        for k, face in enumerate(own):
            if k not in chosen:
                chosen[k] = next((face, n) for n in count() if (face, n) not in chosen.values())
        named.append([chosen[k] for k in range(len(own))])

    order = merged_order(faces)
    slots = sorted({x for own in named for x in own}, key=lambda x: (order.index(x[0]), x[1]))
    return [face for face, _ in slots], [list(map(slots.index, own)) for own in named]


def _pairs(
    here: np.ndarray, there: np.ndarray, faces: list[str], other_faces: list[str]
) -> list[tuple[int, int]]:
    """For each cell along a seam, the slots whose equilibria are each other's nearest."""
    if not here.size or not there.size:
        return []
    first, second = here[:, :, None], there[:, None]
    size = np.fmax.reduce(abs(np.hstack([here, there])), axis=(0, 1)) + 1e-300
    distance = np.nan_to_num(np.sum(((first - second) / size) ** 2, axis=-1), nan=np.inf)
    distance[:, np.array(faces)[:, None] != np.array(other_faces)] = np.inf
    nearest = np.minimum(*(distance.min(axis=k, keepdims=True) for k in (1, 2)))
    return np.argwhere((distance == nearest) & (distance < np.inf))[:, 1:].tolist()
