"""The verb `economics`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.settings import as_grid

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from jaxfish.model.model import Model


@verb(
    example="two_zone --control tau=0:15 --discount 0.05 -o yield.png",
    settings=as_grid({1: 100, 2: 40}),  # each cell is itself a scan along the control
    picture=common.show("Draw harvest or rent, or over a grid bionomic, msy, mey or golden_rule."),
)
def economics(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    control: Annotated[common.Ranges, types.VariedIntervals("NAME=LOW:HIGH")],
    discount: Annotated["ArrayLike", types.NumberOrAxis("RATE", 50)] = 0.05,
    samples: Annotated[int, types.Count(2, 100_000)] = 241,
    uncertain: Annotated[object, types.Uncertain(takes_ranges=False)] = None,
    draws: Annotated[int, types.Count(1, 4096)] = 400,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Find the bionomic equilibrium, MSY, MEY and the golden rule.

    These are the steady states with no rent, with the maximum sustainable yield, with the maximum
    economic yield, and with the greatest discounted rent. The model needs the outputs harvest and
    rent.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of each axis, by the name of its parameter. A cell is one value of each.
        control: One tax or effort, and its range. In Python it is a dict such as
            `{"tau": (0, 15)}`.
        discount: The discount rate, or several, which then become the last axis.
        samples: At how many evenly spaced controls all equilibria are found. Reference points
            between them are refined, but two of a kind between neighbours are missed.
        uncertain: A fit with a posterior, or the path at which it was saved. Its joint draws give
            an interval for each reference point, and the control of best expected rent.
        draws: How many of its draws to use.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with the `control`, `state`, `harvest`, `rent`, `stable` and `finding` of each
        reference `point`. It also has the `shadow_price` of each state under the golden rule, and
        the `fished_range` and `stable_range` of the control. The attribute `notes` lists the
        cautions, as JSON. A posterior adds `best_expected_control` and the points in each draw.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.load_model("selective_predator")
        >>> result = jf.economics(model, control={"tau": (0, 20)})
        >>> result.state.sel(point="mey").values.round(6).tolist()
        [28.0, 72.0, 110.0]
    """
    from jaxfish.verbs.economics.compute import compute

    return compute(model, grid, control, discount, samples, uncertain, draws, conserved, run)
