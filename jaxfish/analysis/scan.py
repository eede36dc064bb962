"""The verb `scan`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxfish.analysis.steady.dataset import steady_states
from jaxfish.model.model import Model


def scan(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    outputs: bool = False,
    spectrum: bool = False,
    search_every_cell: bool = False,
    device: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Every equilibrium and its stability, in every cell of a grid.

    Args:
        grid: the values of each axis, by the name of its parameter, in any order.
        outputs: also evaluate the model's outputs at each equilibrium.
        spectrum: also keep all the eigenvalues.
        search_every_cell: run the multistart search everywhere, which is far slower. By default
            it runs on a subgrid and wherever neighbouring cells disagree.
        device: "cpu", "gpu", "gpu:1" or a JAX device. By default, a GPU if JAX has one.
        progress: show a bar on stderr when the work is long.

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
        device=device,
        progress=progress,
    )
