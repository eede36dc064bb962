"""A Zarr store while it is written: who writes it, what was asked for, and what is left to do.

Until the end all of it lies in a hidden folder, and no Zarr reader opens it. The root's metadata
is written last.
"""

import json
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr
from filelock import FileLock, Timeout

from jaxfish.batch.grid import Grid
from jaxfish.errors import JaxfishError, warn
from jaxfish.results.formats.atomic import check_parent, write_durably
from jaxfish.results.formats.versions import check_format
from jaxfish.results.formats.zarr_layout import folder_names, record_chunks
from jaxfish.results.formats.zarr_store import ROOT, UNFINISHED, plain_zarr, portable
from jaxfish.results.report_text import Json
from jaxfish.runner.assembly import Assembly
from jaxfish.runner.staged_tiles import COMPRESSION, StagedTiles
from jaxfish.runner.tiling import Tiling
from jaxfish.version import FORMAT_VERSION


class ResumableStore:
    """Entering it takes the lock. `tiling` is called only for a new store."""

    def __init__(
        self, path: Path, request: Mapping[str, str], grid: Grid, tiling: Callable[[], Tiling]
    ) -> None:
        self.path, self._request, self._grid, self._new_tiling = path, dict(request), grid, tiling
        self._hidden = path.absolute() / UNFINISHED
        self._lock = FileLock(self._hidden / "lock", blocking=False)

    @property
    def is_finished(self) -> bool:
        return (self.path / ROOT).exists()

    def __enter__(self) -> Self:
        check_parent(self.path)
        try:
            self._check()
            if not self.is_finished:
                self._begin()
        except Timeout:
            # Where the file system has no flock, the lock is a file that outlives a killed run.
            raise JaxfishError(
                f"{self.path} is being written by another process. If that was killed on another "
                f"machine, remove {self._lock.lock_file}"
            ) from None
        except BaseException as error:
            self.__exit__()
            if isinstance(error, OSError):
                raise JaxfishError(f"cannot write {self.path}: {error.strerror}") from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """A store with no tile in it is not worth keeping, and would refuse a corrected call."""
        empty = self._lock.is_locked and not any(self._hidden.glob("tiles/[0-9]*"))
        self._lock.release()
        if empty or self.is_finished:
            shutil.rmtree(self._hidden, ignore_errors=True)
            with suppress(OSError):
                self.path.rmdir()

    def missing(self) -> list[int]:
        return sorted(set(range(len(self.tiling))) - self.staged.finished())

    def check_room(self, first: int, tiles: int) -> None:
        """Warn if they will not fit. Only the `first` that is written shows how well they pack."""
        with suppress(OSError):
            size = sum(file.stat().st_size for file in (self.staged.folder / str(first)).iterdir())
            if size * tiles > (free := shutil.disk_usage(self.path).free):
                warn(
                    f"{self.path} may not fit on its disk: it needs about {size * tiles / 1e9:.3g} "
                    f"GB, and {free / 1e9:.3g} GB are free. --keep stores fewer variables",
                    UserWarning,
                )

    def finish(self) -> None:
        try:
            assembly = Assembly(
                self.tiling, [self.staged.metadata(k) for k in range(len(self.tiling))]
            )
            assembly.attrs["request"] = json.dumps(self._request)
            for name in assembly.variables:
                for tile in range(len(self.tiling)):
                    self.staged.move(tile, name, assembly, self.path / name)
            draft = self._hidden / "metadata"
            chunks = {
                k: self.staged.chunks(x["dims"], assembly.sizes)
                for k, x in assembly.variables.items()
            }
            _write_metadata(assembly, chunks, draft, self.path)
            for folder in filter(Path.is_dir, draft.iterdir()):
                shutil.copytree(folder, self.path / folder.name, dirs_exist_ok=True)
            write_durably(draft / "root", (draft / ROOT).read_bytes())
            (draft / "root").replace(self.path / ROOT)
        except OSError as error:
            raise JaxfishError(
                f"cannot finish {self.path}: {error.strerror}. The same call resumes"
            ) from None

    def _begin(self) -> None:
        (self._hidden / "tiles").mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        begun = self._check()  # again, as another process may have been quicker
        self.tiling = Tiling(self._grid, begun["sides"]) if begun else self._new_tiling()
        self.staged = StagedTiles(self._hidden / "tiles", self.tiling)
        if not begun:
            plan = {
                "format_version": FORMAT_VERSION,
                "request": self._request,
                "sides": self.tiling.sides,
            }
            write_durably(self._hidden / "draft", json.dumps(plan).encode())
            (self._hidden / "draft").replace(self._hidden / "request.json")
        for draft in self.staged.folder.glob("draft-*"):
            shutil.rmtree(draft, ignore_errors=True)

    def _check(self) -> Json:
        """Refuse what is not this very request. Return the plan of an unfinished store, if any."""
        plan = {}
        try:
            if self.is_finished:
                attributes = json.loads((self.path / ROOT).read_bytes())["attributes"]
                stored = json.loads(attributes["request"])
            elif (self._hidden / "request.json").exists():
                check_format(plan := json.loads((self._hidden / "request.json").read_bytes()))
                stored = plan["request"]
            elif not self.path.exists() or {x.name for x in self.path.iterdir()} <= {UNFINISHED}:
                return {}
            else:
                raise KeyError
        except (KeyError, TypeError, json.JSONDecodeError, NotADirectoryError):
            raise JaxfishError(
                f"{self.path} holds something else; remove it, or use another name"
            ) from None
        for what in dict.fromkeys([*self._request, *stored]):
            if (there := stored.get(what, "absent")) != (here := self._request.get(what, "absent")):
                raise JaxfishError(
                    f"{self.path} holds another run: {what} is {there:.200} there and "
                    f"{here:.200} here. Remove it, or use another name"
                )
        return plan


def _write_metadata(
    assembly: Assembly, chunks: Mapping[str, list[int]], path: Path, store: Path
) -> None:
    """A store with the coordinates, and arrays whose chunks lie in `store`."""
    import zarr.codecs  # slow to import

    with plain_zarr():
        skeleton = portable(
            xr.Dataset(coords=assembly.coords, attrs=assembly.attrs), assembly.variables
        )
        renamed = folder_names(assembly.coords, assembly.variables)
        skeleton.to_zarr(path, mode="w", zarr_format=3, consolidated=False)
        group = zarr.open_group(path, mode="a")
        for name, entry in assembly.variables.items():
            attributes = assembly.attributes(name).items()
            group.create_array(
                name,
                shape=tuple(assembly.sizes[d] for d in entry["dims"]),
                chunks=tuple(chunks[name]),
                dtype=entry["dtype"],
                fill_value=assembly.padding(name),
                compressors=zarr.codecs.BloscCodec(**COMPRESSION, shuffle="shuffle"),
                dimension_names=[renamed.get(d, d) for d in entry["dims"]],
                attributes={key: np.asarray(value).tolist() for key, value in attributes},
            )
        record_chunks(path, store)
