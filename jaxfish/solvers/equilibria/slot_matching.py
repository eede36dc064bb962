"""Reordering the roots of each face so that a slot follows one branch across the grid.

The grid falls into regions within which the slots already continue each other. Roots are matched
across the seams between regions, and chains of matches make the branches. Around a cusp no order
can be continuous everywhere; the matches with the least support are then the ones given up.
"""

from collections import Counter, defaultdict
from itertools import combinations, count

import numpy as np
import scipy  # its parts load on first use, and most models never need these

from jaxfish.batch.grid import Grid, spans
from jaxfish.solvers.equilibria.root_table import RootTable

_CELLS_AT_ONCE = 2**16  # so that the temporary arrays stay in the cache
_SAMPLES_PER_SEAM = 16  # each solves an assignment problem, and they mostly agree

Node = tuple[int, int]  # a region, and a position among the face's slots


def sort_into_branches(root_table: RootTable) -> None:
    for kind, slots in Counter(root_table.slots).items():
        if slots > 1 and root_table.grid.size > 1:
            places = _plan(
                [root_table.state[k] for k in root_table.slots_of(kind)], root_table.grid
            )
            while len(root_table.slots_of(kind)) <= places[1].max():
                root_table.new_slot(kind)
            _move(root_table, root_table.slots_of(kind), *places)
    root_table.tidy()


def _plan(planes: list[np.ndarray], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's region, and for each region where its slots go (-1 if empty)."""
    extent = np.fmax.reduce([np.fmax.reduce(abs(plane[:, ::7]), axis=1) for plane in planes])
    weight = np.where(extent > 0, 1 / extent, 1.0)[:, None]
    seams = [_seams(planes, weight, grid, axis) for axis in range(len(grid.shape))]
    region, representative = _regions(seams, grid)
    filled = np.array([~np.isnan(plane[0, representative]) for plane in planes]).T

    near = np.concatenate(seams)
    far = np.concatenate([seam + stride for seam, stride in zip(seams, grid.strides, strict=True)])
    borders = defaultdict(list)
    for a, b, *edge in np.transpose([region[near], region[far], near, far]).tolist():
        if a != b:
            borders[a, b].append(edge)
    support: defaultdict[tuple[Node, Node], float] = defaultdict(float)
    for (a, b), edges in borders.items():
        sample = edges[:: -(-len(edges) // _SAMPLES_PER_SEAM)]
        for edge in sample:
            for i, j in _matches(np.array([weight * plane[:, edge] for plane in planes])):
                support[(a, i), (b, j)] += len(edges) / len(sample)
    return region, _colour(_chains(filled, support), filled.shape, list(borders))


def _seams(planes: list[np.ndarray], weight: np.ndarray, grid: Grid, axis: int) -> np.ndarray:
    """The cells whose next neighbour along an axis has other slots filled, or two exchanged."""
    stride, length = grid.strides[axis], grid.shape[axis]
    found = [np.zeros(0, dtype=int)]
    for cells in spans(grid.size - stride, _CELLS_AT_ONCE // len(weight)):
        ahead = slice(cells.start + stride, cells.stop + stride)
        broken = np.any([np.isnan(p[0, cells]) != np.isnan(p[0, ahead]) for p in planes], axis=0)
        for p, q in combinations(planes, 2):
            here, there = p[:, cells] - q[:, cells], p[:, ahead] - q[:, ahead]
            broken |= weight[:, 0] ** 2 @ np.multiply(here, there, out=here) < 0
        edges = cells.start + np.flatnonzero(broken)
        found.append(edges[edges // stride % length < length - 1])
    return np.concatenate(found)


def _regions(seams: list[np.ndarray], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Number the parts that the seams cut the grid into, and give a cell of each.

    Runs of cells along the last axis are joined, since they are far fewer than the cells.
    """
    begins = np.union1d(np.arange(0, grid.size, grid.shape[-1]), seams[-1] + 1)
    links = [np.zeros((2, 0), dtype=int)]
    for seam, stride, length in zip(seams[:-1], grid.strides, grid.shape, strict=False):
        cells = np.setdiff1d(np.concatenate([begins, begins - stride, seam + 1]), seam)
        cells = cells[(cells >= 0) & (cells < grid.size) & (cells // stride % length < length - 1)]
        links.append(np.searchsorted(begins, [cells, cells + stride], side="right") - 1)
    ends = np.hstack(links)
    graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), ends), shape=(len(begins), len(begins)))
    _, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    first_runs = np.unique(labels, return_index=True)[1]
    return labels.repeat(np.diff(begins, append=grid.size)), begins[first_runs]


def _matches(pair: np.ndarray) -> list[tuple[int, int]]:
    """Pair off the roots of two cells, given as (slots, states, 2), by least squared distance."""
    here, there = (np.flatnonzero(~np.isnan(pair[:, 0, side])) for side in (0, 1))
    distance = ((pair[here, :, 0][:, None] - pair[there, :, 1]) ** 2).sum(axis=2)
    rows, columns = scipy.optimize.linear_sum_assignment(np.minimum(distance, 1e300))
    return list(zip(here[rows].tolist(), there[columns].tolist(), strict=True))


def _chains(filled: np.ndarray, support: dict[tuple[Node, Node], float]) -> list[dict[int, int]]:
    """Branches, as maps from region to position. None passes through a region twice."""
    branch = {(region, k): {region: k} for region, k in np.argwhere(filled).tolist()}
    for one, other in sorted(support, key=support.__getitem__, reverse=True):
        small, large = sorted((branch[one], branch[other]), key=len)
        if large.keys().isdisjoint(small):
            large.update(small)
            branch.update(dict.fromkeys(small.items(), large))
    return list({id(chain): chain for chain in branch.values()}.values())


def _colour(
    branches: list[dict[int, int]], shape: tuple[int, ...], borders: list[tuple[int, int]]
) -> np.ndarray:
    """Give each branch the first slot that no branch it overlaps or touches has."""
    touching = defaultdict(set)
    for a, b in borders:
        touching[a].add(b)
        touching[b].add(a)
    places = np.full(shape, -1)
    for branch in branches:
        nearby = set(branch).union(*(touching[region] for region in branch))
        taken = set(places[list(nearby)].ravel().tolist())
        places[list(branch), list(branch.values())] = next(k for k in count() if k not in taken)
    return places


def _move(root_table: RootTable, slots: list[int], region: np.ndarray, places: np.ndarray) -> None:
    state = root_table.state
    disturbed = np.any((places >= 0) & (places != np.arange(places.shape[1])), axis=1)
    for span in spans(len(region), _CELLS_AT_ONCE):
        cells = span.start + np.flatnonzero(disturbed[region[span]])
        old = [state[slot].take(cells, axis=1) for slot in slots]
        for slot in slots:
            root_table.remove(slot, cells)
        for values, place in zip(old, places[region[cells]].T, strict=False):
            moving = place >= 0
            state[np.take(slots, place[moving]), :, cells[moving]] = values[:, moving].T
