"""What a reader should know about diagrams, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxfish.solvers.continuation.diagram import Points, Status
from jaxfish.solvers.continuation.periodic.family import End
from jaxfish.solvers.continuation.periodic.family_search import Omission
from jaxfish.solvers.continuation.periodic.tables import Tables
from jaxfish.text import assignments

OF_CELLS = {
    Status.NON_ISOLATED: "there are lines of equilibria, which are not followed",
    Status.INCOMPLETE: "the search for equilibria was incomplete, so branches may be missing",
    Status.NO_EQUILIBRIUM: "there is no equilibrium in this range",
    Status.UNRESOLVED_ROOTS: "not all characteristic roots were found, so points may be missing",
}
_SLIDING = "some equilibria are sliding ones, on a jump of the equations"
JUMPS = "the equations jump, and cycles that cross a jump may be missed"
_LEAP = "the cycles inside a canard explosion are left out, and the family goes on beyond it"
_NEUTRAL = "a family of cycles is neutral: they neither attract nor repel, and share one value"
_OF_FAMILIES = {
    End.STALLED: "a family of cycles could not be followed further",
    End.CANARD_EXPLOSION: "the cycles could not be followed past a canard explosion",
}
_OMITTED = {
    Omission.DOUBLINGS: "a further doubled family was left out, past the number of doublings",
    Omission.NOT_STARTED: "the family that is born at a PD or BPC point could not be started",
    Omission.TOO_MANY: "further families of cycles were left out, since there are too many",
}


def notes_on(
    name: str,
    status: np.ndarray,
    stalls: Any,
    points: Points,
    tables: Tables | None,
    sliding: np.ndarray,
) -> list[str]:
    """For one cell they give a value, and for a grid they count cells."""
    notes = []
    for text, cells, values in [
        *_cautions(status, stalls, points, tables),
        (_SLIDING, sliding, np.zeros(0)),
    ]:
        if cells.size and len(status) > 1:
            notes.append(f"in {len(np.unique(cells)):,} of {len(status):,} cells, {text}")
        elif cells.size:
            notes.append(f"{text}, at {assignments({name: values[0]})}" if len(values) else text)
    return notes


def _cautions(
    status: np.ndarray, stalls: Any, points: Points, tables: Tables | None
) -> Iterator[tuple[str, np.ndarray, Any]]:
    for code, text in OF_CELLS.items():
        yield text, np.flatnonzero(status == code), ()
    yield "a branch could not be followed further", stalls.cell, stalls.point[-1]
    rough = ~points.refined
    yield (
        "a point was only bracketed, and is unconfirmed",
        points.cell[rough],
        points.point[-1, rough],
    )
    if tables is not None:
        yield from cautions_on_cycles(tables)


def cautions_on_cycles(tables: Tables) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each with the cells that it concerns, and a value of the parameter for each."""
    ends, omissions = tables.ends, tables.omissions
    for reason, text in _OMITTED.items():
        own = omissions.reason == reason
        yield text, omissions.cell[own], omissions.value[own]
    for end, text in _OF_FAMILIES.items():
        side, family = np.nonzero(np.array([ends.start, ends.end]) == end)
        yield text, ends.cell[family], ends.values[side, family]
    leaps = np.isfinite(ends.gap)
    yield _LEAP, ends.cell[leaps], ends.gap[leaps]
    yield _NEUTRAL, ends.cell[ends.neutral], ends.values[0, ends.neutral]
