"""Results as netCDF-4, which has no complex type: those variables get a last dimension `part`."""

from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from jaxfish.batch.grid import tiles
from jaxfish.batch.store.versions import check_format

_VALUES_AT_ONCE = 2**21


def write(result: xr.Dataset, path: Path) -> None:
    # xarray would copy each variable whole to put it in the file's order; this copies a slab.
    with path.open("wb+") as stream:
        result.drop_vars(list(result.data_vars)).to_netcdf(stream, engine="h5netcdf")
        with h5netcdf.File(stream, "a") as file:
            for name, variable in result.data_vars.items():
                _write_variable(file, str(name), variable)


def _write_variable(file: h5netcdf.File, name: str, variable: xr.DataArray) -> None:
    values, dimensions = variable.to_numpy(), variable.dims
    if np.iscomplexobj(values):
        values, dimensions = values[..., None].view(values.real.dtype), (*dimensions, "part")
    for dimension, length in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.dimensions[dimension] = length
    stored = file.create_variable(name, dimensions, values.dtype)
    stored.attrs.update(variable.attrs)
    if not values.ndim:
        stored[...] = values
    elif values.size:
        for _, box in tiles(values.shape, _VALUES_AT_ONCE):
            stored[box] = np.ascontiguousarray(values[box])


def read(path: Path) -> xr.Dataset:
    with xr.open_dataset(path, engine="h5netcdf") as file:
        check_format(file.attrs)
        result = file.load().drop_encoding()
    for name, variable in list(result.data_vars.items()):
        if variable.dims[-1:] == ("part",):
            pairs = np.ascontiguousarray(variable.to_numpy()).view(complex)[..., 0]
            result[name] = (variable.dims[:-1], pairs, variable.attrs)
    return result
