"""What a reader should know about the reference points, in words."""

from collections.abc import Iterator

import numpy as np

from jaxfish.text import assignments, figure
from jaxfish.verbs.economics.reference_points import POINTS, Finding, Landmarks
from jaxfish.verbs.economics.reference_table import Ledger, Status

_TITLES = ("the bionomic equilibrium", "MSY", "MEY", "the golden rule")
_QUANTITIES = ("rent", "harvest", "rent", "rent")
_EDGES = {
    Finding.ON_LOWER_BOUND: "on the lower bound of {}",
    Finding.ON_UPPER_BOUND: "on the upper bound of {}",
    Finding.AT_END_OF_BRANCH: "where its branch of steady states ends",
}
_SLIDING = (
    "steady states that slide on a jump of the equations are left out, so a point may be missing; "
    "write the rule as a steep ramp to include them"
)
_MOST_LISTED = 3

_Caution = tuple[str, np.ndarray]  # and the cells to which it applies


def remarks(ledger: Ledger, landmarks: Landmarks) -> list[str]:
    """For one cell they give values, and for a grid they count cells."""
    if (cells := len(ledger.status)) == 1:
        notes = [text for text, where in _cautions(ledger, landmarks) if where.any()]
        return notes + list(_other_landmarks(ledger, landmarks))
    counts = ((text, where.sum()) for text, where in _cautions(ledger, None))
    return [f"in {count:,} of {cells:,} cells, {text}" for text, count in counts if count]


def _cautions(ledger: Ledger, landmarks: Landmarks | None) -> Iterator[_Caution]:
    incomplete, barren = (ledger.status == s for s in (Status.INCOMPLETE, Status.NO_FISHERY))
    yield "the search for equilibria was incomplete, so a point may be missing", incomplete
    yield _SLIDING, ledger.status == Status.SLIDING
    yield f"no fished steady state exists in this range of {ledger.control}", barren
    for k in range(len(POINTS)):
        yield from _on_place(ledger, k, landmarks)
        yield from _on_nature(ledger, k)


def _on_place(ledger: Ledger, k: int, landmarks: Landmarks | None) -> Iterator[_Caution]:
    name, title, quantity = ledger.control, _TITLES[k], _QUANTITIES[k]
    finding, below = ledger.finding[:, k], ledger.arrays["below_range"][:, k]

    def at(values: np.ndarray) -> str:
        return f" at {name} = {figure(values[0])}" if landmarks and values.size else ""

    pole = at(landmarks.poles[quantity].control) if landmarks else ""
    reason = f"the steady {quantity} grows without bound{pole}"
    yield f"there is no finite optimum for {title}: {reason}", finding == Finding.UNBOUNDED
    missing = (
        (finding == Finding.NONE)
        & np.isnan(below)
        & ~np.isin(ledger.status, [Status.NO_FISHERY, Status.SLIDING])
    )
    reason = _why_missing(POINTS[k], ledger, landmarks) if landmarks else ""
    yield f"{title} does not exist in this range of {name}{reason}", missing
    fished = ledger.arrays["harvest"][:, k] > 0
    for edge, words in _EDGES.items():
        yield f"{title} lies {words.format(name)}", fished & (finding == edge)
    yield f"{title} needs a subsidy, and lies below the range{at(below)}", below < 0
    yield f"{title} lies below the range{at(below)}", below >= 0
    subsidised = ledger.roles.is_tax & (ledger.arrays["control"][:, k] < 0)
    yield f"{title} needs a subsidy", subsidised & np.isnan(below)


def _on_nature(ledger: Ledger, k: int) -> Iterator[_Caution]:
    stable, harvest, rent = (ledger.arrays[name][:, k] for name in ("stable", "harvest", "rent"))
    title, undecided = _TITLES[k], np.isnan(stable) & (harvest > 0)
    yield f"{title} is an unstable steady state", stable == 0
    yield f"the stability of {title} is not decided by its Jacobian", undecided
    yield f"{title} is not to fish at all", harvest == 0
    yield f"{title} loses money", rent < 0
    for state, extinct in zip(ledger.model.states, ledger.arrays["extinct"][:, k].T, strict=True):
        yield f"{title} drives {state} extinct", extinct == 1


def _why_missing(point: str, ledger: Ledger, landmarks: Landmarks) -> str:
    points = landmarks.curves.points
    at = points.pick((points.control >= ledger.low) & (points.at.harvest > 0)).at
    signs = at.rent_sign if point == "bionomic" else np.sign(at.switching * at.orientation)
    if np.any(signs < 0) == (positive := np.any(signs > 0)):
        return ""
    if point == "bionomic":
        return f": fishing always {'earns a rent' if positive else 'loses money'}"
    return f": it pays to {'raise' if positive else 'lower'} {ledger.control} to its bound"


def _other_landmarks(ledger: Ledger, landmarks: Landmarks) -> Iterator[str]:
    apart, chosen = 1e-7 * (ledger.high - ledger.low), ledger.arrays["control"][0]
    kinds = (
        (landmarks.zero_rent, 0, "the rent is also zero at {where}"),
        (landmarks.yield_peaks, 1, "the yield has a local peak of {harvest:.7g} at {where}"),
        (landmarks.rent_peaks, 2, "the rent has a local peak of {rent:.7g} at {where}"),
        (landmarks.golden, 3, "the golden-rule condition has a local maximum at {where}"),
        (landmarks.golden_minima, 3, "the golden-rule condition holds at {where}, at a minimum"),
    )
    for points, k, text in kinds:
        is_chosen = abs(points.control - chosen[k]) < apart
        points = points.pick((points.control >= ledger.low) & ~is_chosen)
        _, places = np.unique((points.control / apart).round(), return_index=True)
        for point in map(points.pick, places[:_MOST_LISTED]):
            where = assignments({ledger.control: float(point.control)})
            yield text.format(where=where, harvest=point.at.harvest, rent=point.at.rent)
