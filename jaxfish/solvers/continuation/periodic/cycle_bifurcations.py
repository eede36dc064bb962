"""The bifurcations of cycles within a step, each checked on a mesh twice as fine.

A Floquet multiplier at 1 is a fold of cycles (LPC), or a branch point (BPC) if the parameter goes
straight on. One at -1 is a period doubling (PD), and a complex pair on the unit circle is a
Neimark-Sacker point (NS) (Kuznetsov 2004).
"""

from dataclasses import replace

import numpy as np

from jaxfish.batch.lockstep import together
from jaxfish.numerics.pseudo_arclength import Node, Step, Zero
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.periodic.boundary_value import PeriodicProblem, Solution
from jaxfish.solvers.continuation.periodic.cycle import TESTS, Cycle
from jaxfish.solvers.continuation.periodic.family import Point

# A test that stays below the first is noise, as on the orbits round a centre. Below the second it
# counts only if a finer mesh agrees, as for a fold right beside a generalised Hopf point.
_NEUTRAL, _FAINT = 1e-9, 1e-6
_ON_THE_CIRCLE = 0.05  # wide, since it only confirms that some multiplier made the test vanish
_MOST_ERROR = 0.25  # of a test on the finer mesh, as a share of its change over the step


async def passed(step: Step[Cycle], at: list[float]) -> list[Point]:
    """The bifurcations of a step, in order with the cycles asked for, which have no type."""
    start, points, problem = step.first, [], step.equations
    assert isinstance(problem, PeriodicProblem)
    # Between bifurcations the parameter runs one way, so it meets each value once.
    for zero in await step.zeros():
        kind, confirmed = await _classified(zero, step, problem)
        if kind:
            points += await _asked_for(replace(step, first=start, second=zero.nearer), at)
            cycle = Cycle(*map(zero.blend, zero.first.facts, zero.second.facts))
            y = zero.blend(zero.first.y, zero.second.y)
            # At a branch point the tangent of a node is ill-conditioned, and the chord is not.
            chord = (step.second.y - step.first.y) / step.distance(step.first, step.second)
            node = Node(y, chord, zero.nearer.tests, cycle)
            points.append(Point(kind, cycle, confirmed, Solution(problem, node)))
            start = zero.nearer
    return points + await _asked_for(replace(step, first=start), at) if at else points


async def _asked_for(step: Step[Cycle], at: list[float]) -> list[Point]:
    first, last = float(step.first.y[-1]), float(step.second.y[-1])
    values = sorted({x for x in at if (x - first) * (x - last) < 0}, reverse=last < first)
    nodes = await together(step.at(-1, value) for value in values)
    return [
        Point(Type.NONE, node.facts._replace(value=value), True)
        for value, node in zip(values, nodes, strict=True)
        if node
    ]


async def _classified(
    zero: Zero[Cycle], step: Step[Cycle], problem: PeriodicProblem
) -> tuple[Type, bool]:
    """The type, which is none if the zero is an artefact, and whether it is confirmed."""
    ends, kind = (step.first, step.second), TESTS[zero.test]
    tests, values = np.array([end.tests[zero.test] for end in ends]), zero.nearer.facts.multipliers
    circle = values[abs(abs(values) - 1) < _ON_THE_CIRCLE]
    # Two real multipliers whose product is 1 make no torus.
    if abs(tests).max() < _NEUTRAL or (kind == Type.NS and not circle.imag.any()):
        return Type.NONE, False
    finer = [node for node in await together(map(problem.halved, ends)) if node]
    errors = [abs(node.tests[zero.test] - test) for node, test in zip(finer, tests, strict=False)]
    checked = len(finer) == 2 and bool(np.isfinite(errors).all())
    is_error = max(errors) > _MOST_ERROR * np.ptp(tests) if checked else abs(tests).max() < _FAINT
    if is_error:
        return Type.NONE, False
    if kind == Type.LPC and _goes_straight_on(zero.nearer, ends, finer, problem.size[-1]):
        kind = Type.BPC
    exact = not problem.coordinates.is_clipped(zero.nearer.facts.extremes[0])
    return kind, zero.refined and checked and exact and circle.size > 0


def _goes_straight_on(
    there: Node[Cycle], ends: tuple[Node[Cycle], ...], finer: list[Node[Cycle]], unit: float
) -> bool:
    """Whether the parameter does, as at a branch point. In a canard its drift is only noise."""
    drift = np.array([node.tangent[-1] for node in (*ends, *finer)]) / unit
    steady = len(finer) < 2 or np.allclose(drift[2:], drift[:2], rtol=0.5, atol=0)
    least = max(0.1 * abs(drift).min(), 1e-8)
    return bool(steady and drift[0] * drift[1] > 0 and abs(there.tangent[-1] / unit) > least)
