"""The verb `scan`."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from jaxfish.model.model import Model
from jaxfish.runner.runner import Runner, Scale
from jaxfish.verbs.scan.compute import steady_states


def scan(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    outputs: bool = False,
    spectrum: bool = False,
    search_every_cell: bool = False,
    precision: str = "double",
    repeated: bool = False,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """Every equilibrium and its stability, in every cell of a grid.

    Args:
        grid: the values of each axis, by the name of its parameter, in any order.
        outputs: also evaluate the model's outputs at each equilibrium.
        spectrum: also keep all the eigenvalues.
        search_every_cell: run the multistart search everywhere, which is far slower. By default
            it runs on a subgrid and wherever neighbouring cells disagree.
        precision: "mixed" computes in float32, and redoes in float64 whatever is in doubt.
        repeated: for a series of small scans of one model. The first compiles the faster kernels
            that a large grid would get, and the later ones compile no more of them.
        conserved: hold any conserved total at its initial value. False leaves the totals free.
        device: "cpu", "gpu", "gpu:1" or a JAX device. By default, all the GPUs if JAX has any.
        progress: show a bar on stderr when the work is long.
        scale: for large grids. `store` is a path that ends in .zarr, to which tiles are written as
            they end; the same call resumes it. `keep` names the variables to keep. `scheduler` is a
            Dask Client or an address. `tile_cells` is the size of a tile.

    Returns:
        `state`, `abscissa`, `stable`, `kind` and `degeneracy` for each equilibrium, and
        `n_equilibria`, `n_stable`, `regime` and `status` for each cell. `labels` gives the words
        for the coded ones.
    """
    return steady_states(
        "scan",
        model,
        grid,
        outputs=outputs,
        spectrum=spectrum,
        search_every_cell=search_every_cell,
        precision=precision,
        repeated=repeated,
        conserved=conserved,
        runner=Runner(device, progress, **scale),
    )
