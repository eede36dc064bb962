"""The verb `simulate`."""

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
    example="two_zone tau=12,13.7,14.3 --until 20 -o paths.png",
    settings=as_grid(),
    picture=common.show("Draw series, phase, a state, an output, or a phase plot such as x,E."),
    further_axes=["time"],
    needs=Need.TRAJECTORIES,
)
def simulate(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    until: common.Until = None,
    times: Annotated["int | ArrayLike | None", types.NumberOrAxis("TIMES", 501)] = None,
    rtol: Annotated[float, types.Number("RTOL", 1e-14, 0.1)] = 1e-8,
    atol: Annotated[float | None, types.Number("ATOL", 0)] = None,
    step: Annotated[float | None, types.Positive("DT")] = None,
    max_steps: common.MaxSteps = None,
    solver: common.Solver = None,
    outputs: Annotated[bool, types.Switch()] = False,
    nullclines: Annotated[bool, types.ForPictures()] = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Follow trajectories from time 0, over a grid of parameters and initial values.

    Args:
        model: A model, as `load_model` or `Model` gives. Its equations may depend on the time.
        grid: The values of each axis, by the name of a parameter or, for an initial value, a state.
        until: The last time. By default it is the last of `times`, or that of the model file.
        times: The times to keep, or how many evenly spaced ones. By default there are 501, or for
            more than 1,000 cells only the first and the last.
        rtol: The relative error allowed in a step.
        atol: The absolute error allowed in a state that is not positive. By default it is `rtol`
            times a thousandth of the state's scale. A positive state is held to `rtol` alone.
        step: The longest step. If the equations depend on the time, the default is a thousandth
            of `until`, or the model file's step if that is shorter, so that pulses are seen.
        max_steps: The steps after which a cell is given up. By default it is a million, or more
            if `step` or the model file's step is so short that the run needs them.
        solver: Use this solver of diffrax, such as Dopri8 or Kvaerno5, and not jaxfish's own, which
            is faster. One with no error estimate takes `step` as its fixed step. In Python it may
            also be the solver itself.
        outputs: Also keep the model's outputs, such as harvest and rent.
        nullclines: Keep the nullclines and equilibria for the phase plot, if there are two states
            and at most 100 cells that differ only in where they start.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset with the `state` at each `time`, which is NaN after a failure. For each cell it
        has the `status`, the time that it `reached`, and whether it was `stiff`.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.simulate(jf.load_model("modified_logistic"), until=100)
        >>> print(f"{result.state.sel(time=100, variable='x'):.3f}")
        80.000
    """
    from jaxfish.verbs.simulate.compute import compute

    return compute(
        model,
        grid,
        until=until,
        times=times,
        rtol=rtol,
        atol=atol,
        step=step,
        max_steps=max_steps,
        solver=solver,
        outputs=outputs,
        nullclines=nullclines,
        run=run,
    )
