"""Words stored as small integers, so that a hundred million of them fit."""

import json
import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from jaxfish.batch.grid import tiles
from jaxfish.errors import JaxfishError

_SLAB = 2**23  # codes that are read at a time, which is some megabytes


class Initials(IntEnum):
    """Codes whose words, after the first, are in capitals."""


def words(codes: type[IntEnum]) -> list[str]:
    spaced = (code.name.lower().replace("_", " ") for code in codes)
    spelt = [re.sub(r"\b(non|saddle|semi) ", r"\1-", word) for word in spaced]
    if issubclass(codes, Initials):
        return [spelt[0], *map(str.upper, spelt[1:])]
    return [word.replace("hopf", "Hopf") for word in spelt]


def flag_attributes(words: Sequence[str], dtype: DTypeLike) -> dict[str, Any]:
    """The CF convention, which has no room for spaces, and the words themselves."""
    return {
        "flag_values": np.arange(len(words), dtype=dtype),
        "flag_meanings": " ".join(re.sub(r"[^\w-]+", "_", word).strip("_") for word in words),
        "labels": json.dumps(list(words)),
    }


def vocabulary(codes: xr.DataArray) -> list[str]:
    if "labels" not in getattr(codes, "attrs", ()):
        raise JaxfishError("labels takes a coded variable of a result, such as result.regime")
    return json.loads(codes.attrs["labels"])


def labels(codes: xr.DataArray) -> xr.DataArray:
    """The words for a coded variable of a result.

    Args:
        codes: Such as `result.regime`, `result.status` or `result.kind`, whole or in part.

    Returns:
        An array of strings with the same dimensions.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.scan(jf.load_model("modified_logistic"), {"tau": [1, 5, 12]})
        >>> jf.labels(result.status).values.tolist()
        ['ok', 'ok', 'ok']
    """
    words = np.array(vocabulary(codes), dtype=object)
    return xr.DataArray(words[codes.to_numpy()], codes.coords, codes.dims, codes.name)


def with_names(codes: xr.DataArray, flags: xr.DataArray, dimension: str) -> xr.DataArray:
    """Finer codes, whose words also list the entries flagged along a dimension: "collapse (x)"."""
    names, plain = flags[dimension].to_numpy(), vocabulary(codes)
    bits = 1 << np.arange(len(names))
    masks = flags.transpose(*codes.dims, dimension).to_numpy() @ bits
    keys, finer = np.unique(codes.to_numpy().astype(int) << len(names) | masks, return_inverse=True)
    lists = (", ".join(names[key & bits > 0]) for key in keys)
    words = [
        plain[k >> len(names)] + (f" ({x})" if x else "") for k, x in zip(keys, lists, strict=True)
    ]
    return xr.DataArray(
        finer.reshape(codes.shape), codes.coords, codes.dims, attrs=flag_attributes(words, int)
    )


def tally(codes: xr.DataArray) -> dict[str, int]:
    """How often each word occurs, if at all."""
    names = vocabulary(codes)
    counts = np.zeros(len(names), int)
    for values in slabs(codes):
        counts += [np.count_nonzero(values == k) for k in range(len(names))]
    return {word: int(count) for word, count in zip(names, counts, strict=True) if count}


def slabs(array: xr.DataArray) -> Iterator[np.ndarray]:
    """The values in turn, so that a stored array is never in memory whole."""
    boxes = [x.box for x in tiles(array.shape, _SLAB)] if array.size > _SLAB else [()]
    return (array.variable[box].to_numpy() for box in boxes)
