"""The verb `equilibria`."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from jaxfish.model.model import Model
from jaxfish.numerics.hurwitz import hurwitz_determinants, polynomial_from_roots
from jaxfish.runner.runner import Runner, Scale
from jaxfish.verbs.scan.compute import steady_states


def equilibria(
    model: Model,
    grid: Mapping[str, Any] | None = None,
    *,
    conserved: bool | str = True,
    device: Any = None,
    progress: bool = True,
    **scale: Unpack[Scale],
) -> xr.Dataset:
    """Every equilibrium inside the state bounds, in full detail.

    The result is that of `scan` with the outputs and the `eigenvalues`, and with every cell
    searched. It adds the characteristic `polynomial`, highest power first, and the Routh-Hurwitz
    determinants, `hurwitz`, which are all positive at a stable equilibrium. `conserved` is as for
    `scan`.
    """
    return steady_states(
        "equilibria",
        model,
        grid,
        outputs=True,
        spectrum=True,
        search_every_cell=True,
        precision="double",
        conserved=conserved,
        runner=Runner(device, progress, **scale),
        finish=_with_hurwitz,
    )


def _with_hurwitz(result: xr.Dataset) -> xr.Dataset:
    *dimensions, _ = result["eigenvalues"].dims
    polynomial = polynomial_from_roots(result["eigenvalues"].to_numpy())
    return result.assign(
        polynomial=((*dimensions, "coefficient"), polynomial),
        hurwitz=((*dimensions, "minor"), hurwitz_determinants(polynomial)),
    )
