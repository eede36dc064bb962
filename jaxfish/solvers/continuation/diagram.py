"""The diagrams of a block of cells, as lists."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid
from jaxfish.batch.lists import joined, picked
from jaxfish.model.model import Model
from jaxfish.solvers.continuation.branch_graph import trace_branches
from jaxfish.solvers.continuation.crossings import Crossings, locate_crossings
from jaxfish.solvers.continuation.detection import sample_spectra
from jaxfish.solvers.continuation.normal_form import hopf_normal_forms
from jaxfish.solvers.continuation.samples import Continuation, Samples
from jaxfish.solvers.equilibria.sweep import Sweep
from jaxfish.solvers.kinds import kind_of

_SEARCHES = 32_000  # over all the cells of a call, so that a few diagrams are sampled finely
FEWEST_SAMPLES = 32  # continuation fills in between them, so they only have to meet each branch
_MOST_SAMPLES = 400  # an isola as narrow as a four-hundredth of the range is then met
# The ratio of the ends, past which even samples would pass over the lowest decade.
_WIDE_RANGE = 30


class Status(IntEnum):
    """The codes are stored in results, so only append."""

    OK = 0
    STALLED = 1  # a branch could not be followed to its end
    NON_ISOLATED = 2  # there are lines of equilibria, which are not followed
    INCOMPLETE = 3  # the search for equilibria stopped early
    NO_EQUILIBRIUM = 4
    UNRESOLVED_ROOTS = 5  # of a delay model, somewhere on a branch


class Line(NamedTuple):
    """The points of branches, by cell and in order. A bifurcation among them has no stability."""

    cell: np.ndarray
    branch: np.ndarray
    point: np.ndarray
    stable: np.ndarray


class Points(NamedTuple):
    """Bifurcations. One of cycles has its family for a branch, and a point of the cycle."""

    cell: np.ndarray
    branch: np.ndarray
    point: np.ndarray
    type: np.ndarray
    frequency: np.ndarray
    lyapunov: np.ndarray
    refined: np.ndarray
    turns: np.ndarray  # the periods in an orbit of a map or a seasonal model, and else 1


class Diagram(NamedTuple):
    line: Line
    points: Points
    stalls: Samples
    status: np.ndarray


def continuation_for(
    model: Model,
    cells: Grid,
    name: str,
    ends: tuple[float, float],
    executor: Executor,
    samples: int | None = None,
    all_cells: int = 0,
) -> Continuation:
    """`all_cells` counts those of other blocks too."""
    effort = kind_of(model).effort
    count = samples or max(
        effort * min(_SEARCHES // (all_cells or cells.size), _MOST_SAMPLES), FEWEST_SAMPLES
    )
    return Continuation(
        Sweep(model, cells, name, _search_values(*ends, int(count)), executor, seeds_only=True)
    )


def _search_values(low: float, high: float, count: int) -> np.ndarray:
    """Where to search for equilibria. Round values are avoided, as bifurcations favour them."""
    shares = (np.arange(count - 2) + np.sqrt(0.83)) / (count - 1.1)
    values = [low, high, *(low + (high - low) * shares)]
    # A range over decades, or from zero, is often meant on a logarithmic scale.
    least = low if low > 0 else 1e-4 * high if low == 0 else 0.0
    if 0 < _WIDE_RANGE * least < high:
        values += list(least * (high / count / least) ** shares[::4])
    return np.unique(np.clip(values, low, high))


def compute_diagram(continuation: Continuation) -> Diagram:
    branches, sweep = trace_branches(continuation), continuation.sweep
    line = sample_spectra(continuation, branches.samples, branches.branch)
    found = locate_crossings(continuation, line)
    found = picked(found, np.lexsort((found.branch, found.samples.point[-1], found.samples.cell)))

    lyapunov = cubic_coefficients(continuation, found)

    first_branch = np.append(line.branch, 0)[
        np.searchsorted(line.samples.cell, np.arange(sweep.size))
    ]
    marks = Line(found.samples.cell, found.branch, found.samples.point, np.nan * lyapunov)
    whole = joined(
        Line(line.samples.cell, line.branch, line.samples.point, line.spectra.stable), marks
    )
    whole = picked(whole, np.argsort(np.append(line.place, found.place), kind="stable"))
    own_branch = found.branch - first_branch[marks.cell]
    return Diagram(
        whole._replace(branch=whole.branch - first_branch[whole.cell]),
        Points(
            marks.cell,
            own_branch,
            marks.point,
            found.type,
            found.frequency,
            lyapunov,
            found.refined,
            np.ones(len(lyapunov), int),
        ),
        branches.stalls,
        _statuses(
            continuation,
            whole.cell,
            branches.stalls.cell,
            line.samples.cell[line.spectra.unresolved],
        ),
    )


def cubic_coefficients(continuation: Continuation, found: Crossings) -> np.ndarray:
    """Of the normal form at each point that sheds an oscillation, and else NaN."""
    lyapunov, is_hopf = np.full(len(found.type), np.nan), found.frequency > 0
    if is_hopf.any():
        hopf, omega = found.samples.pick(is_hopf), found.frequency[is_hopf]
        parameters = continuation.sweep.parameters(hopf.cell, hopf.point[-1])
        lyapunov[is_hopf] = hopf_normal_forms(
            continuation.problem, hopf.point[:-1], parameters, omega, continuation.size(hopf)[:-1]
        ).lyapunov
    return lyapunov


def _statuses(
    continuation: Continuation, occupied: np.ndarray, stalled: np.ndarray, unresolved: np.ndarray
) -> np.ndarray:
    sweep, root_table = continuation.sweep, continuation.sweep.root_table
    status = np.full(sweep.size, Status.NO_EQUILIBRIUM, np.int8)
    status[occupied], status[stalled] = Status.OK, Status.STALLED
    status[unresolved] = Status.UNRESOLVED_ROOTS
    # The ends are left out, since equations are often degenerate where a parameter is zero.
    unfinished = np.zeros((sweep.size, len(sweep.samples)), dtype=bool)
    unfinished.flat[root_table.unfinished // len(root_table.faces)] = True
    for slot, state in zip(root_table.slots, root_table.state, strict=True):
        if slot.is_line:
            status[~np.isnan(state[0]).reshape(unfinished.shape)[:, 1:-1].all(axis=1)] = (
                Status.NON_ISOLATED
            )
    status[unfinished[:, 1:-1].any(axis=1) | (not root_table.faces.complete)] = Status.INCOMPLETE
    return status
