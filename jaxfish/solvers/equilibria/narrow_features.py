"""Finding where the field changes with a parameter faster than the searched subgrid can see.

A narrow niche in temperature is such a place: outside it, nothing hints that it is there. One
weighted sum of the rates at fixed states is computed in every second cell of each axis. Where it
bends more sharply than it does over the spacing of the subgrid, the cells are searched.
"""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from jaxfish.arrays import Device
from jaxfish.batch.executor import Executor
from jaxfish.batch.grid import Grid, spans
from jaxfish.engine.kernel import Kernel
from jaxfish.numerics.linearisation import System
from jaxfish.programs.mapping import mapped
from jaxfish.programs.scalars import EPS, Scalar, Vector, total
from jaxfish.programs.structure import is_affine
from jaxfish.solvers.kernels import parameters_of
from jaxfish.solvers.problem import Problem

# States. A feature that acts on only some stock sizes must meet one of them.
_PROBES = 16
# Times the curvature over the subgrid's spacing. On a smooth field the two are equal.
_SHARPER = 1.5
_FAINT = 1e-4  # of the terms of a rate: a bend that changes it by less over that spacing is let be


def unresolved_cells(
    problem: Problem, grid: Grid, searched: Grid, executor: Executor
) -> np.ndarray:
    names, spacing = list(problem.model.parameters), np.divide(grid.shape, searched.shape)
    curved = [
        k
        for k, name in enumerate(grid.axes)
        if spacing[k] > 1
        and name in names
        and not is_affine(problem.program, problem.n + names.index(name))
    ]
    if not curved:
        return np.zeros(0, int)
    nodes = {
        name: np.union1d(np.arange(0, len(axis), 2 if step > 1 else 1), len(axis) - 1)
        for (name, axis), step in zip(grid.axes.items(), spacing, strict=True)
    }
    lattice = grid.take(nodes)
    sums, reach = _weighted_sums(problem, lattice, executor), np.round(spacing / 2).astype(int)
    sharp, at_edges = np.zeros((2, *lattice.shape), bool)
    for k in curved:
        along, axis = np.moveaxis(sums, k, -1), list(lattice.axes.values())[k]
        bends = _bends_sharply(along, axis, max(2, reach[k]))
        layer = (
            _boundary_layer(along, bends)
            | _boundary_layer(along[..., ::-1], bends[..., ::-1])[..., ::-1]
        )
        np.moveaxis(sharp, k, -1)[...] |= bends & ~layer
        # The subgrid sees such a layer at the axis's end, so its spacing serves on the other axes.
        lines = tuple(slice(None, None, 1 if j == k else max(1, x)) for j, x in enumerate(reach))
        at_edges[lines] |= np.moveaxis(layer, -1, k)[lines]
    cells = np.flatnonzero(sharp)
    cells = np.union1d(np.flatnonzero(sharp | at_edges), lattice.neighbours(cells, 1)[0])
    positions = zip(nodes.values(), lattice.positions(cells), strict=True)
    return np.ravel_multi_index([own[at] for own, at in positions], grid.shape)


def _boundary_layer(sums: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """The bends that run from the start of the last axis one way only, as 1/x does near zero."""
    rising = np.diff(sums, append=sums[..., -1:]) > 0
    return np.logical_and.accumulate(bends & (rising == rising[..., :1]), axis=-1)


def _bends_sharply(sums: np.ndarray, axis: np.ndarray, reach: int) -> np.ndarray:
    """Along the last axis, by second divided differences over one step and over `reach` steps."""

    def curvature(steps: int) -> tuple[np.ndarray, np.ndarray]:
        middle = np.arange(len(axis)).clip(steps, len(axis) - 1 - steps)
        (a, b, c), (u, v, w) = (
            [x.take(middle + k, axis=-1) for k in (-steps, 0, steps)] for x in (axis, sums)
        )
        return abs((w - v) / (c - b) - (v - u) / (b - a)) / (c - a), (c - a) / 2

    if len(axis) < 5:  # too few to tell, and few enough to search
        return np.ones(sums.shape, bool)
    (fine, _), (coarse, width) = curvature(1), curvature(min(reach, (len(axis) - 1) // 2))
    return fine > _SHARPER * coarse + (_FAINT + 1e-9 * abs(sums)) / width**2


def _weighted_sums(problem: Problem, lattice: Grid, executor: Executor) -> np.ndarray:
    probes = problem.starts.table[:, 3 : 3 + _PROBES].copy()
    sample = problem.parameters(lattice, np.linspace(0, lattice.size - 1, 31).astype(int))
    rounding = problem.residual(np.tile(probes, 31), sample.repeat(_PROBES, axis=1)).rounding
    terms = np.median(rounding.reshape(problem.n, -1, _PROBES), axis=1) / (4 * EPS)
    shares = np.random.default_rng(0).uniform(0.5, 1, terms.shape)
    # A rate that is zero nearly everywhere has no terms to measure it by.
    weights = np.nan_to_num(shares / np.where(terms > 0, terms, problem.scale))
    kernel = _sum_kernel(problem.system, problem.device)

    def sums(cells: slice) -> np.ndarray:
        shared = (probes.T, weights.T, *problem.setting()[:2])
        return kernel(problem.parameters(lattice, cells), shared=shared)

    parts = executor.map(sums, spans(lattice.size, 8 * problem.task_cells), "looking between cells")
    return np.concatenate(parts).reshape(lattice.shape)


@lru_cache(maxsize=32)
def _sum_kernel(system: System, device: Device) -> Kernel:
    def at_probe(parameters: Vector, state: Vector, weight: Vector) -> Scalar:
        terms = (w * f for w, f in zip(weight, system.field(state, parameters), strict=True))
        return total(jnp.where(abs(term) < jnp.inf, term, 0.0) for term in terms)

    def weighted_sum(
        axes: jax.Array, probes: jax.Array, weights: jax.Array, *setting: jax.Array
    ) -> jax.Array:
        parameters = parameters_of(axes, *setting)
        return mapped(lambda u, w: at_probe(parameters, list(u), list(w)), probes, weights).sum()

    return Kernel(weighted_sum, device)
