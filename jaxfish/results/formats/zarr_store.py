"""Results as Zarr stores, which are read lazily."""

import json
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from jaxfish.errors import JaxfishError
from jaxfish.results.formats.atomic import check_parent
from jaxfish.results.formats.versions import check_format
from jaxfish.results.formats.zarr_layout import RENAMED, check_complete, folder_names, record_chunks

ROOT, UNFINISHED = "zarr.json", ".unfinished"


def read(path: Path) -> xr.Dataset:
    result = _opened(path)
    if (path / ROOT).exists():  # and not a store that xarray wrote in the older format of Zarr
        check_complete(path, json.loads((path / ROOT).read_bytes()))
    renamed = json.loads(result.attrs.pop(RENAMED, "{}"))
    return result.rename({folder: name for name, folder in renamed.items() if folder in result})


def _opened(path: Path) -> xr.Dataset:
    if not (path / ROOT).exists() and (path / UNFINISHED).exists():
        raise JaxfishError("the store is unfinished; the call that began it resumes it")
    result = xr.open_zarr(path, chunks=None, consolidated=True).drop_encoding()
    check_format(result.attrs)
    for variable in result.data_vars.values():
        if "flag_values" in variable.attrs:
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
    texts = (name for name, x in result.coords.items() if x.dtype.kind in "OT")
    return result.assign_coords(
        {k: (result[k].dims, np.array(result[k].to_numpy().tolist(), str)) for k in texts}
    )


def save(result: xr.Dataset, path: Path) -> None:
    """A whole result at once. Only a finished jaxfish store is replaced."""
    check_replaceable(path)
    draft, old = (path.with_name(f".jaxfish-{uuid.uuid4().hex}.part") for _ in range(2))
    attributes = {key: value for key, value in result.attrs.items() if key != "request"}
    result = portable(result.drop_attrs(deep=False).assign_attrs(attributes), result.data_vars)
    try:
        with plain_zarr():
            result.to_zarr(draft, zarr_format=3, consolidated=False)
            record_chunks(draft, draft)
        if path.exists():
            path.rename(old)
        draft.rename(path)
    except OSError as error:
        if old.exists():
            old.rename(path)
        raise JaxfishError(f"cannot write {path}: {error.strerror}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def check_replaceable(path: Path) -> None:
    check_parent(path)
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        try:
            _opened(path)
        except (OSError, ValueError, LookupError, TypeError):
            raise JaxfishError(f"cannot write {path}: it is not a finished jaxfish store") from None


def portable(result: xr.Dataset, variables: Iterable[object]) -> xr.Dataset:
    """In the form that is stored, beside `variables`."""
    if renamed := folder_names(result.coords, variables):
        result = result.rename(renamed).assign_attrs({RENAMED: json.dumps(renamed)})
    return _with_text(result)


def _with_text(result: xr.Dataset) -> xr.Dataset:
    """Zarr's only standard type for text has no fixed width."""
    texts = [name for name, x in result.coords.items() if x.dtype.kind == "U"]
    return result.assign_coords(
        {
            name: (result[name].dims, result[name].to_numpy().astype(np.dtypes.StringDType()))
            for name in texts
        }
    )


@contextmanager
def plain_zarr() -> Iterator[None]:
    with warnings.catch_warnings():
        # xarray looks for it, and warns if it is missing.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        yield
