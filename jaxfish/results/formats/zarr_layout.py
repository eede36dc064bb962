"""What lets a Zarr store survive being copied: distinct folder names, and a count of its chunks."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError, warn

RENAMED = "renamed_axes"  # an attribute of the root, which a loaded result does not have
# An empty group, whose attributes are the counts. Unlike an attribute of the root, it does not
# pass into a store that xarray derives from this one.
_COUNTS = "chunk-counts"


def folder_names(coordinates: Iterable[object], variables: Iterable[object]) -> dict[str, str]:
    """Other names for the axes that differ from something only in case, as K does from k.

    Each array is a folder, and on macOS and Windows those two would be one.
    """
    names = [*map(str, variables), *sorted(map(str, coordinates), reverse=True)]
    reserved, taken, renamed = {name.casefold() for name in names}, set(), {}
    for name in names:
        folder = name
        while folder.casefold() in taken or (folder != name and folder.casefold() in reserved):
            folder = renamed[name] = f"{folder}_"
        taken.add(folder.casefold())
    return renamed


def record_chunks(metadata: Path, store: Path) -> None:
    """Count the chunks that lie in either folder, and consolidate the first."""
    import zarr  # slow to import

    group = zarr.open_group(metadata, mode="a", use_consolidated=False)
    counts = {x: max(_count(metadata / x), _count(store / x)) for x in sorted(group.array_keys())}
    group.create_group(_COUNTS, attributes=counts)
    zarr.consolidate_metadata(metadata)


def check_complete(store: Path, root: Mapping[str, Any]) -> None:
    """Zarr fills in an absent chunk without a word, and the fill of `status` means ok."""
    nodes = root["consolidated_metadata"]["metadata"]
    if _COUNTS in nodes:
        for name, count in nodes[_COUNTS]["attributes"].items():
            if name in nodes and (found := _count(store / name)) < count:
                raise JaxfishError(
                    f"the store is incomplete: {name} has {found:,} of its {count:,} chunks. "
                    "If it is a copy, copy it again"
                )
    elif "request" in root["attributes"] and "status" in nodes:
        # 0.1.0 kept no counts, but streamed the status of every tile.
        shape, grid = nodes["status"]["shape"], nodes["status"]["chunk_grid"]["configuration"]
        count = math.prod(math.ceil(n / k) for n, k in zip(shape, grid["chunk_shape"], strict=True))
        if (found := _count(store / "status")) < count:
            warn(
                f"{store} has {found:,} of the {count:,} chunks of its status. Unless another "
                "program wrote it, it was copied only in part",
                UserWarning,
            )


def _count(array: Path) -> int:
    """An array with no dimension has one chunk, which is the file c."""
    if (array / "c").is_file():
        return 1
    return sum(name.isdecimal() for _, _, names in os.walk(array / "c") for name in names)
