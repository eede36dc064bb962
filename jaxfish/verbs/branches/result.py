"""The variables of `branches`. Each list is padded to the length that its longest cell has."""

import numpy as np

from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import by_cell
from jaxfish.results.schema import STABILITY, Arrays, Variable, Variables, described, padding_of
from jaxfish.solvers.bifurcation_codes import Criticality, Type, criticality_of
from jaxfish.solvers.continuation.diagram import Line, Points, Status
from jaxfish.solvers.continuation.periodic.family import End
from jaxfish.solvers.continuation.periodic.tables import Cycles, Tables

_SAMPLE, _POINT, _CYCLE, _FAMILY = ("sample",), ("point",), ("cycle",), ("family",)
# `curves` has these too.
OF_POINTS = {
    "type": Variable(_POINT, "the type of bifurcation", Type),
    "point_state": Variable(
        (*_POINT, "variable"), "the equilibrium at the bifurcation, or a point of its cycle"
    ),
    "frequency": Variable(_POINT, "the angular frequency at the bifurcation"),
    "refined": Variable(_POINT, "a flag that is 1 if the bifurcation was refined and confirmed"),
}
VARIABLES = {
    "branch": Variable(_SAMPLE, "the number of the branch, or -1 past the last sample"),
    "value": Variable(_SAMPLE, "the value of the parameter at the sample"),
    "state": Variable((*_SAMPLE, "variable"), "the state at the equilibrium"),
    "stable": Variable(_SAMPLE, f"the stability of the equilibrium: {STABILITY}"),
    **OF_POINTS,
    "point_value": Variable(_POINT, "the value of the parameter at the bifurcation"),
    "point_branch": Variable(_POINT, "the number of the branch or family of the bifurcation"),
    "period": Variable(_POINT, "the period of the cycle, or of the cycles that are born there"),
    "lyapunov": Variable(_POINT, "the first Lyapunov coefficient"),
    "criticality": Variable(_POINT, "the criticality of a Hopf point", Criticality),
    "status": Variable((), "the status, which says whether every branch was followed", Status),
}
OF_JUMPS = {
    "sliding": Variable(_SAMPLE, "a flag that is 1 for an equilibrium on a jump of the equations"),
}
# For yearly maps and seasonal models.
OF_ORBITS = {
    "orbit_length": Variable(_POINT, "the number of years or periods in the orbit that bifurcates"),
    "cycle_points": Variable((*_CYCLE, "turn", "variable"), "the state at each turn of the cycle"),
}
OF_CYCLES = {
    "cycle_family": Variable(_CYCLE, "the number of the family, or -1 past the last cycle"),
    "cycle_value": Variable(_CYCLE, "the value of the parameter at the cycle"),
    "cycle_period": Variable(_CYCLE, "the period of the cycle"),
    "cycle_min": Variable((*_CYCLE, "variable"), "the least value of each state on the cycle"),
    "cycle_max": Variable((*_CYCLE, "variable"), "the greatest value of each state on the cycle"),
    "cycle_state": Variable((*_CYCLE, "variable"), "a point on the cycle"),
    "multipliers": Variable(
        (*_CYCLE, "multiplier"), "the Floquet multipliers but the trivial one, by falling size"
    ),
    "cycle_stable": Variable(_CYCLE, f"the stability of the cycle: {STABILITY}"),
    "family_from": Variable(_FAMILY, "the value of the parameter at the family's first cycle"),
    "family_to": Variable(_FAMILY, "the value of the parameter at the family's last cycle"),
    "family_start": Variable(_FAMILY, "the kind of place at which the family starts", End),
    "family_end": Variable(_FAMILY, "the reason why the family ends", End),
    "saddle_quantity": Variable(
        _POINT, "the sum of the saddle's real parts that are nearest to zero on each side"
    ),
    "saddle_eigenvalues": Variable(
        (*_POINT, "saddle_eigenvalue"), "the eigenvalues of the saddle, by falling real part"
    ),
}


def of_equilibria(grid: Grid, line: Line, points: Points, sliding: np.ndarray | None) -> Variables:
    along = {
        "branch": line.branch,
        "value": line.point[-1],
        "state": line.point[:-1],
        "stable": line.stable,
    }
    if sliding is not None:
        along["sliding"] = sliding.astype(np.int8)
    with np.errstate(divide="ignore"):  # a homoclinic orbit has an infinite period
        period = 2 * np.pi / points.frequency
    marks = {
        "type": points.type,
        "point_state": points.point[:-1],
        "frequency": points.frequency,
        "refined": points.refined.astype(np.uint8),
        "point_value": points.point[-1],
        "point_branch": points.branch,
        "period": period,
        "lyapunov": points.lyapunov,
        "criticality": criticality_of(points.lyapunov),
    }
    return _padded(grid, line.cell, along) | _padded(grid, points.cell, marks)


def of_orbits(grid: Grid, points: Points, cycles: Cycles | None) -> Variables:
    variables = _padded(grid, points.cell, {"orbit_length": points.turns})
    return variables | (
        _padded(grid, cycles.cell, {"cycle_points": cycles.phases}) if cycles else {}
    )


def of_families(grid: Grid, tables: Tables, with_saddles: bool) -> Variables:
    cycles, ends, saddles = tables.cycles, tables.ends, tables.saddles
    along = {
        "cycle_family": cycles.family,
        "cycle_value": cycles.value,
        "cycle_period": cycles.period,
        "cycle_min": cycles.extremes[0],
        "cycle_max": cycles.extremes[1],
        "cycle_state": cycles.state,
        "multipliers": cycles.multipliers,
        "cycle_stable": cycles.stable,
    }
    families = {
        "family_from": ends.values[0],
        "family_to": ends.values[1],
        "family_start": ends.start,
        "family_end": ends.end,
    }
    marks = {"saddle_quantity": saddles.quantity, "saddle_eigenvalues": saddles.eigenvalues}
    return (
        _padded(grid, cycles.cell, along)
        | _padded(grid, ends.cell, families)
        | _padded(grid, saddles.cell, marks if with_saddles else {})
    )


def _padded(grid: Grid, cell: np.ndarray, columns: Arrays) -> Variables:
    arrays, order = {}, np.argsort(cell, kind="stable")
    for name, values in columns.items():
        table = by_cell(
            cell[order], values.take(order, axis=-1), grid.size, padding_of(values.dtype)
        )
        arrays[name] = table.reshape(grid.shape + table.shape[1:])
    return described(VARIABLES | OF_JUMPS | OF_ORBITS | OF_CYCLES, arrays, list(grid.axes))
