"""What `cycles` adds to the work of `curves`."""

from typing import NamedTuple

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve
from jaxfish.solvers.continuation.codim2.cycle_curves import (
    MAX_CURVES,
    CycleCurve,
    trace_cycle_curves,
)
from jaxfish.solvers.continuation.codim2.cycle_seeds import Sections, cycle_sections, seeds_of
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.periodic.tables import tables_of
from jaxfish.verbs.branches.notes import cautions_on_cycles


class OfCycles(NamedTuple):
    curves: list[CycleCurve]
    sections: list[Sections]
    notes: list[str]


def follow_cycles(
    plane: TwoParameterField, lines: int, doublings: int, known: list[Curve], executor: Executor
) -> OfCycles:
    sections = cycle_sections(plane, lines, doublings, known, executor)
    curves, left_over = trace_cycle_curves(plane, seeds_of(sections), known)
    searches = [search for own in sections for search in own.searches]
    tables = tables_of(searches, plane.problem)
    cautions = [(text, cells) for text, cells, _ in cautions_on_cycles(tables)]
    unconfirmed = tables.points.cell[~tables.points.refined]
    cautions.append(("a point is unconfirmed, so its curve may be missing", unconfirmed))
    notes = [
        f"on {len(np.unique(cells))} of the {len(searches)} diagrams with cycles, {text}"
        for text, cells in cautions
        if cells.size
    ]
    notes += [
        f"further curves of {name} points were left out, past the first {MAX_CURVES}"
        for name in dict.fromkeys(seed.type.name for seed in left_over)
    ]
    return OfCycles(curves, sections, notes)
