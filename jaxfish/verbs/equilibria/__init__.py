"""The verb `equilibria`."""

from typing import TYPE_CHECKING, Unpack

from jaxfish.options import common
from jaxfish.options.declaration import verb
from jaxfish.options.settings import OnePoint

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


@verb(example="two_zone tau=14", settings=OnePoint("equilibria", instead="scan"), counts_only=True)
def equilibria(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Find every equilibrium at one parameter point, with its stability.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of some axes, by the names of their parameters. Each cell is searched from
            scratch, so for a large grid `scan` is far faster.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        The Dataset of `scan`, with the `outputs` and the `eigenvalues`. It adds the characteristic
        `polynomial`, highest power first, and the Routh-Hurwitz determinants, `hurwitz`, which are
        all positive at a stable equilibrium.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.equilibria(jf.load_model("modified_logistic").set(alpha=1))
        >>> jf.labels(result.kind).values.tolist()
        ['saddle', 'saddle', 'stable focus']
        >>> result.state.values.round(6).tolist()
        [[0.0, 0.0], [100.0, 0.0], [80.0, 100.0]]
    """
    from jaxfish.verbs.equilibria.compute import compute

    return compute(model, grid, conserved, run)
