"""The natural picture of a result."""

import io
import json

import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

from jaxfish.errors import JaxfishError
from jaxfish.plots import selection
from jaxfish.plots.diagram import diagram
from jaxfish.plots.heatmap import regime_map, value_map
from jaxfish.plots.style import DPI, RC, literal
from jaxfish.plots.thinning import thinned
from jaxfish.verbs.attractors.plot import attractor_plot
from jaxfish.verbs.branches.plot import bifurcation_diagram
from jaxfish.verbs.calibrate.plot import calibration
from jaxfish.verbs.curves.plot import curve_plot
from jaxfish.verbs.economics.plot import reference_points
from jaxfish.verbs.fit.plot import fit_plot
from jaxfish.verbs.global_stability.plot import certificate_plot
from jaxfish.verbs.noise.plot import noise_plot
from jaxfish.verbs.scan.spectrum_plot import spectrum
from jaxfish.verbs.simulate.plot import trajectories

_NEEDED = ("state", "abscissa", "stable", "kind", "regime", "status", "n_stable")
_ONE_PICTURE = ("calibrate", "fit", "curves", "global_stability")
# The variables and dimensions that the picture of each other verb needs.
_PARTS = {
    "simulate": ("state status", "time variable"),
    "economics": ("control harvest rent stable finding status stable_range", "point interval end"),
    "calibrate": ("controls objective status trial_controls trial_objective", "control variable"),
    "branches": (
        "branch value state stable type point_value point_state status",
        "sample point variable",
    ),
    "curves": (
        "sample_curve sample_type value criticality type point_value status",
        "sample point parameter",
    ),
    "attractors": ("kind motion collapsed period minimum maximum lyapunov status", "variable"),
    "noise": ("state covariance mean_square_abscissa status", "variable covariable"),
    "global_stability": ("verdict weights counterexample state status", "variable"),
    "fit": ("observed predicted residual state drive converged", "time series variable"),
}


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """For Jupyter, which shows a plain Figure only once pyplot has been used."""
        self.savefig(stream := io.BytesIO(), format="png", dpi=100)
        return stream.getvalue()


def plot(result: xr.Dataset, *, show: str | None = None, equilibrium: int | None = None) -> Figure:
    """Draw a result: a diagram for one axis, a map for two, and small multiples for more.

    Args:
        show: for a scan, "regime", "margin", "n_equilibria", "n_stable", or the name of a state
            or an output; by default a map shows the regime, and a diagram every state. For a
            simulation, "series", "phase", a name, or two or three such as "x,E". For economics
            over a grid, a reference point. For branches, a state or "period". For attractors,
            "kind", "basin", "period", "amplitude", "lyapunov", "collapse_time", "n_attractors" or
            a state. For noise, "margin", "probability", "time", "spectrum" or a state.
        equilibrium: the slot to draw. By default a diagram has all of them, and a map takes in
            each cell the stable one, or else the one with most states present.
    """
    check_drawable(result, show, equilibrium)
    single = [name for name in selection.axes_of(result) if result.sizes[name] == 1]
    result = thinned(result.squeeze(single))
    held = [f"{n} = {float(c):.6g}" for n, c in result.coords.items() if not c.dims]
    with rc_context(RC):
        figure = _Picture(dpi=DPI, layout="constrained")
        figure.suptitle(literal(", ".join([result.attrs.get("model", ""), *held])), fontsize=11)
        match result.attrs.get("verb"), len(selection.axes_of(result)):
            case "simulate", _:
                trajectories(result, figure, show)
            case "economics", _:
                reference_points(result, figure, show)
            case "calibrate", _:
                calibration(result, figure)
            case "fit", _:
                fit_plot(result, figure)
            case "branches", _:
                bifurcation_diagram(result, figure, show)
            case "curves", _:
                curve_plot(result, figure)
            case "attractors", _:
                attractor_plot(result, figure, show)
            case "noise", _:
                noise_plot(result, figure, show)
            case "global_stability", _:
                certificate_plot(result, figure)
            case _, 0:
                spectrum(result, figure)
            case _, 1:
                diagram(result, figure, None if show == "regime" else show, equilibrium)
            case _ if show is None or show == "regime":
                regime_map(result, figure)
            case _:
                value_map(result, figure, show, equilibrium)
    return figure


def check_drawable(result: xr.Dataset, show: str | None, equilibrium: int | None) -> None:
    if isinstance(result, xr.Dataset) and (verb := result.attrs.get("verb")) in _PARTS:
        variables, dimensions = (set(names.split()) for names in _PARTS[verb])
        if missing := (variables - set(result)) | (dimensions - set(result.dims)):
            raise JaxfishError(f"to draw a result of {verb}, plot needs its {min(missing)} whole")
        if equilibrium is not None or (show is not None and verb in _ONE_PICTURE):
            raise JaxfishError(
                f"a result of {verb} takes no {'show' if equilibrium is None else 'equilibrium'}"
            )
        return
    if isinstance(result, xr.Dataset) and {"regime", "status"} <= set(result):
        is_map = sum(size > 1 for size in result["status"].shape) > 1
        if is_map and show in (None, "regime") and equilibrium is None and result["status"].size:
            return
    if "kept" in getattr(result, "attrs", ()) and (lost := [x for x in _NEEDED if x not in result]):
        raise JaxfishError(f"for this picture, the scan must keep {', '.join(lost)}")
    if not isinstance(result, xr.Dataset) or not all(name in result for name in _NEEDED):
        raise JaxfishError(f"plot takes the result of a verb, with its {', '.join(_NEEDED)}")
    if not {"equilibrium", "variable"} <= set(result.dims):
        raise JaxfishError(
            "to draw one slot or state, pass the whole result and equilibrium= or show="
        )
    if not result["regime"].size:
        raise JaxfishError("the result has no cells")
    slots = result.sizes["equilibrium"]
    if equilibrium is not None and equilibrium not in range(slots):
        raise JaxfishError(f"there is no equilibrium {equilibrium}: the result has {slots}, from 0")
    if show is not None:
        outputs = list(json.loads(result.attrs.get("definition", "{}")).get("outputs", ()))
        selection.check_quantity(show, result["variable"].to_numpy().tolist(), outputs)
        if show in outputs and "outputs" not in result:
            raise JaxfishError(f"the result holds no {show}; scan with --outputs (outputs=True)")
