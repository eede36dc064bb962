"""The verb `curves`."""

from typing import TYPE_CHECKING, Annotated, Unpack

from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.grammar import Varied, without_lists
from jaxfish.options.settings import Arguments
from jaxfish.values import whole_number

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


DOUBLINGS = 1  # each further one makes the curves of a cascade take about twice as long
_USUAL_SIDE = 500  # cells of the heatmap, at which its edges look smooth under the curves
_MAX_SIDE = 4000  # which is 16 million cells, all in memory


class _HeatmapSide(types.Switch):
    def check(self, value: object, name: str) -> int:
        if value is True:
            return _USUAL_SIDE
        return whole_number(value, name, 2, _MAX_SIDE) if value else False


def _as_box(varied: Varied, given: Arguments) -> Arguments:
    """The longer count of the two ranges, if they give any, is the side of the heatmap."""
    ranges = without_lists(varied, "curves")
    side = max((x.points or 0 for x in ranges.values()), default=0)
    box = {name: x.ends for name, x in ranges.items()}
    return {"box": box, "heatmap": "heatmap" in given and (side or True)}


@verb(example="modified_logistic tau=0:12 alpha=1:5 --heatmap -o map.png", settings=_as_box)
def curves(
    model: "Model",
    box: Annotated[common.Ranges, types.SettingIntervals()],
    *,
    heatmap: Annotated[bool | int, _HeatmapSide()] = False,
    cycles: Annotated[bool, types.Switch()] = False,
    doublings: common.Doublings = DOUBLINGS,
    lines: Annotated[int, types.Count(1, 2000)] = 40,
    conserved: common.Conserved = True,
    **run: Unpack[common.DeviceOptions],
) -> "xr.Dataset":
    """Follow folds, branch points and Hopf points in two parameters.

    Args:
        model: A model, as `load_model` or `Model` gives.
        box: The two parameters and their ranges, as in `{"tau": (0, 12), "alpha": (1, 5)}`.
        heatmap: Also scan the regimes, to draw the curves over. In Python it may be the number of
            cells on a side, and True means 500.
        cycles: Also follow the bifurcations of cycles, and homoclinic and heteroclinic orbits. The
            heatmap then marks where a stable cycle exists.
        doublings: How many period doublings in a row are followed to their families, whose own
            bifurcations then get curves too.
        lines: How many diagrams cross the box in each direction. A curve that none of them meets
            is missed. A quarter as many follow cycles.
        conserved: Hold a total that the model conserves at its initial value, or leave it free if
            this is off. In Python it may also be True or False.
        **run: `device` and `progress`.

    Returns:
        A Dataset with the `sample_curve`, `value`, `state`, `lyapunov` coefficient, `criticality`
        and `bounds_stability` of each `sample`, and the `curve_type` and `curve_end` of each
        `curve`. Each `point` of codimension two (CP, BT, GH, ZH or HH) has its `type`,
        `point_value`, `point_state`, `frequency` and whether it was `refined`. Cycles add curves
        of the types LPC, PD, NS, HOM and HET, each `sample_period`, and the map `stable_cycle`.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.load_model("modified_logistic")
        >>> result = jf.curves(model, {"tau": (0, 12), "alpha": (1, 5)}, lines=4)
        >>> sorted(jf.labels(result.curve_type).values)
        ['BP', 'HB']
    """
    from jaxfish.verbs.curves.compute import compute

    return compute(model, box, heatmap, cycles, doublings, lines, conserved, run)
