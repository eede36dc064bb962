"""The families of a block of cells, as lists."""

from typing import Any, NamedTuple

import numpy as np

from jaxfish.solvers.conservation.projection import count_modes
from jaxfish.solvers.continuation.diagram import Points
from jaxfish.solvers.continuation.periodic.family import Point
from jaxfish.solvers.continuation.periodic.family_search import FamilySearch
from jaxfish.solvers.problem import Problem


class Cycles(NamedTuple):
    """By cell, by family, and in order along it."""

    cell: np.ndarray
    family: np.ndarray
    value: np.ndarray
    period: np.ndarray
    extremes: np.ndarray
    state: np.ndarray
    multipliers: np.ndarray
    stable: np.ndarray
    phases: np.ndarray  # the points of a discrete orbit, and then NaN


class Ends(NamedTuple):
    """For each family, the parameter at its first and its last cycle."""

    cell: np.ndarray
    values: np.ndarray
    start: np.ndarray
    end: np.ndarray
    gap: np.ndarray  # the first canard explosion that it leaps over, or NaN
    neutral: np.ndarray


class Saddles(NamedTuple):
    """For each point. They are NaN unless its cycle tends to a saddle."""

    cell: np.ndarray
    quantity: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def none(cls, cell: np.ndarray, modes: int) -> "Saddles":
        return cls(cell, np.full(len(cell), np.nan), np.full((modes, len(cell)), np.nan, complex))


class Omissions(NamedTuple):
    cell: np.ndarray
    reason: np.ndarray
    value: np.ndarray


class Tables(NamedTuple):
    points: Points
    saddles: Saddles
    cycles: Cycles
    ends: Ends
    omissions: Omissions

    @classmethod
    def none(cls, n: int, phases: int) -> "Tables":
        """For discrete orbits, which have a multiplier for each state and tend to no saddle."""
        empty = _tables([], n, 0, n)
        return empty._replace(cycles=empty.cycles._replace(phases=np.zeros((phases, n, 0))))


def tables_of(searches: list[FamilySearch], problem: Problem) -> Tables:
    return _tables(searches, problem.n, count_modes(problem), count_modes(problem) - 1)


def _tables(searches: list[FamilySearch], n: int, modes: int, multipliers: int) -> Tables:
    families = [(c, k, f) for c, x in enumerate(searches) for k, f in enumerate(x.families)]
    points = [(cell, k, point) for cell, k, family in families for point in family.points]
    marks = [
        (cell, k, _place(x), x.type, _frequency(x), np.nan, x.confirmed, 1) for cell, k, x in points
    ]
    saddles = [(cell, *_saddle(point, modes)) for cell, _, point in points]
    cycles = [
        (cell, k, *cycle[:5], stable)
        for cell, k, family in families
        for cycle, stable in zip(family.cycles, family.stability, strict=True)
    ]
    ends = [
        (cell, [x.value for _, x in f.ends], f.start, f.end, next(iter(f.gaps), np.nan), f.neutral)
        for cell, _, f in families
    ]
    omissions = [(cell, *entry) for cell, x in enumerate(searches) for entry in x.omissions]
    of_cycles = (float, float, (float, (2, n)), (float, (n,)), (complex, (multipliers,)), float)
    return Tables(
        Points(*_columns(marks, int, int, (float, (n + 1,)), np.int8, float, float, bool, int)),
        Saddles(*_columns(saddles, int, float, (complex, (modes,)))),
        Cycles._make([*_columns(cycles, int, int, *of_cycles), np.zeros((0, n, len(cycles)))]),
        Ends(*_columns(ends, int, (float, (2,)), np.int8, np.int8, float, bool)),
        Omissions(*_columns(omissions, int, np.int8, float)),
    )


def _place(point: Point) -> list[float]:
    limit, cycle = point.limit, point.cycle
    return [*limit.rests[0].state, limit.value] if limit else [*cycle.state, cycle.value]


def _frequency(point: Point) -> float:
    return 0.0 if point.limit else 2 * np.pi / point.cycle.period


def _saddle(point: Point, modes: int) -> tuple[float, np.ndarray]:
    eigenvalues = np.full(modes, np.nan, complex)
    if point.limit is None:
        return np.nan, eigenvalues
    saddle = point.limit.rests[0]
    eigenvalues[: len(saddle.eigenvalues)] = saddle.eigenvalues
    return saddle.saddle_quantity, eigenvalues


def _columns(rows: list[Any], *types: object) -> list[np.ndarray]:
    table = np.array(rows, np.dtype([(str(k), kind) for k, kind in enumerate(types)]))
    return [np.moveaxis(table[str(k)], 0, -1) for k in range(len(types))]
