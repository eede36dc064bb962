"""The family of cycles from each Hopf point of a block of cells, as lists."""

from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from jaxfish.batch.executor import Executor
from jaxfish.batch.lists import picked
from jaxfish.solvers.bifurcation_codes import Type
from jaxfish.solvers.conservation.projection import count_modes
from jaxfish.solvers.continuation.diagram import Points
from jaxfish.solvers.continuation.normal_form import hopf_normal_forms
from jaxfish.solvers.continuation.periodic.canards import completed
from jaxfish.solvers.continuation.periodic.cycle_continuation import CycleContinuation
from jaxfish.solvers.continuation.periodic.family import Family, HopfPoint
from jaxfish.solvers.continuation.periodic.scaled_field import ScaledField
from jaxfish.solvers.continuation.samples import Continuation, Samples


class Cycles(NamedTuple):
    """By cell, by family, and in order along it."""

    cell: np.ndarray
    family: np.ndarray
    value: np.ndarray
    period: np.ndarray
    extremes: np.ndarray
    multipliers: np.ndarray
    stable: np.ndarray


class Ends(NamedTuple):
    """For each family, the parameter at its first and its last cycle."""

    cell: np.ndarray
    values: np.ndarray
    start: np.ndarray
    end: np.ndarray
    gap: np.ndarray  # the first canard explosion that it leaps over, or NaN
    neutral: np.ndarray


class Families(NamedTuple):
    cycles: Cycles
    ends: Ends
    points: Points


def find_families(
    continuation: Continuation, points: Points, at: np.ndarray, executor: Executor
) -> Families:
    hopfs, n = (
        picked(points, (points.type == Type.HB) & (points.frequency > 0)),
        continuation.problem.n,
    )
    cells = np.unique(hopfs.cell).tolist()
    found = executor.map(partial(_families, continuation, hopfs, at), cells, "cycles")
    families = [
        (cell, k, f) for cell, own in zip(cells, found, strict=True) for k, f in enumerate(own)
    ]
    # A bifurcation has a multiplier on the unit circle, whatever the nearest cycle had.
    cycles = [
        (
            cell,
            k,
            c.value,
            c.period,
            c.extremes,
            c.multipliers,
            np.nan if any(c is p[1] for p in f.points) else c.stable,
        )
        for cell, k, f in families
        for c in f.cycles
    ]
    ends = [
        (cell, f.values[[0, -1]], f.start, f.end, next(iter(f.gaps), np.nan), f.neutral)
        for cell, _, f in families
    ]
    marks = [
        (cell, k, [*c.state, c.value], kind, 2 * np.pi / c.period, np.nan, refined)
        for cell, k, f in families
        for kind, c, refined in f.points
        if continuation.low <= c.value <= continuation.high
    ]
    return Families(
        Cycles(
            *_columns(
                cycles,
                int,
                int,
                float,
                float,
                (float, (2, n)),
                (complex, (count_modes(continuation.problem) - 1,)),
                float,
            )
        ),
        Ends(*_columns(ends, int, (float, (2,)), np.int8, np.int8, float, bool)),
        Points(*_columns(marks, int, int, (float, (n + 1,)), np.int8, float, float, bool)),
    )


def _columns(rows: list[Any], *types: object) -> list[np.ndarray]:
    table = np.array(rows, np.dtype([(str(k), kind) for k, kind in enumerate(types)]))
    return [np.moveaxis(table[str(k)], 0, -1) for k in range(len(types))]


def _families(continuation: Continuation, hopfs: Points, at: np.ndarray, cell: int) -> list[Family]:
    """One for each Hopf point, unless an earlier family ends on it."""
    own, problem = picked(hopfs, hopfs.cell == cell), continuation.problem
    size = continuation.size(Samples(own.cell, own.cell, own.point, own.point))
    parameters = continuation.sweep.parameters(own.cell, own.point[-1])
    forms = hopf_normal_forms(problem, own.point[:-1], parameters, own.frequency, size[:-1])
    hopf_points = list(
        map(
            HopfPoint,
            own.point.T,
            own.frequency,
            forms.eigenvector.T,
            forms.nonlinearity,
            size.T,
            repeat(count_modes(problem) - 1),
        )
    )
    limits = np.array(
        [[*problem.lower[:, 0], continuation.low], [*problem.upper[:, 0], continuation.high]]
    )
    families: list[Family] = []
    continuations = []
    for hopf in hopf_points:
        if np.isfinite(hopf.nonlinearity) and not any(hopf in f.hopf_points for f in families):
            field = ScaledField(continuation.sweep, cell, hopf.point, hopf.size[:-1])
            continuations.append(CycleContinuation(field, hopf, hopf_points, limits, at))
            families.append(continuations[-1].from_hopf())
    return completed(families, continuations)
