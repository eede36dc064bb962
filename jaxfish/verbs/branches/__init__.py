"""The verb `branches`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.errors import JaxfishError
from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.grammar import Range, Varied
from jaxfish.options.settings import Arguments, grid_from

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from jaxfish.model.model import Model

DOUBLINGS = 4


def _as_range_and_grid(varied: Varied, given: Arguments) -> Arguments:
    """The diagrams run along the first range that gives no count, or else the first range."""
    ranges = {name: x for name, x in varied.items() if isinstance(x, Range)}
    if not ranges:
        raise JaxfishError("branches needs a range, such as tau=0:12")
    name = min(ranges, key=lambda name: ranges[name].points is not None)
    others = {key: x for key, x in varied.items() if key != name}
    return {
        "along": {name: ranges[name].ends},
        "samples": given.get("samples", ranges[name].points),
        **grid_from(others, {1: 100, 2: 30}),  # each cell is a whole diagram
    }


@verb(
    example="modified_logistic tau=0:12 --cycles -o diagram.png",
    settings=_as_range_and_grid,
    picture=common.show("Draw one state, or period."),
)
def branches(
    model: "Model",
    along: Annotated[common.Ranges, types.SettingIntervals()],
    grid: common.GridValues | None = None,
    *,
    cycles: Annotated[bool, types.Switch()] = False,
    at: Annotated["ArrayLike", types.NumberOrAxis("VALUES", 11)] = (),
    doublings: common.Doublings = DOUBLINGS,
    samples: Annotated[int | None, types.Count(3, 100_000)] = None,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Follow equilibria and cycles along one parameter, and locate bifurcations.

    Args:
        model: A model, as `load_model` or `Model` gives.
        along: The parameter and its range, as in `{"tau": (0, 12)}`.
        grid: The values of further axes, by name. Each cell gets a whole diagram.
        cycles: Also follow limit cycles: those that are born at a Hopf point or branch from another
            family, and the stable ones that simulation finds.
        at: Values of the parameter at which each family gets a cycle exactly.
        doublings: How many period doublings in a row are followed to their families.
        samples: At how many values equilibria are searched for. An isola that lies between two is
            missed. By default there are 400, falling to 32 for a thousand cells.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with the `branch`, `value`, `state` and `stable` of each `sample`. Each
        bifurcation `point` has its `type` (LP for a fold, BP for a branch point, HB for a Hopf
        point), `point_value`, `point_state`, `frequency`, `lyapunov` coefficient, `criticality`
        and whether it was `refined`. Each cell has a `status`. Cycles add variables by `cycle`
        and by `family`, and points of the types LPC, PD, NS, BPC, HOM, HET and SNIC.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.branches(jf.load_model("modified_logistic"), {"tau": (0, 12)})
        >>> jf.labels(result.type).values.tolist(), result.point_value.values.round(6).tolist()
        (['HB', 'BP'], [2.0, 10.0])
    """
    from jaxfish.verbs.branches.compute import compute

    return compute(model, along, grid, cycles, at, doublings, samples, conserved, run)
