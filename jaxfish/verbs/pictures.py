"""The picture of a result, which the `plot.py` of its verb draws."""

import inspect
import io

import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

from jaxfish.errors import JaxfishError
from jaxfish.plots import selection
from jaxfish.plots.style import DPI, RC, literal
from jaxfish.plots.thinning import thinned
from jaxfish.verbs.registry import picture_of, verb_of


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """For Jupyter, which shows a plain Figure only once pyplot has been used."""
        self.savefig(stream := io.BytesIO(), format="png", dpi=100)
        return stream.getvalue()


def plot(result: xr.Dataset, *, show: str | None = None, equilibrium: int | None = None) -> Figure:
    """Draw the result of any verb.

    One axis gives a diagram, two give a map, and more give a map for each of some slices. Cells
    that were not decided are marked.

    Args:
        result: What a verb or `load_result` returned, or a part of it taken with `sel`.
        show: What to draw in place of the usual picture. A scan takes "regime", "margin",
            "n_equilibria", "n_stable", or the name of a state or an output. For the other verbs,
            `jaxfish VERB --help` lists the choices under `--show`.
        equilibrium: The slot of a scan to draw. By default a diagram has all of them, and a map
            has the principal equilibrium of each cell, which is that of `steady_state`.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> import jaxfish as jf
        >>> result = jf.scan(jf.load_model("modified_logistic"), {"tau": [4, 5, 6]})
        >>> figure = jf.plot(result, show="x")
        >>> figure.axes[0].get_xlabel()
        'tau (tax per unit landed)'
    """
    choices = check_drawable(result, show, equilibrium)
    single = [name for name in selection.axes_of(result) if result.sizes[name] == 1]
    result = thinned(result.squeeze(single))
    held = [f"{n} = {float(c):.6g}" for n, c in result.coords.items() if not c.dims]
    with rc_context(RC):
        figure = _NotebookFigure(dpi=DPI, layout="constrained")
        figure.suptitle(literal(", ".join([result.attrs.get("model", ""), *held])), fontsize=11)
        picture_of(verb_of(result)).draw(result, figure, **choices)
    return figure


def check_drawable(result: object, show: str | None, equilibrium: int | None) -> dict[str, object]:
    """Return the choices that were made, as keywords for the picture."""
    if not isinstance(result, xr.Dataset):
        raise JaxfishError(f"plot takes the result of a verb, not {type(result).__name__}")
    verb = verb_of(result)
    picture, offered = picture_of(verb), {"equilibrium": equilibrium, "show": show}
    choices: dict[str, object] = {name: x for name, x in offered.items() if x is not None}
    for name in choices:
        if name not in inspect.signature(picture.draw).parameters:
            raise JaxfishError(f"a result of {verb.name} takes no {name}")
    picture.check(result, **choices)
    return choices
