"""Describing the variables of a result. A verb's `result.py` lists them in a `Schema`."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxfish.batch.grid import Grid
from jaxfish.results.labels import flag_attributes, words

STABILITY = "1 if it is stable, 0 if it is not, and NaN if that could not be decided"


class Variable(NamedTuple):
    dimensions: tuple[str, ...]  # beside the axes of the grid
    meaning: str  # its `long_name`, which must make sense alone
    codes: type[IntEnum] | None = None

    def holding(self, values: ArrayLike, axes: Sequence[str] = ()) -> xr.Variable:
        """`values` have the `axes` first."""
        array = np.asarray(values)
        flags = flag_attributes(words(self.codes), array.dtype) if self.codes else {}
        return xr.Variable((*axes, *self.dimensions), array, {"long_name": self.meaning} | flags)


Schema = Mapping[str, Variable]
Variables = dict[str, xr.Variable]
Arrays = dict[str, np.ndarray]  # the values of variables, by name


def padding_of(dtype: np.dtype) -> np.generic:
    """What fills a list that is shorter than another: NaN, -1 for an index, or the code 0."""
    if dtype.kind in "fc":
        return dtype.type(np.nan)
    return dtype.type(-1 if dtype == np.int64 else 0)


def names_in(*schemas: Schema) -> set[str]:
    """Those of the variables and of their dimensions, which no axis may have."""
    return {
        name
        for schema in schemas
        for key, variable in schema.items()
        for name in (key, *variable.dimensions)
    }


def described(
    schema: Schema, arrays: Mapping[str, ArrayLike], axes: Sequence[str] = ()
) -> Variables:
    """The arrays have the `axes` first."""
    return {name: schema[name].holding(values, axes) for name, values in arrays.items()}


def over_grid(schema: Schema, arrays: Mapping[str, np.ndarray], grid: Grid) -> Variables:
    """The arrays have the cells last, as the solvers hold them."""
    return described(schema, {name: grid.shaped(x) for name, x in arrays.items()}, list(grid.axes))
