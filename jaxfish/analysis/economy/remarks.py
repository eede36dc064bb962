"""What a reader should know about the reference points, in words."""

import numpy as np

from jaxfish.analysis.economy.ledger import Ledger, Status
from jaxfish.analysis.economy.points import Points
from jaxfish.analysis.economy.reference import POINTS, Finding, Landmarks
from jaxfish.text import figure

_TITLES = ("the bionomic equilibrium", "MSY", "MEY", "the golden rule")
_QUANTITIES = (None, "harvest", "rent", "rent")
_MOST_LISTED = 3


def remarks(ledger: Ledger, landmarks: Landmarks) -> list[str]:
    """For one cell they give values, and for a grid they count cells."""
    single, notes = len(ledger.status) == 1, []
    for text, where in _cautions(ledger, landmarks if single else None):
        if where.any():
            notes.append(text if single else f"in {where.sum():,} of {len(where):,} cells, {text}")
    return notes + (_other_landmarks(ledger, landmarks) if single else [])


def _cautions(ledger: Ledger, landmarks: Landmarks | None) -> list[tuple[str, np.ndarray]]:
    name, fishery = ledger.control, ledger.status != Status.NO_FISHERY

    def at(values: np.ndarray) -> str:
        return f" at {name} = {figure(values[0])}" if landmarks and values.size else ""

    cautions = [
        (
            "the search for equilibria was incomplete, so a point may be missing",
            ledger.status == Status.INCOMPLETE,
        ),
        (f"no fished steady state exists in this range of {name}", ~fishery),
    ]
    for k, (title, quantity) in enumerate(zip(_TITLES, _QUANTITIES, strict=True)):
        finding, own = (
            ledger.finding[:, k],
            {n: a[:, k] for n, a in ledger.arrays.items() if n != "shadow_price"},
        )
        below, unfished = own["below_range"], own["harvest"] == 0
        pole = at(landmarks.poles[quantity].control) if landmarks and quantity else ""
        missing = fishery & (finding == Finding.NONE) & np.isnan(below)
        cautions += [
            (
                f"there is no finite optimum for {title}: the steady {quantity} grows without bound{pole}",
                finding == Finding.UNBOUNDED,
            ),
            (
                f"{title} does not exist in this range of {name}{_why_missing(POINTS[k], ledger, landmarks)}",
                missing,
            ),
            (
                f"{title} lies on the lower bound of {name}",
                (finding == Finding.ON_LOWER_BOUND) & ~unfished,
            ),
            (
                f"{title} lies on the upper bound of {name}",
                (finding == Finding.ON_UPPER_BOUND) & ~unfished,
            ),
            (
                f"{title} lies where its branch of steady states ends",
                (finding == Finding.AT_END_OF_BRANCH) & ~unfished,
            ),
            (f"{title} needs a subsidy, and lies below the range{at(below)}", below < 0),
            (f"{title} lies below the range{at(below)}", below >= 0),
            (f"{title} needs a subsidy", (own["control"] < 0) & ledger.roles.is_tax & ~(below < 0)),
            (f"{title} is an unstable steady state", own["stable"] == 0),
            (
                f"the stability of {title} is not decided by its Jacobian",
                np.isnan(own["stable"]) & (own["harvest"] > 0),
            ),
            (f"{title} is not to fish at all", unfished & fishery),
            (f"{title} loses money", (own["rent"] < 0) & (k > 0)),
        ]
        for state, extinct in zip(ledger.model.states, own["extinct"].T, strict=True):
            cautions.append((f"{title} drives {state} extinct", extinct == 1))
    return cautions


def _why_missing(point: str, ledger: Ledger, landmarks: Landmarks | None) -> str:
    if not landmarks:
        return ""
    points = landmarks.curves.points
    at = points.pick((points.control >= ledger.low) & (points.at.harvest > 0)).at
    if point == "bionomic":
        signs, reasons = at.rent_sign, ("fishing always loses money", "fishing always earns a rent")
    else:
        signs = np.sign(at.switching * at.orientation)
        reasons = (
            f"it pays to lower {ledger.control} to its bound",
            f"it pays to raise {ledger.control} to its bound",
        )
    return (
        f": {reasons[0]}" if np.all(signs <= 0) else f": {reasons[1]}" if np.all(signs >= 0) else ""
    )


def _other_landmarks(ledger: Ledger, landmarks: Landmarks) -> list[str]:
    def others(points: Points, point: str) -> list[tuple[str, Points]]:
        apart = 1e-7 * (ledger.high - ledger.low)
        chosen = ledger.arrays["control"][0, POINTS.index(point)]
        points = points.pick(
            (points.control >= ledger.low) & ~(abs(points.control - chosen) < apart)
        )
        _, places = np.unique((points.control / apart).round(), return_index=True)
        return [
            (f"{ledger.control} = {figure(points.control[k])}", points.pick(k))
            for k in places[:_MOST_LISTED]
        ]

    notes = [
        f"the rent is also zero at {where}" for where, _ in others(landmarks.zero_rent, "bionomic")
    ]
    for where, peak in others(landmarks.yield_peaks, "msy"):
        notes.append(f"the yield has a local peak of {figure(peak.at.harvest)} at {where}")
    for where, peak in others(landmarks.rent_peaks, "mey"):
        notes.append(f"the rent has a local peak of {figure(peak.at.rent)} at {where}")
    for where, _ in others(landmarks.golden, "golden_rule"):
        notes.append(f"the golden-rule condition has a local maximum at {where}")
    for where, _ in others(landmarks.golden_minima, "golden_rule"):
        notes.append(f"the golden-rule condition holds at {where}, but that is a minimum")
    return notes
