"""What a reader should know about the reference points, in words."""

from collections.abc import Iterator

import numpy as np

from jaxfish.text import assignments, figure
from jaxfish.verbs.economics.reference_points import POINTS, Candidates, Finding
from jaxfish.verbs.economics.reference_table import ReferenceTable
from jaxfish.verbs.economics.result import Status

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
_MOST_LISTED = 3  # further points of one kind; more would bury the other notes

_Caution = tuple[str, np.ndarray]  # and the cells to which it applies


def notes_on(table: ReferenceTable, candidates: Candidates) -> list[str]:
    """For one cell they give values, and for a grid they count cells."""
    if (cells := len(table.status)) == 1:
        notes = [text for text, where in _cautions(table, candidates) if where.any()]
        return notes + list(_other_candidates(table, candidates))
    counts = ((text, where.sum()) for text, where in _cautions(table, None))
    return [f"in {count:,} of {cells:,} cells, {text}" for text, count in counts if count]


def _cautions(table: ReferenceTable, candidates: Candidates | None) -> Iterator[_Caution]:
    incomplete, barren = (table.status == s for s in (Status.INCOMPLETE, Status.NO_FISHERY))
    yield "the search for equilibria was incomplete, so a point may be missing", incomplete
    yield _SLIDING, table.status == Status.SLIDING
    yield f"no fished steady state exists in this range of {table.control}", barren
    for k in range(len(POINTS)):
        yield from _on_place(table, k, candidates)
        yield from _on_nature(table, k)


def _on_place(table: ReferenceTable, k: int, candidates: Candidates | None) -> Iterator[_Caution]:
    name, title, quantity = table.control, _TITLES[k], _QUANTITIES[k]
    finding, below = table.finding[:, k], table.arrays["below_range"][:, k]

    def at(values: np.ndarray) -> str:
        return f" at {name} = {figure(values[0])}" if candidates and values.size else ""

    pole = at(candidates.poles[quantity].control) if candidates else ""
    reason = f"the steady {quantity} grows without bound{pole}"
    yield f"there is no finite optimum for {title}: {reason}", finding == Finding.UNBOUNDED
    indifferent = table.indifferent[POINTS[k]]
    yield f"{title} is not unique, since the {quantity} does not depend on {name}", indifferent
    missing = (
        (finding == Finding.NONE)
        & np.isnan(below)
        & ~np.isin(table.status, [Status.NO_FISHERY, Status.SLIDING])
        & ~indifferent
    )
    reason = _why_missing(POINTS[k], table, candidates) if candidates else ""
    yield f"{title} does not exist in this range of {name}{reason}", missing
    fished = table.arrays["harvest"][:, k] > 0
    for edge, words in _EDGES.items():
        yield f"{title} lies {words.format(name)}", fished & ~indifferent & (finding == edge)
    yield f"{title} needs a subsidy, and lies below the range{at(below)}", below < 0
    yield f"{title} lies below the range{at(below)}", below >= 0
    subsidised = table.roles.is_tax & (table.arrays["control"][:, k] < 0)
    yield f"{title} needs a subsidy", subsidised & np.isnan(below)


def _on_nature(table: ReferenceTable, k: int) -> Iterator[_Caution]:
    stable, harvest, rent = (table.arrays[name][:, k] for name in ("stable", "harvest", "rent"))
    title, undecided = _TITLES[k], np.isnan(stable) & (harvest > 0)
    yield f"{title} is an unstable steady state", stable == 0
    yield f"the stability of {title} is not decided by its Jacobian", undecided
    yield f"{title} is not to fish at all", harvest == 0
    yield f"{title} loses money", rent < 0
    for state, extinct in zip(table.model.states, table.arrays["extinct"][:, k].T, strict=True):
        yield f"{title} drives {state} extinct", extinct == 1


def _why_missing(point: str, table: ReferenceTable, candidates: Candidates) -> str:
    points = candidates.curves.points
    at = points.pick((points.control >= table.low) & (points.at.harvest > 0)).at
    signs = at.rent_sign if point == "bionomic" else np.sign(at.switching * at.orientation)
    if np.any(signs < 0) == (positive := np.any(signs > 0)):
        return ""
    if point == "bionomic":
        return f": fishing always {'earns a rent' if positive else 'loses money'}"
    return f": it pays to {'raise' if positive else 'lower'} {table.control} to its bound"


def _other_candidates(table: ReferenceTable, candidates: Candidates) -> Iterator[str]:
    apart, chosen = 1e-7 * (table.high - table.low), table.arrays["control"][0]
    kinds = (
        (candidates.zero_rent, 0, "the rent is also zero at {where}"),
        (candidates.yield_peaks, 1, "the yield has a local peak of {harvest:.7g} at {where}"),
        (candidates.rent_peaks, 2, "the rent has a local peak of {rent:.7g} at {where}"),
        (candidates.golden, 3, "the golden-rule condition has a local maximum at {where}"),
        (candidates.golden_minima, 3, "the golden-rule condition holds at {where}, at a minimum"),
    )
    for points, k, text in kinds[1:] if table.indifferent["mey"][0] else kinds:
        is_chosen = abs(points.control - chosen[k]) < apart
        points = points.pick((points.control >= table.low) & ~is_chosen)
        _, places = np.unique((points.control / apart).round(), return_index=True)
        for point in map(points.pick, places[:_MOST_LISTED]):
            where = assignments({table.control: float(point.control)})
            yield text.format(where=where, harvest=point.at.harvest, rent=point.at.rent)
