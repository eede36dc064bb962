"""Results as netCDF-4, which has no complex type: those variables get a last dimension `part`."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from jaxfish.batch.grid import tiles
from jaxfish.results.formats.versions import check_format

_VALUES_AT_ONCE = 2**23  # which bounds each copy to 64 MB of float64


class _Stream(io.FileIO):
    """HDF5 crashes the process if a write fails under it, so the error is kept for `check`."""

    _error: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        with self._keeping_errors():
            while rest:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        with self._keeping_errors():
            return super().truncate(size)
        return size or 0

    def check(self) -> None:
        if self._error:
            raise self._error

    @contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error.with_traceback(None)


def write(result: xr.Dataset, path: Path) -> None:
    # xarray would copy each variable whole to put it in the file's order; this copies a slab.
    with _Stream(path, "w+") as stream:
        try:
            result.drop_vars(list(result.data_vars)).to_netcdf(stream, engine="h5netcdf")
            stream.check()
            with h5netcdf.File(stream, "a") as file:
                for name, variable in result.data_vars.items():
                    _write_variable(file, str(name), variable)
                    stream.check()
        finally:
            stream.check()  # which is the cause of any other error


def _write_variable(file: h5netcdf.File, name: str, variable: xr.DataArray) -> None:
    is_complex = variable.dtype.kind == "c"
    sizes = dict(variable.sizes) | ({"part": 2} if is_complex else {})
    for dimension, length in sizes.items():
        if dimension not in file.dimensions:
            file.dimensions[dimension] = length
    stored = file.create_variable(name, tuple(sizes), np.zeros((), variable.dtype).real.dtype)
    stored.attrs.update(variable.attrs)
    if not variable.ndim:
        stored[...] = variable.to_numpy()
    elif variable.size:
        for _, box in tiles(variable.shape, _VALUES_AT_ONCE):
            values = np.ascontiguousarray(variable.variable[box])
            stored[box] = values[..., None].view(stored.dtype) if is_complex else values


def read(path: Path) -> xr.Dataset:
    with xr.open_dataset(path, engine="h5netcdf") as file:
        check_format(file.attrs)
        result = file.load().drop_encoding()
    for name, variable in list(result.data_vars.items()):
        if variable.dims[-1:] == ("part",) and "part" not in result.coords:
            pairs = np.ascontiguousarray(variable.to_numpy()).view(complex)[..., 0]
            result[name] = (variable.dims[:-1], pairs, variable.attrs)
    return result
