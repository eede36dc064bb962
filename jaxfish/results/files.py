"""Saving and loading results, in the format that the file's extension names."""

from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.formats import csv_file, model_file, netcdf, zarr_store
from jaxfish.results.formats.atomic import replacing
from jaxfish.results.report_text import Json

FORMATS = {".nc": netcdf, ".csv": csv_file, ".zarr": zarr_store}


def save(result: xr.Dataset, path: str | PathLike[str]) -> None:
    """Write a result to a file. On failure an existing file is kept.

    Args:
        result: What a verb returned.
        path: Its suffix chooses the format: netCDF (`.nc`), CSV (`.csv`) or Zarr (`.zarr`). A fit
            may also be saved as a model file (`.toml`) that holds its estimates.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.scan(jf.load_model("modified_logistic"), {"tau": [1, 5, 12]})
        >>> jf.save(result, "taxes.csv")
        >>> jf.load_result("taxes.csv").tau.values.tolist()
        [1.0, 5.0, 12.0]
    """
    if not isinstance(result, xr.Dataset) or "format_version" not in result.attrs:
        raise JaxfishError("save takes the result of a jaxfish verb, and then a path")
    path = Path(path)
    if path.suffix.lower() == ".zarr":
        zarr_store.save(result, path)
        return
    write = model_file.write if path.suffix.lower() == ".toml" else _format(path).write
    with replacing(path) as draft:
        write(result, draft)


def load_result(path: str | PathLike[str]) -> xr.Dataset:
    """Read what `save` or `-o` wrote, with this version of jaxfish or an earlier one.

    Args:
        path: A `.nc` or `.csv` file, or a `.zarr` store. A store is read lazily.

    Returns:
        The Dataset that the verb returned.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.scan(jf.load_model("modified_logistic"), {"tau": [1, 5, 12]})
        >>> jf.save(result, "taxes.nc")
        >>> jf.load_result("taxes.nc").equals(result)
        True
    """
    path = Path(path)
    read = _format(path).read
    try:
        if not path.is_dir():
            path.open("rb").close()
    except OSError as error:
        raise JaxfishError(f"cannot read {path}: {error.strerror}") from None
    try:
        return read(path)
    except JaxfishError as error:
        if str(error).startswith(str(path)):
            raise
        raise JaxfishError(f"{path}: {error}") from None
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise JaxfishError(f"{path} is damaged, or is not a jaxfish result ({error})") from error


def load_attributes(path: Path) -> Json:
    """Those of a netCDF file or a store, without its data."""
    with (
        xr.open_dataset(path, engine="h5netcdf") if path.is_file() else load_result(path) as result
    ):
        return dict(result.attrs)


def _format(path: Path) -> Any:
    if path.suffix.lower() not in FORMATS:
        raise JaxfishError(f"{path}: a result file ends in one of {', '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]
