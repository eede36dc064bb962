"""What only a result without a grid holds: the path, its rivals and the feedback rule."""

from typing import Any

import numpy as np

from jaxfish.batch.lists import picked
from jaxfish.results.schema import Arrays
from jaxfish.solvers.control import feedback
from jaxfish.solvers.control.arcs import ArcKind, arcs_of, until_arrival
from jaxfish.text import figure
from jaxfish.verbs.policy.result import Status
from jaxfish.verbs.policy.solution import Solution

_POINTS_OF_A_CURVE = 60


def details(solution: Solution, arrays: Arrays) -> tuple[Arrays, dict[str, Any], list[str]]:
    """The variables, their coordinates, and notes."""
    own = _rivals(solution)
    coordinates: dict[str, Any] = {}
    notes = []
    is_decided = arrays["status"][0] == Status.OK
    if is_decided and not solution.kind:
        path, coordinates["time"] = _path(solution)
        own |= path
        if ArcKind.CHATTERING in path["arc_kind"]:
            notes.append(
                "the control chatters: it switches ever faster, without end, on its way to the "
                "singular arc. Only the switches that the mesh resolves are listed, and the rest "
                "add almost nothing to the value"
            )
    if is_decided and solution.problems.n <= feedback.MOST_STATES:
        rule = solution.rule
        if np.isfinite(rule.error) and abs(rule.value - arrays["value"]) <= solution.doubt_of(rule):
            own |= _rule(solution)
        else:
            notes.append(
                f"the feedback rule is left out: its grid gives the value {figure(rule.value[0])}, "
                "so it does not resolve this model"
            )
    return own, coordinates, notes


def _path(solution: Solution) -> tuple[Arrays, np.ndarray]:
    problems, coordinates, (winner,) = solution.problems, solution.coordinates, solution.winners
    destination = solution.outcomes.destination[[winner]]
    end = picked(solution.steady, destination) if destination >= 0 else None
    course = until_arrival(problems, solution.finder.course(winner), coordinates.size, end)
    arcs = arcs_of(problems, course, end, coordinates.size, coordinates.rent_scale[0])
    return {
        "path_control": course.control,
        "path_state": course.state,
        "path_shadow_price": course.prices,
        "arc_kind": np.array(arcs.kinds, np.int8),
        "arc_start": np.array(arcs.starts),
        "switch_time": np.array(arcs.switches, float),
    }, np.cumsum(course.length) - course.length


def _rivals(solution: Solution) -> Arrays:
    """Under noise they only tell where the states tend to lie."""
    steady, found = solution.steady, solution.outcomes
    found = picked(found, found.is_converged & (found.destination >= 0) & (not solution.kind))
    values = np.full(len(steady.cell), np.nan)
    np.fmax.at(values, found.destination, found.value)
    return {"rival_state": steady.state.T, "rival_control": steady.control, "rival_value": values}


def _rule(solution: Solution) -> Arrays:
    rule, steady, n = solution.rule, solution.steady, solution.problems.n
    tables = {
        "feedback_state": rule.nodes[..., 0],
        "feedback_control": rule.controls[..., 0],
        "feedback_value": rule.values[..., 0],
        "feedback_drift": rule.drifts[..., 0],
    }
    if solution.kind:
        return tables
    gaps = (np.moveaxis(rule.long_run, 0, -2) - steady.state) / solution.coordinates.size
    distances = np.linalg.norm(gaps, axis=-2)
    ends = distances.argmin(axis=-1) if len(steady.cell) else np.full(rule.values.shape[:-1], -1)
    points = feedback.thresholds(rule)[:, None] if n == 1 else _curve(rule.nodes[..., 0], ends)
    return tables | {"feedback_end": ends, "threshold": points}


def _curve(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Some of the points between nodes with different ends, away from the edges of the grid."""
    inner = slice(len(ends) // 8, -len(ends) // 8)
    (first, second), ends = nodes[:, inner], ends[inner, inner]
    differs = (ends[:-1, :-1] != ends[1:, :-1]) | (ends[:-1, :-1] != ends[:-1, 1:])
    rows, columns = np.nonzero(differs)
    points = (
        np.column_stack([first[rows] + first[rows + 1], second[columns] + second[columns + 1]]) / 2
    )
    return points[:: len(points) // _POINTS_OF_A_CURVE + 1]
