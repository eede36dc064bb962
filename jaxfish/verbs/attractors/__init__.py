"""The verb `attractors`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.settings import as_grid

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


@verb(
    example="open_access tau=0:9:200 A=0:60:200 -o attractors.png",
    settings=as_grid({1: 500, 2: 100, 3: 20}),
    picture=common.show(
        "Draw kind, basin, period, amplitude, lyapunov, collapse_time, n_attractors or a state."
    ),
)
def attractors(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    starts: Annotated[int | None, types.Count(1, 100_000)] = None,
    box: common.StateBox = None,
    seed: common.Seed = 0,
    until: common.Until = None,
    max_steps: common.MaxSteps = None,
    rtol: Annotated[float, types.Number("RTOL", 1e-13, 1e-6)] = 1e-8,
    orbit: Annotated[bool, types.ForPictures()] = True,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Find where trajectories end up: at rest, on a cycle, in chaos or in collapse.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of each axis, by the name of a parameter or, for an initial value, a state.
        starts: Also follow this many starts in each cell, and list the attractors that they reach.
        box: The range from which a state's starts are drawn. By default it is a factor of ten
            either way from its initial value. In Python it is a dict such as `{"x": (0, 200)}`.
        seed: Fixes the starts.
        until: The time at which a trajectory is given up. By default only its steps are limited.
        max_steps: The steps after which a trajectory is given up. By default it is 2,000,000 for
            up to 64 trajectories, and 150,000 for more.
        rtol: The relative error allowed in a step.
        orbit: For a single cell with no `starts`, keep a piece of the trajectory to draw.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with the `kind`, `period`, `minimum`, `maximum`, `lyapunov` exponent, `collapsed`
        states, `collapse_time` and `status` of each cell. With `starts`, or with axes over initial
        values, it also has the `share` and the `attractor_kind` of each `attractor`.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.load_model("modified_logistic").set(r=4, k=1, alpha=2, q=1, p=4, c=1)
        >>> result = jf.attractors(model.set(x=0.5, E=1), {"tau": [1.8, 2.5, 3.5]})
        >>> jf.labels(result.kind).values.tolist()
        ['cycle', 'equilibrium', 'collapse']
    """
    from jaxfish.verbs.attractors.compute import compute

    return compute(
        model,
        grid,
        starts=starts or 0,
        box=box or {},
        seed=seed,
        until=until,
        max_steps=max_steps,
        rtol=rtol,
        orbit=orbit,
        conserved=conserved,
        run=run,
    )
