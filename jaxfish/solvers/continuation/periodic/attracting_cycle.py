"""A stable cycle found by simulation, and then solved for by collocation.

The Radau IIA method (Hairer and Wanner 1996) runs until the trajectory returns to the same point of
a Poincare section. That last turn is the first guess.
"""

import numpy as np
from scipy.integrate import OdeSolution, Radau
from scipy.optimize import brentq

from jaxfish.numerics.collocation import node_times
from jaxfish.numerics.pseudo_arclength import Node, node_at
from jaxfish.solvers.continuation.periodic.boundary_value import (
    FEWEST_INTERVALS,
    MOST_INTERVALS,
    Cycle,
    PeriodicProblem,
)
from jaxfish.solvers.continuation.periodic.cycle_continuation import CycleContinuation

_TOLERANCE, _MAX_STEPS, _MAX_RETURNS = 1e-6, 3000, 24  # Newton's method does the rest
_LONGEST_RUN = 1e6  # in periods of the nearby cycle; a stiff solver crosses a rest in few steps
_CLOSED = 1e-3  # of the amplitude; near enough for Newton's method to start from


def attracting_cycle(
    continuation: CycleContinuation, near: Cycle, value: float
) -> tuple[PeriodicProblem, Node[Cycle]] | None:
    """The one that attracts a point of a cycle, once the parameter has moved to a value."""
    if (turn := _last_turn(continuation, near, value)) is None:
        return None
    solution, times = turn
    count, period = np.clip(len(times), FEWEST_INTERVALS, MOST_INTERVALS), np.ptp(times)
    mesh = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(times)), times - times[0])
    orbit = solution(times[0] + node_times(mesh)).T
    periodic_problem = continuation.periodic_problem(mesh / period, orbit)
    y, tangent = (
        periodic_problem.unknowns(orbit, np.log(period), value),
        periodic_problem.unknowns(0 * orbit, 0, 1),
    )
    for _ in range(3):  # the solver's steps are not yet the mesh that collocation needs
        periodic_problem, y, _tangent = periodic_problem.renewed(y, tangent)
        rising = periodic_problem.unknowns(0 * periodic_problem.orbit(y), 0, 1)
        if (node := node_at(periodic_problem, y, periodic_problem.normal(rising))) is None:
            return None
        y, tangent = node.y, node.tangent
    return (periodic_problem, node) if node and continuation.allows(node.facts) else None


def _last_turn(
    continuation: CycleContinuation, near: Cycle, value: float
) -> tuple[OdeSolution, np.ndarray] | None:
    """The trajectory, and its steps between two returns to the same point of a section."""
    field, present = continuation.field, continuation.field.present
    least, most = field.point(near.extremes)
    across = int(np.argmax(most - least))
    level = field.point(near.extremes.mean(axis=0))[across]
    solver = Radau(
        lambda _, u: field(u, value)[0][present],
        0,
        field.point(near.state),
        _LONGEST_RUN * near.period,
        rtol=_TOLERANCE,
        atol=_TOLERANCE * min(np.max(most - least), 1),
        jac=lambda _, u: np.nan_to_num(field(u, value)[1][present, :-1][:, present]),
    )
    times, points, pieces = [0.0], [solver.y], []
    returns: list[tuple[int, float, np.ndarray]] = []
    while solver.status == "running" and len(times) < _MAX_STEPS and len(returns) < _MAX_RETURNS:
        try:
            if solver.step():
                return None
        except ValueError:  # the rates are not finite
            return None
        times.append(solver.t)
        points.append(solver.y)
        pieces.append(solver.dense_output())
        if points[-2][across] < level < points[-1][across]:
            time = brentq(lambda t: pieces[-1](t)[across] - level, *times[-2:])
            point = pieces[-1](time)
            for step, earlier, there in reversed(returns):
                amplitude = np.ptp(points[step:], axis=0)
                if np.all(abs(point - there) <= _CLOSED * (amplitude + 1e-3 * amplitude.max())):
                    return OdeSolution(times, pieces), np.array([earlier, *times[step:-1], time])
            returns.append((len(times) - 1, time, point))
    return None
