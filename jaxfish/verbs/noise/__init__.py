"""The verb `noise`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.model.kinds import Need
from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.grammar import Varied
from jaxfish.options.settings import MAP_LENGTHS, Arguments, grid_from

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    from jaxfish.model.model import Model


def _as_grid(varied: Varied, given: Arguments) -> Arguments:
    """Paths make a cell costly."""
    return grid_from(varied, {1: 50, 2: 20, 3: 8} if "paths" in given else MAP_LENGTHS)


@verb(
    example="two_zone --kind additive noise_x=1 noise_z=2 --paths 2000 --until 20 -o bands.png",
    settings=_as_grid,
    picture=common.show("Draw margin, probability, time, spectrum or a state."),
    needs=Need.AUTONOMOUS_FLOW,
)
def noise(
    model: "Model",
    grid: common.GridValues | None = None,
    *,
    kind: common.NoiseKind = "proportional",
    frequencies: Annotated["ArrayLike | None", types.NumberOrAxis("AXIS", 501)] = None,
    paths: Annotated[int | None, common.PATHS] = None,
    until: common.Until = None,
    times: Annotated[int | None, types.Count(2, 100_000)] = None,
    step: Annotated[float | None, types.Positive("DT")] = None,
    collapse: common.CollapseLevels = None,
    from_equilibrium: Annotated[bool, types.Switch()] = False,
    solver: common.Solver = None,
    seed: common.Seed = 0,
    conserved: common.Conserved = True,
    **run: Unpack[common.RunOptions],
) -> "xr.Dataset":
    """Find variances, mean-square stability and the risk of collapse under noise.

    The amplitude of the white noise on a state x is the parameter noise_x. Set it, or make it an
    axis.

    Args:
        model: A model, as `load_model` or `Model` gives.
        grid: The values of each axis, by the name of a parameter or, for an initial value, a state.
        kind: With the amplitude a, the noise on a state u is a dW if additive, a u dW if
            proportional, and a (u - u*) dW for deviation from the equilibrium. All are Ito.
        frequencies: The angular frequencies of the spectra. By default they span the model's own
            for up to 100 cells, and a larger grid has no spectra.
        paths: Also sample this many paths of the nonlinear equations. It needs `until`.
        until: The last time of the paths.
        times: How many evenly spaced times to keep. By default 201, or 2 for more than 100 cells.
        step: The longest time step. By default it is a fifth of the model's shortest time scale.
        collapse: The level at which a state has collapsed. By default every state that is never
            negative is watched, at a millionth of its initial value. In Python it is a dict such
            as `{"x": 5}`.
        from_equilibrium: Start the paths at the equilibrium, and not at the initial state.
        solver: Step the paths with this solver of diffrax, such as Euler or ItoMilstein. A
            Stratonovich one needs additive noise. The default step is then ten times as short. In
            Python it may also be the solver itself.
        seed: Fixes the paths.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device`, `progress`, `store`, `keep`, `scheduler` and `tile_cells`.

    Returns:
        A Dataset. For the linearisation at the equilibrium `state`, it has the `covariance`,
        `spectrum`, `mean_square_abscissa` and `critical_amplitude`. With paths, it has their
        `quantiles`, a few `paths`, and the `collapse_probability` and `collapse_time`, each with
        a confidence interval.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.load_model("modified_logistic").set(alpha=1, noise_x=2)
        >>> result = jf.noise(model, kind="additive")
        >>> print(f"{result.covariance.sel(variable='x', covariable='x'):.3f}")
        0.500
    """
    from jaxfish.verbs.noise.compute import compute
    from jaxfish.verbs.noise.sampling import PathOptions

    asked = PathOptions(paths, until, times, step, collapse, from_equilibrium, solver)
    return compute(model, grid, kind, frequencies, asked, seed, conserved, run)
