"""What `cycles` adds to the work of `curves`."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxfish.batch.executor import Executor
from jaxfish.solvers.continuation.codim2.curve_continuation import Curve
from jaxfish.solvers.continuation.codim2.cycle_curves import (
    CycleCurve,
    trace_cycle_curves,
)
from jaxfish.solvers.continuation.codim2.cycle_seeds import Sections, cycle_sections, seeds_of
from jaxfish.solvers.continuation.codim2.two_parameter_field import TwoParameterField
from jaxfish.solvers.continuation.periodic.tables import tables_of
from jaxfish.verbs.branches.notes import JUMPS, cautions_on_cycles
from jaxfish.verbs.curves.result import OF_CYCLES, Curves
from jaxfish.verbs.curves.stable_cycles import stable_cycle_map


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
        f"further curves of {name} points were left out, since there are too many"
        for name in dict.fromkeys(seed.type.name for seed in left_over)
    ]
    notes += [JUMPS] if plane.problem.switches.sliding else []
    return OfCycles(curves, sections, notes)


def stable_cycles(
    axes: dict[str, np.ndarray], curves: Curves, periodic: OfCycles
) -> tuple[xr.Variable, list[str]]:
    """The map, and a note on its open cells if it has any."""
    places = [np.array([x.place[-2:] for x in curve.samples]) for curve in curves]
    stable = stable_cycle_map(list(axes.values()), places, periodic.sections)
    count = np.isnan(stable).sum()
    note = f"in {count:,} of the heatmap's cells it is undecided whether a stable cycle exists"
    variable = OF_CYCLES["stable_cycle"].holding(stable.astype(np.float32), list(axes))
    return variable, [note] if count else []
