"""The verb `scan`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.errors import JaxfishError
from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.grammar import Varied
from jaxfish.options.settings import Arguments, grid_from

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


def _with_an_axis(varied: Varied, _: Arguments) -> Arguments:
    if not varied:
        raise JaxfishError(
            "scan needs an axis, such as NAME=0:12:500; for one point, use equilibria"
        )
    return grid_from(varied)


@verb(
    example="modified_logistic tau=0:12:1000 alpha=0.2:5:1000 -o map.png -o map.nc",
    settings=_with_an_axis,
    picture=common.show("Draw regime, margin, n_equilibria, n_stable, a state or an output.")
    | {"equilibrium": common.SLOT},
    counts_only=True,
)
def scan(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    outputs: Annotated[bool, types.Switch()] = False,
    spectrum: Annotated[bool, types.Switch()] = False,
    search_every_cell: Annotated[bool, types.Switch()] = False,
    precision: Annotated[str, types.Choice("double", "mixed")] = "double",
    repeated: Annotated[bool, types.PythonSwitch()] = False,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Find every equilibrium and its stability over a grid of parameters.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of each axis, by the name of its parameter. A cell is one value of each.
        outputs: Also keep the model's outputs, such as harvest and rent, at each equilibrium.
        spectrum: Also keep all the eigenvalues.
        search_every_cell: Search from scratch in every cell, as a check. This is far slower than
            the usual search, on a subgrid and wherever neighbouring cells disagree.
        precision: With mixed, compute in float32, and again in float64 whatever is in doubt.
        repeated: Set this for a series of small scans of one model. The first then compiles the
            faster kernels that a large grid would get, and the later ones reuse them.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with `state`, `abscissa` (the largest real part of the eigenvalues), `stable`,
        `kind` and `degeneracy` for each `equilibrium`, and `n_equilibria`, `n_stable`, `regime`
        and `status` for each cell. `labels` gives the words for the coded ones.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.scan(jf.load_model("modified_logistic"), {"tau": [1, 5, 12]})
        >>> jf.labels(result.regime).values.tolist()
        ['unstable', 'stable', 'unfished (E = 0)']
    """
    from jaxfish.verbs.scan.compute import compute

    return compute(
        "scan",
        model,
        grid,
        outputs=outputs,
        spectrum=spectrum,
        search_every_cell=search_every_cell,
        precision=precision,
        repeated=repeated,
        conserved=conserved,
        run=run,
    )
