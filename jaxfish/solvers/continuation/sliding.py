"""Branches of sliding equilibria, which go on where an ordinary branch ends at a jump.

They are ordinary branches of the larger model of `equilibria/sliding.py`. Where the two kinds end
together and turn back, the point is a non-smooth fold (di Bernardo et al. 2008).
"""

import numpy as np

from jaxfish.arrays import Parameters, States
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined, picked
from jaxfish.numerics.eigenvalues import Discs
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.continuation.diagram import Diagram, Line, Points, Status, compute_diagram
from jaxfish.solvers.continuation.samples import Continuation, Samples
from jaxfish.solvers.equilibria.sliding import MAX_MEETINGS, blended, classify_sliding, meetings_of
from jaxfish.solvers.equilibria.sweep import Sweep

# Of the sizes. A branch stops a little short of its jump.
_SAME_END = 1e-5


class _SlidingContinuation(Continuation):
    def __init__(self, sweep: Sweep, surfaces: int) -> None:
        super().__init__(sweep)
        self._surfaces = surfaces

    def classify(
        self, face: int, state: States, parameters: Parameters
    ) -> tuple[Discs, np.ndarray]:
        return classify_sliding(self.problem, state, parameters, self._surfaces)


def with_sliding(
    continuation: Continuation, cells: Grid, diagram: Diagram, executor: Executor
) -> tuple[Diagram, np.ndarray]:
    """The diagram with any such branches, and which points of its line are on them."""
    problem, sweep, ordinary = continuation.problem, continuation.sweep, len(diagram.line.cell)
    rows, meetings = [*range(problem.n), -1], meetings_of(problem)
    for surfaces in meetings[:MAX_MEETINGS]:
        model = blended(problem.model, surfaces)
        larger = Sweep(model, cells, sweep.name, sweep.samples, executor, seeds_only=True)
        line, points, stalls, status = compute_diagram(_SlidingContinuation(larger, len(surfaces)))
        before = np.zeros(sweep.size, int)
        np.maximum.at(before, diagram.line.cell, diagram.line.branch + 1)
        line = line._replace(point=line.point[rows], branch=line.branch + before[line.cell])
        points = points._replace(
            point=points.point[rows],
            branch=points.branch + before[points.cell],
            # The larger model is not the flow, so it says nothing of a Hopf point.
            lyapunov=np.nan * points.lyapunov,
            refined=points.refined | (points.type == Type.HB),
        )
        stalls = stalls._replace(point=stalls.point[rows], tangent=stalls.tangent[rows])
        status[np.isin(status, [Status.NON_ISOLATED, Status.NO_EQUILIBRIUM])] = Status.OK
        diagram.status[line.cell[diagram.status[line.cell] == Status.NO_EQUILIBRIUM]] = Status.OK
        diagram = Diagram(
            joined(diagram.line, line),
            joined(diagram.points, points, _folds_between(continuation, diagram.line, line)),
            joined(diagram.stalls, stalls),
            np.maximum(diagram.status, status),
        )
    if len(meetings) > MAX_MEETINGS:
        diagram.status[:] = Status.INCOMPLETE
    order = np.lexsort((diagram.points.point[-1], diagram.points.cell))
    is_sliding = np.arange(len(diagram.line.cell)) >= ordinary
    return diagram._replace(points=picked(diagram.points, order)), is_sliding


def _folds_between(continuation: Continuation, earlier: Line, sliding: Line) -> Points:
    """Where two branches end at one point, having come from the same side of the parameter."""
    (ends, sides), (others, other_sides) = _ends(sliding), _ends(earlier)
    size = continuation.size(Samples(ends.cell, ends.cell, ends.point, ends.point))
    is_fold = np.zeros(len(sides), bool)
    for k in np.flatnonzero(
        (ends.point[-1] > continuation.low) & (ends.point[-1] < continuation.high)
    ):
        near = (others.cell == ends.cell[k]) & (other_sides == sides[k])
        gaps = abs(others.point[:, near] - ends.point[:, [k]]) / size[:, [k]]
        is_fold[k] = np.all(gaps < _SAME_END, axis=0).any()
    cell, branch, point, _ = picked(ends, is_fold)
    types, unknown = np.full(len(cell), Type.LP, np.int8), np.full(len(cell), np.nan)
    return Points(
        cell, branch, point, types, unknown, unknown, np.ones(len(cell), bool), 0 * cell + 1
    )


def _ends(line: Line) -> tuple[Line, np.ndarray]:
    """Both ends of each branch, and the way that the parameter goes from there."""
    is_first = (np.diff(line.cell, prepend=-1) != 0) | (np.diff(line.branch, prepend=-1) != 0)
    first, last = np.flatnonzero(is_first), np.flatnonzero(np.roll(is_first, -1))
    ends, inner = np.append(first, last), np.append(first + 1, last - 1)
    return picked(line, ends), np.sign(line.point[-1, inner] - line.point[-1, ends])
