"""The variables of `economics`."""

from enum import IntEnum

from jaxfish.results.schema import STABILITY, Variable
from jaxfish.verbs.economics.reference_points import Finding


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    OK = 0
    NO_FISHERY = 1  # no fished steady state anywhere in the range
    INCOMPLETE = 2  # for some value of the control, the search for equilibria failed
    SLIDING = 3  # for some value, there is a sliding steady state, and those are left out


_EACH, _INTERVALS, _SAMPLES = ("point",), ("interval", "end"), ("sample",)
OF_POINTS = {
    "control": Variable(_EACH, "the control at the reference point"),
    "state": Variable((*_EACH, "variable"), "the steady state at the reference point"),
    "harvest": Variable(_EACH, "the steady harvest at the reference point"),
    "rent": Variable(_EACH, "the steady rent at the reference point"),
    "stable": Variable(_EACH, f"the stability of the reference point: {STABILITY}"),
    "extinct": Variable((*_EACH, "variable"), "a flag that is 1 for a stock that is zero there"),
    "below_range": Variable(_EACH, "the tax at the reference point, if it is below the range"),
    "shadow_price": Variable(("variable",), "the shadow price of each state under the golden rule"),
}
VARIABLES = {
    **OF_POINTS,
    "fished_range": Variable(_INTERVALS, "the controls for which a fished steady state exists"),
    "stable_range": Variable(_INTERVALS, "the controls for which a fished steady state is stable"),
    "finding": Variable(_EACH, "the way in which the reference point was found", Finding),
    "status": Variable((), "the status, which says whether the cell was decided", Status),
}
_TRIED, _DRAWN = ("tried",), ("draw", "point")
OF_DRAWS = {
    "best_expected_control": Variable(
        (), "the control with the best mean steady rent over the draws"
    ),
    "best_expected_rent": Variable((), "the best mean steady rent over the draws"),
    "expected_control": Variable(
        _TRIED, "the controls at which the rent is averaged over the draws"
    ),
    "expected_rent": Variable(_TRIED, "the mean steady rent over the draws"),
    "rent_band": Variable((*_TRIED, "level"), "the median and 95% interval of the steady rent"),
    "draw_control": Variable(_DRAWN, "the control at the reference point, in each draw"),
    "draw_harvest": Variable(_DRAWN, "the steady harvest at the reference point, in each draw"),
    "draw_rent": Variable(_DRAWN, "the steady rent at the reference point, in each draw"),
}
# For the picture of a single cell.
OF_CURVES = {
    "curve_control": Variable(_SAMPLES, "the control along the curves of steady states"),
    "curve_harvest": Variable(_SAMPLES, "the harvest along the curves of steady states"),
    "curve_rent": Variable(_SAMPLES, "the rent along the curves of steady states"),
    "curve_stable": Variable(_SAMPLES, f"the stability of the steady state: {STABILITY}"),
    "curve_line": Variable(_SAMPLES, "the number of the curve that the sample lies on"),
}
