"""The verb `calibrate`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.settings import OnePoint

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model

_DRAWS = 64


@verb(
    example='two_zone --control tau=0:15 --maximize rent --require "x >= 18"',
    settings=OnePoint("calibrate", instead="--control or --uncertain"),
)
def calibrate(
    model: "Model",
    control: Annotated[common.Ranges, types.VariedIntervals("NAME=LOW:HIGH")],
    *,
    maximize: Annotated[str | None, types.Formula()] = None,
    minimize: Annotated[str | None, types.Formula()] = None,
    target: Annotated[Mapping[str, float] | None, types.Levels("NAME=VALUE")] = None,
    require: Annotated[str | Sequence[str], types.Texts("COMPARISON")] = (),
    discount: Annotated[float, types.Number("RATE", 0)] = 0.05,
    until: common.Until = None,
    schedule: Annotated[int | None, types.Count(1, 200)] = None,
    terminal_value: Annotated[bool, types.Switch()] = False,
    uncertain: Annotated[object, types.Uncertain(takes_ranges=True)] = None,
    draws: Annotated[int, types.Count(1, 4096)] = _DRAWS,
    tail: Annotated[float, types.Number("SHARE", 1e-9, 1)] = 1.0,
    kind: common.NoiseKind = "proportional",
    paths: Annotated[int, common.PATHS] = 1000,
    collapse: common.CollapseLevels = None,
    starts: Annotated[int | None, types.Count(1, 256)] = None,
    seed: common.Seed = 0,
    conserved: common.Conserved = True,
    **run: Unpack[common.DeviceOptions],
) -> "xr.Dataset":
    """Choose a tax, or a schedule of them, that best meets an objective.

    A formula may name parameters, the states and outputs at the steady state, its stability
    margin, the distance from the first control to the nearest bifurcation of equilibria, its
    cycle_distance to the nearest one of cycles, and npv, which is the discounted rent along the
    trajectory. With noise it may also name variance_x, for each state x, and collapse_probability.

    Args:
        model: A model, as `load_model` or `Model` gives.
        control: A control and its range. In Python it is a dict such as `{"tau": (0, 15)}`.
        maximize: The formula to maximise, such as "rent". Give this, `minimize` or `target`.
        minimize: The formula to minimise.
        target: The value wanted for a formula. In Python it is a dict such as `{"x": 20}`.
        require: A comparison that must hold, such as "x >= 12". In Python it may be a list. With
            draws, "x >= 12 in 95%" asks for that share of them, and otherwise it must hold in all.
        discount: The discount rate of npv.
        until: The horizon of npv and of collapse_probability.
        schedule: Let each control change, in this many equal steps. States and outputs in a
            requirement are then those at the end of every step.
        terminal_value: Add to npv the value of the final state, which is the rent of keeping the
            last controls for ever. A schedule then does not run the stock down at its end.
        uncertain: The range from which a parameter or an initial value is drawn uniformly, or the
            path of a fit with a posterior, whose joint draws are used. In Python it is a dict like
            `control`, such a path, or the fit itself.
        draws: How many values are drawn. A posterior gives 400 in place of the default.
        tail: Average the objective over this worst share of the draws.
        kind: The kind of noise, as for the verb noise.
        paths: How many noisy paths give collapse_probability.
        collapse: The level at which a state has collapsed, as for the verb noise.
        starts: How many descents to run. By default 8, or 2 with a schedule or draws.
        seed: Fixes the draws and the paths.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device` and `progress`.

    Returns:
        A Dataset with the best `controls`, the `objective`, `state`, `outputs` and `margin` there,
        the `status` of the search, and whether it `converged`. With draws it has the `chance` that
        each requirement holds. The attribute `notes` lists the cautions, as JSON.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.load_model("modified_logistic").set(alpha=1)
        >>> result = jf.calibrate(model, {"tau": (0, 9)}, target={"x": 80})
        >>> print(f"{result.controls.sel(control='tau'):.4f}")
        5.0000
    """
    from jaxfish.results.draws import joint_draws
    from jaxfish.verbs.calibrate.compute import compute
    from jaxfish.verbs.calibrate.options import Options

    posterior = None
    if uncertain is not None and not isinstance(uncertain, dict):
        posterior = joint_draws(uncertain, model.parameters, None if draws == _DRAWS else draws)
        uncertain = {name: (x.min(), x.max()) for name, x in posterior.values.items()}
        draws = len(next(iter(posterior.values.values())))
    options = Options(
        control=control,
        maximize=maximize,
        minimize=minimize,
        target=target,
        require=require,
        discount=discount,
        until=until,
        steps=schedule or 0,
        uncertain=uncertain,
        posterior=posterior,
        draws=draws,
        terminal_value=terminal_value,
        tail=tail,
        kind=kind,
        paths=paths,
        collapse=collapse,
        starts=starts,
        seed=seed,
    )
    return compute(model, options, conserved, run)
