"""From the lists of diagrams to the variables of a result, each padded to its longest cell."""

from typing import Any

import numpy as np

from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import by_cell
from jaxfish.solvers.bifurcation_codes import Criticality, Type, criticality_of
from jaxfish.solvers.continuation.diagram import Line, Points
from jaxfish.solvers.continuation.periodic.family import End
from jaxfish.solvers.continuation.periodic.hopf_families import Cycles, Ends

STABILITY = "1 if stable, 0 if not, NaN if that is not decided"

Variables = dict[str, tuple[Any, ...]]


def equilibrium_variables(
    grid: Grid, line: Line, points: Points, sliding: np.ndarray | None
) -> Variables:
    along: Variables = {
        "branch": ((), line.branch, "the number of the branch, or -1 past the last sample"),
        "value": ((), line.point[-1], "the parameter"),
        "state": (("variable",), line.point[:-1], "the equilibrium"),
        "stable": ((), line.stable, STABILITY),
    }
    if sliding is not None:
        along["sliding"] = ((), sliding.astype(np.int8), "1 on a jump of the equations")
    marks = point_columns(points.type, points.point[:-1], points.frequency, points.refined) | {
        "point_value": ((), points.point[-1], "the parameter at the bifurcation"),
        "point_branch": ((), points.branch, "the branch or the family that it lies on"),
        "period": ((), 2 * np.pi / points.frequency, "of the cycle, or of those that are born"),
        "lyapunov": ((), points.lyapunov, "the first Lyapunov coefficient"),
        "criticality": ((), criticality_of(points.lyapunov), "of a Hopf point", Criticality),
    }
    return _padded(grid, line.cell, "sample", along) | _padded(grid, points.cell, "point", marks)


def point_columns(
    types: np.ndarray, state: np.ndarray, frequency: np.ndarray, refined: np.ndarray
) -> Variables:
    return {
        "type": ((), types, "the type of bifurcation", Type),
        "point_state": (("variable",), state, "the equilibrium there, or a point of the cycle"),
        "frequency": ((), frequency, "in radians per unit time"),
        "refined": ((), refined.astype(np.uint8), "1 if refined and confirmed, else 0"),
    }


def cycle_variables(grid: Grid, cycles: Cycles, ends: Ends) -> Variables:
    along = {
        "cycle_family": ((), cycles.family, "the number of the family, or -1 past the last cycle"),
        "cycle_value": ((), cycles.value, "the parameter"),
        "cycle_period": ((), cycles.period, "the period"),
        "cycle_min": (("variable",), cycles.extremes[0], "the least value of each state"),
        "cycle_max": (("variable",), cycles.extremes[1], "the greatest"),
        "multipliers": (
            ("multiplier",),
            cycles.multipliers,
            "all but the trivial one, by falling size",
        ),
        "cycle_stable": ((), cycles.stable, STABILITY),
    }
    families = {
        "family_from": ((), ends.values[0], "the parameter at its first cycle"),
        "family_to": ((), ends.values[1], "the parameter at its last cycle"),
        "family_end": ((), ends.end, "why it ends", End),
    }
    return _padded(grid, cycles.cell, "cycle", along) | _padded(grid, ends.cell, "family", families)


def _padded(grid: Grid, cell: np.ndarray, dimension: str, columns: Variables) -> Variables:
    variables, order = {}, np.argsort(cell, kind="stable")
    for name, (inner, values, *rest) in columns.items():
        fill = np.nan if values.dtype.kind in "fc" else -1 if values.dtype == int else 0
        table = by_cell(cell[order], values.take(order, axis=-1), grid.size, fill)
        variables[name] = (
            (*grid.axes, dimension, *inner),
            table.reshape(grid.shape + table.shape[1:]),
            *rest,
        )
    return variables
