"""The families of cycles in each cell of a block, which are all followed in step."""

from itertools import repeat

import numpy as np

from jaxfish.batch import lockstep
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import spans
from jaxfish.batch.lists import picked
from jaxfish.engine.devices import count_cores
from jaxfish.numerics.pseudo_arclength import StepLimits
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.boxes import box_around
from jaxfish.solvers.conservation.projection import count_modes, projected
from jaxfish.solvers.continuation.diagram import Points
from jaxfish.solvers.continuation.normal_form import hopf_normal_forms
from jaxfish.solvers.continuation.periodic.cycle_continuation import CycleContinuation
from jaxfish.solvers.continuation.periodic.family import HopfPoint
from jaxfish.solvers.continuation.periodic.family_search import Effort, FamilySearch
from jaxfish.solvers.continuation.periodic.infinite_period import Fold
from jaxfish.solvers.continuation.periodic.scaled_field import Field
from jaxfish.solvers.continuation.samples import Continuation, Samples
from jaxfish.solvers.sampling import even_points

# Periods and points are more exact still. A cycle grows by about a tenth in a step.
_FOR_A_DIAGRAM = Effort(1e-7, StepLimits(longest=0.12, turn=0.15), 16, 100_000)
_COMPILES_FROM = 128  # cells of a call; NumPy is done with fewer before a kernel is compiled
_IN_STEP = (64, 256)  # cells of a thread: enough to fill batches, and few enough to show progress
# Values at which a diagram is simulated. Many share fewer, since their neighbours show any gap.
_SIMULATED, _FEWEST_VALUES, _MOST_VALUES = 1000, 8, 32
_BOX_FACTORS = (10.0, 10.0)  # down and up from the initial state, as for `attractors`
_SPREAD_STARTS, _ROOT_STARTS = 3, 4  # at each value, beside the initial state
_PUSH = 0.1  # of its size, off an equilibrium; a cycle round it is reached in a few turns


def find_families(
    continuation: Continuation,
    points: Points,
    at: list[float],
    doublings: int,
    executor: Executor,
    all_cells: int = 0,
    effort: Effort = _FOR_A_DIAGRAM,
) -> list[FamilySearch]:
    """One finished search for each cell. `all_cells` counts those of other blocks too."""
    sweep, ends = continuation.sweep, (float(continuation.low), float(continuation.high))
    all_cells = all_cells or sweep.size
    field = Field(
        continuation.problem, (sweep.index,), effort.tolerance, all_cells >= _COMPILES_FROM
    )
    hopf_points, folds = _hopf_points(continuation, field, points), _folds(points, sweep.size)
    axes = sweep.parameters(np.arange(sweep.size), np.zeros(sweep.size)).T
    searches = [
        FamilySearch(
            CycleContinuation(
                field, axes[k], ends, effort.limits, at, hopf_points[k], folds[k], []
            ),
            continuation.faces,
            continuation.floor[:, k],
            doublings,
            effort,
        )
        for k in range(sweep.size)
    ]
    count = int(np.clip(_SIMULATED // all_cells, _FEWEST_VALUES, _MOST_VALUES))
    starts, values = _starts(continuation, count)

    async def search(cells: slice) -> None:
        pairs = zip(searches[cells], starts[cells], strict=True)
        await lockstep.together(one.run(*_finite(own, values)) for one, own in pairs)

    length = int(np.clip(-(-sweep.size // count_cores()), *_IN_STEP))
    executor.map(lambda cells: lockstep.run(search(cells)), spans(sweep.size, length), "cycles")
    return searches


def _hopf_points(continuation: Continuation, field: Field, points: Points) -> list[list[HopfPoint]]:
    by_cell: list[list[HopfPoint]] = [[] for _ in range(continuation.sweep.size)]
    problem = field.problem
    hopfs = picked(points, (points.type == Type.HB) & (points.frequency > 0))
    if not hopfs.cell.size:
        return by_cell
    size = continuation.size(Samples(hopfs.cell, hopfs.cell, hopfs.point, hopfs.point))
    state, axes = hopfs.point[:-1], continuation.sweep.parameters(hopfs.cell, hopfs.point[-1])
    forms = hopf_normal_forms(problem, state, axes, hopfs.frequency, size[:-1])
    each = map(
        HopfPoint,
        hopfs.point.T,
        hopfs.frequency,
        forms.eigenvector.T,
        forms.nonlinearity,
        size.T,
        np.moveaxis(field.coordinates(state, size[:-1], hopfs.point[-1:], axes), -1, 0),
        repeat(count_modes(problem) - 1),
    )
    for cell, hopf in zip(hopfs.cell, each, strict=True):
        by_cell[cell].append(hopf)
    return by_cell


def _folds(points: Points, cells: int) -> list[list[Fold]]:
    by_cell: list[list[Fold]] = [[] for _ in range(cells)]
    for k in np.flatnonzero(points.type == Type.LP):
        fold = Fold(points.point[:-1, k], points.point[-1, k], bool(points.refined[k]))
        by_cell[points.cell[k]].append(fold)
    return by_cell


def _starts(continuation: Continuation, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(cells, states, starts), some of which are NaN, and the value of each start."""
    sweep, problem, n = continuation.sweep, continuation.problem, continuation.problem.n
    low, high = continuation.low, continuation.high
    wanted = low + (high - low) * (np.arange(count) + 0.4) / count
    chosen = np.unique(np.searchsorted(sweep.samples, wanted).clip(1, len(sweep.samples) - 2))
    roots = sweep.root_table.state.reshape(-1, n, sweep.size, len(sweep.samples))[..., chosen]
    # Those with the most states present, since the others are seldom inside a cycle.
    present = np.sum(abs(roots) > 0, axis=1, keepdims=True)
    roots = np.where(present == present.max(axis=0, initial=0), roots, np.nan)
    roots = np.take_along_axis(roots, np.argsort(-present, axis=0, kind="stable"), 0)[:_ROOT_STARTS]
    uneven = _PUSH / np.sqrt(np.arange(1, n + 1))[:, None, None]
    roots = roots + uneven * (abs(roots) + continuation.floor[..., None])

    box = box_around(problem.model, problem.initial[:, 0], _BOX_FACTORS, {})
    spread = box.at(even_points(_SPREAD_STARTS * len(chosen), n).T).reshape(n, len(chosen), -1)
    others = np.concatenate(
        [spread.transpose(2, 0, 1), problem.initial.repeat(len(chosen), 1)[None]]
    )
    others = np.broadcast_to(others[:, :, None], (len(others), *roots.shape[1:]))
    starts = np.concatenate([roots, others]).transpose(1, 2, 0, 3).reshape(n, -1)
    values = np.tile(sweep.samples[chosen], len(roots) + len(others))
    cells = np.arange(sweep.size).repeat(len(values))
    starts = projected(problem, starts, sweep.parameters(cells, np.tile(values, sweep.size)))
    return starts.reshape(n, sweep.size, -1).swapaxes(0, 1), values


def _finite(starts: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = np.isfinite(starts).all(axis=0)
    return starts[:, kept], values[kept]
