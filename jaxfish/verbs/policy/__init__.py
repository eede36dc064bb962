"""The verb `policy`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.model.kinds import Need
from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.settings import as_grid

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from jaxfish.model.model import Model


@verb(
    example="two_zone --control tau=0:15 --discount 0.05 -o path.png",
    settings=as_grid({1: 100, 2: 40}),  # each cell is an optimisation of its own
    picture=common.show("Over a grid, draw regime, value, control, steady_control or loss."),
    needs=Need.AUTONOMOUS_FLOW,
)
def policy(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    control: Annotated[common.Ranges, types.VariedIntervals("NAME=LOW:HIGH")],
    discount: Annotated["ArrayLike", types.NumberOrAxis("RATE", 40)] = 0.05,
    kind: Annotated[
        str, types.Choice("additive", "proportional", what="kind of noise")
    ] = "proportional",
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Find the control over time that maximises the discounted rent for ever.

    The path starts from the model's initial state, and the model needs an output named rent. A
    model with one or two states also gets the best control at every stock, and may have noise,
    which a parameter such as noise_x sets.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of each axis, by the name of its parameter or of a state, whose initial
            value it then sets. A cell is one value of each.
        control: One tax, effort or quota, and its range. In Python it is a dict such as
            `{"tau": (0, 15)}`.
        discount: The discount rate, or several, which then become the last axis.
        kind: With the amplitude a, the noise on a state u is a dW if additive, and a u dW if
            proportional.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with the `value`, the `control` at time 0, the long-run `regime`, the
        `steady_state` with its `steady_control` and `shadow_price`, the best `constant_control`
        with its `constant_value`, and the `residual` of the maximum principle. Only a cell whose
        `status` is ok has a value. Without a grid it also has the path, its arcs and switches,
        the rival steady states, and any feedback rule with its thresholds.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.policy(jf.load_model("two_zone"), control={"tau": (0, 15)})
        >>> round(float(result.value)), round(float(result.steady_control), 4)
        (17523, 14.0437)
    """
    from jaxfish.verbs.policy.compute import compute

    return compute(model, grid, control, discount, kind, run)
