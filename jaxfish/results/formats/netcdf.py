"""Results as netCDF-4, which has no complex type: those variables get a last dimension `part`."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxfish.batch.grid import tiles
from jaxfish.results.formats.versions import check_format

if TYPE_CHECKING:
    import h5netcdf

_VALUES_AT_ONCE = 2**23  # which bounds each copy to 64 MB of float64


class _Stream(io.FileIO):
    """HDF5 can crash the process if a write fails under it, or if it reads back something else.

    So what could not be written is held in memory, and the error is kept for `check`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any, /) -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        with self._keeping_errors():
            rest = whole
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        if self._error:
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view) if self._error else count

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
    import h5netcdf  # here, so that a machine without it can still compute

    # xarray would copy each variable whole to put it in the file's order; this copies a slab.
    with _Stream(path) as stream:
        try:
            result.drop_vars(list(result.data_vars)).to_netcdf(stream, engine="h5netcdf")
            stream.check()
            with h5netcdf.File(stream, "a") as file:
                for name, variable in result.data_vars.items():
                    _write_variable(file, str(name), variable, stream.check)
        finally:
            stream.check()  # which is the cause of any other error


def _write_variable(
    file: "h5netcdf.File", name: str, variable: xr.DataArray, check: Callable[[], None]
) -> None:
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
            check()


def read(path: Path) -> xr.Dataset:
    with xr.open_dataset(path, engine="h5netcdf") as file:
        check_format(file.attrs)
        result = file.load().drop_encoding()
    for name, variable in list(result.data_vars.items()):
        if variable.dims[-1:] == ("part",) and "part" not in result.coords:
            pairs = np.ascontiguousarray(variable.to_numpy()).view(complex)[..., 0]
            result[name] = (variable.dims[:-1], pairs, variable.attrs)
    return result
